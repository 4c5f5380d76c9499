//! Measures how many cores a call could use: its work, and its span, which is the longest chain of tasks that must run one
//! after another (Blumofe and Leiserson 1999).
//!
//! With `SADDLE_SPAN=1` in the environment, a call cuts its tasks for the threads that were asked for, runs and times them
//! all on the caller's thread, and prints the two figures.

use std::cell::Cell;
use std::io::Write;
use std::time::Instant;

/// Where a measurement stands.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Off,
    Caller,
    /// Loops within it are serial.
    PlainLoop,
    Tree,
}

thread_local! {
    static PLACE: Cell<Place> = const { Cell::new(Place::Off) };
    /// The seconds so far that lie beside the span.
    static BESIDE: Cell<f64> = const { Cell::new(0.0) };
}

pub fn is_asked_for() -> bool {
    std::env::var_os("SADDLE_SPAN").is_some_and(|value| value == "1")
}

pub fn is_measuring() -> bool {
    PLACE.get() != Place::Off
}

/// Runs a call and prints its work and span.
pub fn report<T>(call: impl FnOnce() -> T) -> T {
    let (result, work, span) = measure(call);
    _ = writeln!(std::io::stderr(), "saddle: work {work:.6} s, span {span:.6} s");
    result
}

/// The result, the work and the span.
fn measure<T>(call: impl FnOnce() -> T) -> (T, f64, f64) {
    at(Place::Caller, || timed(call))
}

fn timed<T>(task: impl FnOnce() -> T) -> (T, f64, f64) {
    let before = BESIDE.get();
    let start = Instant::now();
    let result = task();
    let work = start.elapsed().as_secs_f64();
    (result, work, work - (BESIDE.get() - before))
}

fn at<T>(place: Place, work: impl FnOnce() -> T) -> T {
    struct Restore(Place);
    impl Drop for Restore {
        fn drop(&mut self) {
            PLACE.set(self.0);
        }
    }
    let _restore = Restore(PLACE.replace(place));
    work()
}

/// Runs the root of a tree of tasks.
pub fn tree<T>(root: impl FnOnce() -> T) -> T {
    if PLACE.get() == Place::Caller { at(Place::Tree, root) } else { root() }
}

/// Runs tasks that could run side by side, but that each must follow the earlier ones for which `waits(task, earlier)`.
pub fn tasks(count: usize, waits: Option<&dyn Fn(usize, usize) -> bool>, task: &dyn Fn(usize)) {
    let place = match PLACE.get() {
        Place::Caller => Place::PlainLoop,
        Place::Tree => Place::Tree,
        Place::Off | Place::PlainLoop => return (0..count).for_each(task),
    };
    let spans: Vec<f64> = (0..count).map(|k| at(place, || timed(|| task(k)).2)).collect();
    BESIDE.set(BESIDE.get() + spans.iter().sum::<f64>() - longest_chain(&spans, waits));
}

fn longest_chain(spans: &[f64], waits: Option<&dyn Fn(usize, usize) -> bool>) -> f64 {
    let mut ends: Vec<f64> = Vec::new();
    for (k, span) in spans.iter().enumerate() {
        let awaited = waits.into_iter().flat_map(|waits| (0..k).filter(move |&earlier| waits(k, earlier)));
        ends.push(span + awaited.map(|earlier| ends[earlier]).fold(0.0, f64::max));
    }
    ends.into_iter().fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_span_is_the_longest_chain() {
        let spans = [3.0, 1.0, 4.0, 2.0];
        assert_eq!(longest_chain(&spans, None), 4.0);
        assert_eq!(longest_chain(&spans, Some(&|k, earlier| k == 3 && earlier < 2)), 5.0);
        assert_eq!(longest_chain(&spans, Some(&|_, _| true)), 10.0);
    }
}
