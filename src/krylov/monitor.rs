//! Decides, column by column, when a run of a method ends.

use crate::error::{Result, Status};
use crate::kernel::{MAX_WIDTH, Scalars};

/// How far a run is to bring the method's own residual norm.
#[derive(Clone, Copy)]
pub enum Goal {
    /// Down by these factors from where it starts.
    Reduction(Scalars),
    Level(Scalars),
}

/// How far a column has got in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Also the state of a column whose GMRES cycle ended.
    Running,
    Reached,
    BrokeDown,
    Stalled,
}

/// Sees each step's norms, relative to the run's first.
pub type Observer<'a> = &'a mut dyn FnMut(&Scalars) -> Result<()>;

/// A norm that has set no new low for so many steps, and for as many as it took to set the last, has stalled.
const PATIENCE: usize = 200;
const DIVERGED: f64 = 1e12;
/// A step is fast if it leaves no more than this share of the norm, so that 1e-8 takes under 95. On the systems of `make bench`,
/// only slower ones gained from a long basis.
const FAST_STEP: f64 = 0.82;

/// Follows the norms of one run.
pub struct Monitor<'a> {
    goal: Goal,
    limit: usize,
    observer: Option<Observer<'a>>,
    first: Option<Scalars>,
    lowest: [(f64, usize); MAX_WIDTH],
    early_end: Option<usize>,
    /// The norms halfway to the early end.
    halfway: Scalars,
    /// The level that each column is to reach, once the run has started.
    pub levels: Scalars,
    pub progress: [Progress; MAX_WIDTH],
    /// The steps that each column took part in.
    pub column_steps: [usize; MAX_WIDTH],
    pub steps: usize,
    /// The observer asked to stop.
    pub stopped: bool,
}

impl<'a> Monitor<'a> {
    pub fn new(goal: Goal, limit: usize, observer: Option<Observer<'a>>) -> Self {
        Self {
            goal,
            limit,
            observer,
            first: None,
            lowest: [(f64::INFINITY, 0); MAX_WIDTH],
            early_end: None,
            halfway: Scalars::ZERO,
            levels: Scalars::ZERO,
            progress: [Progress::Running; MAX_WIDTH],
            column_steps: [0; MAX_WIDTH],
            steps: 0,
            stopped: false,
        }
    }

    /// Takes the residual norms, once before the first step and then after each, and says whether to take another.
    pub fn proceed(&mut self, norms: Scalars) -> Result<bool> {
        if let Some(first) = self.first {
            self.steps += 1;
            match self.observer.as_mut().map_or(Ok(()), |observer| observer(&(norms / first))) {
                Err(error) if error.status() == Status::Stopped => self.stopped = true,
                outcome => outcome?,
            }
        } else {
            self.levels = match self.goal {
                Goal::Reduction(factors) => factors * norms,
                Goal::Level(levels) => levels,
            };
        }
        let first = *self.first.get_or_insert(norms);
        for j in 0..MAX_WIDTH {
            if !self.is_running(j) {
                continue;
            }
            self.column_steps[j] = self.steps;
            if norms[j] < self.lowest[j].0 {
                self.lowest[j] = (norms[j], self.steps);
            }
            self.progress[j] = match norms[j] {
                norm if !norm.is_finite() || norm > DIVERGED * first[j] => Progress::BrokeDown,
                norm if norm <= self.levels[j] => Progress::Reached,
                _ if self.steps > 2 * self.lowest[j].1 + PATIENCE => Progress::Stalled,
                _ => Progress::Running,
            };
        }
        Ok(self.progress.contains(&Progress::Running)
            && self.remaining() > 0
            && !self.stopped
            && !self.ends_early(norms))
    }

    /// Ends the run after so many steps, if the later half of them was fast in every column.
    pub fn end_if_fast_at(&mut self, steps: Option<usize>) {
        self.early_end = steps;
    }

    fn ends_early(&mut self, norms: Scalars) -> bool {
        let Some(end) = self.early_end else { return false };
        if self.steps == end / 2 {
            self.halfway = norms;
        }
        let share = FAST_STEP.powi((end - end / 2) as i32);
        self.steps == end && (0..MAX_WIDTH).all(|j| !self.is_running(j) || norms[j] <= share * self.halfway[j])
    }

    /// The lowest norm that a column has had, over its first.
    pub fn share_left(&self, column: usize) -> f64 {
        self.first.map_or(1.0, |first| self.lowest[column].0 / first[column])
    }

    pub fn remaining(&self) -> usize {
        self.limit - self.steps
    }

    pub fn is_running(&self, column: usize) -> bool {
        self.progress[column] == Progress::Running
    }

    /// Whether these norms would end the run, for methods that can stop halfway through a step.
    pub fn would_reach(&self, norms: Scalars) -> bool {
        (0..MAX_WIDTH).all(|j| !self.is_running(j) || norms[j] <= self.levels[j])
    }

    /// `coefficients` with zeros for the columns that have ended, which therefore stay as they are.
    pub fn running(&self, coefficients: Scalars) -> Scalars {
        Scalars::from_fn(|j| if self.is_running(j) { coefficients[j] } else { 0.0 })
    }

    /// Ends the running columns for which `sound` is false.
    pub fn require(&mut self, sound: impl Fn(usize) -> bool) {
        for j in (0..MAX_WIDTH).filter(|&j| !sound(j)) {
            if self.is_running(j) {
                self.progress[j] = Progress::BrokeDown;
            }
        }
    }

    /// `a / b` for the running columns. One whose `b` is zero or whose quotient is not finite has broken down.
    pub fn ratio(&mut self, a: Scalars, b: Scalars) -> Scalars {
        self.require(|j| (a[j] / b[j]).is_finite());
        self.running(a / b)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_that_is_fast_in_every_column_ends_early() {
        let steps = |rates: [f64; 2]| {
            let mut monitor = Monitor::new(Goal::Reduction(1e-30.into()), 36, None);
            monitor.end_if_fast_at(Some(12));
            let norms = |step: usize| Scalars::from_fn(|j| rates.get(j).map_or(0.0, |rate| rate.powi(step as i32)));
            while monitor.proceed(norms(monitor.first.map_or(0, |_| monitor.steps + 1))).unwrap() {}
            monitor.steps
        };
        assert_eq!([[0.5, 0.7], [0.5, 0.9], [0.9, 0.9]].map(steps), [12, 36, 36]);
    }
}
