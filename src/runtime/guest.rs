//! The guard round every call: no panic gets out into the host's process.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::context::{self, Context};
pub use super::host::is_protected;
use super::memory::OutOfMemory;
use super::{host, world};
use crate::error::{Error, Result, Status};

/// Runs `work` with floating-point traps masked, and turns a panic or exhausted memory into an error. Calls may nest.
#[inline(never)]
pub fn protect<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    host::in_library(|| {
        catch_unwind(AssertUnwindSafe(std::hint::black_box(work))).unwrap_or_else(|payload| {
            let error = explain(&*payload);
            // The other ranks would wait for messages that this one has skipped.
            world::with(|world| world.abandon(&error));
            Err(error)
        })
    })
}

/// Runs the host's own code, a callback, in the host's floating-point environment.
pub fn in_host<T>(callback: impl FnOnce() -> T) -> T {
    let result = host::in_host(callback);
    context::with(|context| context.map(|context| context.team.forget_dead_pool()));
    result
}

impl Context {
    /// Runs `work` in this context, under [`protect`]. Collective: if it fails on one rank, it fails on all.
    pub fn enter<T>(&mut self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.while_current(|| {
            let result = protect(work);
            if world::is_distributed() { protect(|| world::agree(result)) } else { result }
        })
    }
}

fn explain(payload: &(dyn std::any::Any + Send)) -> Error {
    if let Some(error) = payload.downcast_ref::<Error>() {
        return error.clone();
    }
    if let Some(OutOfMemory(bytes)) = payload.downcast_ref() {
        return Error::new(Status::OutOfMemory, format!("out of memory: {bytes} more bytes could not be allocated"));
    }
    let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
    Error::new(Status::Internal, format!("internal error, please report it: {}", text.unwrap_or("unknown panic")))
}
