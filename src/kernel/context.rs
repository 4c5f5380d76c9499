//! What a call works with: its threads, its spare buffers and its ranks.
//!
//! A handle owns a context and enters it for the length of a call, so that no algorithm has to pass it on. Code that
//! runs outside any context, as on a worker thread, is serial and allocates afresh.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::team::Team;
use super::world::Communicator;
use crate::error::Result;

pub struct Context {
    pub(super) team: Team,
    pub(super) spare: RefCell<Vec<Vec<f64>>>,
    pub(super) world: Option<Arc<dyn Communicator>>,
    pub(super) inner_steps: Cell<usize>,
}

thread_local! {
    static CURRENT: Cell<*const Context> = const { Cell::new(std::ptr::null()) };
}

impl Context {
    pub fn new(threads: usize, world: Option<Arc<dyn Communicator>>) -> Self {
        Self { team: Team::new(threads), spare: RefCell::default(), world, inner_steps: Cell::new(0) }
    }

    /// Runs `work` in this context, under [`super::guest::protect`]. If it fails on one rank, it fails on all.
    pub fn enter<T>(&mut self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.team.survive_fork();
        let outer = CURRENT.replace(self);
        let mut result = super::guest::protect(work);
        if super::world::is_distributed() {
            result = super::guest::protect(|| super::world::agree(result));
        }
        CURRENT.set(outer);
        result
    }
}

pub(super) fn with<T>(work: impl FnOnce(Option<&Context>) -> T) -> T {
    // SAFETY: the pointer is set only while `enter` holds the context borrowed on this thread.
    work(unsafe { CURRENT.get().as_ref() })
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
