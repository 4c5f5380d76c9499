//! What a call works with: its threads, its spare buffers and its ranks.
//!
//! A handle owns a context and enters it for the length of a call, so that no algorithm has to pass it on. Code that
//! runs outside any context, as on a worker thread, allocates afresh and acts as on one rank.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::communicator::Communicator;
use super::span;
use super::team::Team;

/// The resources of one handle.
pub struct Context {
    pub(super) team: Team,
    spare: RefCell<Vec<Vec<f64>>>,
    pub(super) world: Option<Arc<dyn Communicator>>,
    pub(super) inner_steps: Cell<usize>,
    reports_span: bool,
}

thread_local! {
    static CURRENT: Cell<*const Context> = const { Cell::new(std::ptr::null()) };
}

impl Context {
    pub fn new(threads: usize, world: Option<Arc<dyn Communicator>>) -> Self {
        let reports_span = threads > 1 && span::is_asked_for();
        Self { team: Team::new(threads), spare: RefCell::default(), world, inner_steps: Cell::new(0), reports_span }
    }

    pub fn threads(&self) -> usize {
        self.team.size()
    }

    /// Makes this the current context while `work` runs. `work` must not unwind.
    pub(super) fn while_current<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let reports_span = self.reports_span;
        let outer = CURRENT.replace(self);
        let result = if reports_span { span::report(work) } else { work() };
        CURRENT.set(outer);
        self.team.return_pool();
        result
    }
}

pub(super) fn with<T>(work: impl FnOnce(Option<&Context>) -> T) -> T {
    // SAFETY: the pointer is set only while `while_current` holds the context borrowed on this thread.
    work(unsafe { CURRENT.get().as_ref() })
}

/// The shortest spare buffer of at least `len` numbers, if there is one.
pub fn take_spare(len: usize) -> Option<Vec<f64>> {
    with(|context| {
        let mut spare = context?.spare.borrow_mut();
        // A small request must not walk off with a buffer that a large one is about to ask for.
        let fits = |k: &usize| (len..=len.saturating_mul(4)).contains(&spare[*k].len());
        let best = (0..spare.len()).rev().filter(fits).min_by_key(|&k| spare[k].len())?;
        Some(spare.remove(best))
    })
}

/// Keeps a buffer for [`take_spare`]. Outside a context it is freed.
pub fn keep_spare(buffer: Vec<f64>) {
    with(|context| {
        if let Some(context) = context {
            context.spare.borrow_mut().push(buffer);
        }
    });
}

/// Gives the spare buffers back to the system.
pub fn release_spare() {
    with(|context| drop(context.map(|context| context.spare.take())));
}

/// Adds to the steps taken by nested Krylov methods, and returns their total.
pub fn count_inner_steps(steps: usize) -> usize {
    with(|context| {
        context.map_or(0, |context| {
            context.inner_steps.set(context.inner_steps.get() + steps);
            context.inner_steps.get()
        })
    })
}
