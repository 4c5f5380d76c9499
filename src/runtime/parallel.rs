//! Parallel loops on the current context's threads. A loop inside a loop is serial.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::{context, memory};

/// Rows per task in loops that do little for each.
pub const GRAIN: usize = 4096;

/// The rows in a task of a loop over so many. A short loop is one task. Others have dozens, as some rows are far longer.
fn task_rows(len: usize) -> usize {
    if len <= GRAIN { GRAIN } else { (len / 64).clamp(GRAIN / 8, GRAIN) }
}

/// The same for sparse rows with so many entries in all, of which a task is to have about `grain`.
pub fn sparse_task_rows(rows: usize, entries: usize, grain: usize) -> usize {
    rows.div_ceil((entries + 4 * rows) / grain + 1).max(1)
}

pub fn threads() -> usize {
    context::with(|context| context.map_or(1, |context| context.team.size()))
}

/// Calls `task(0)` to `task(count - 1)`, starting them in that order.
pub fn for_each(count: usize, task: &(dyn Fn(usize) + Sync)) {
    context::with(|context| match context {
        Some(context) if count > 1 => context.team.run(count, task),
        _ => (0..count).for_each(task),
    });
}

/// Hands each item to one task. Items may hold exclusive borrows.
pub fn drain<I: ExactSizeIterator + Send>(items: I, task: impl Fn(I::Item) + Sync) {
    let count = items.len();
    let items = Mutex::new(items);
    for_each(count, &|_| {
        let item = items.lock().unwrap_or_else(PoisonError::into_inner).next();
        item.into_iter().for_each(&task);
    });
}

/// Calls `task(start, chunk)` on consecutive chunks of `size` items.
pub fn chunks_mut<T: Send>(items: &mut [T], size: usize, task: impl Fn(usize, &mut [T]) + Sync) {
    drain(items.chunks_mut(size).enumerate(), |(k, chunk)| task(k * size, chunk));
}

/// `[task(0), .., task(count - 1)]`, each a task of its own.
pub fn map<T: Send>(count: usize, task: impl Fn(usize) -> T + Sync) -> Vec<T> {
    map_ranges(count, 1, |range| task(range.start))
}

/// The results of `task` on consecutive ranges of `size` numbers below `len`, in order.
pub fn map_ranges<T: Send>(len: usize, size: usize, task: impl Fn(Range<usize>) -> T + Sync) -> Vec<T> {
    let mut results: Vec<Option<T>> = (0..len.div_ceil(size)).map(|_| None).collect();
    chunks_mut(&mut results, 1, |k, slot| slot[0] = Some(task(k * size..len.min((k + 1) * size))));
    results.into_iter().flatten().collect()
}

/// `[item(0), .., item(len - 1)]`.
pub fn tabulate<T: bytemuck::Zeroable + Send>(len: usize, item: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut items = memory::zeros(len);
    chunks_mut(&mut items, task_rows(len), |start, chunk| (start..).zip(chunk).for_each(|(i, slot)| *slot = item(i)));
    items
}

/// Whether `test` holds for every number below `len`.
pub fn all(len: usize, test: impl Fn(usize) -> bool + Sync) -> bool {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    let (holds, size) = (AtomicBool::new(true), task_rows(len));
    for_each(len.div_ceil(size), &|k| {
        if holds.load(Relaxed) && !(k * size..len.min((k + 1) * size)).all(&test) {
            holds.store(false, Relaxed);
        }
    });
    holds.into_inner()
}
