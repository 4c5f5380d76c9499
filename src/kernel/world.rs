//! The ranks that share a system. In a serial run every function here does nothing.
//!
//! All are collective: every rank calls them in the same order, from the caller's thread.

use std::ops::Range;

use bytemuck::Pod;

use super::context;
use crate::error::{Error, Result, Status};

#[derive(Clone, Copy, Debug)]
pub enum Reduction {
    Sum,
    Max,
}

/// The rows of the send and receive buffers that belong to one neighbour. Either range may be empty.
#[derive(Clone, Debug)]
pub struct Neighbour {
    pub rank: usize,
    pub send: Range<usize>,
    pub receive: Range<usize>,
}

pub trait Communicator: Send + Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;
    /// Combines `values` over the ranks. Every rank gets the same bits.
    fn reduce(&self, values: &mut [f64], how: Reduction);
    /// Sends `outgoing[r]` to rank `r`, and returns what each rank sent here.
    fn deliver(&self, outgoing: &[&[u8]]) -> Vec<Vec<u8>>;
    /// Swaps rows of `row_bytes` with each neighbour in one message, and runs `meanwhile` while they travel.
    fn exchange(
        &self,
        neighbours: &[Neighbour],
        row_bytes: usize,
        send: &[u8],
        receive: &mut [u8],
        meanwhile: &mut dyn FnMut(),
    );
}

/// Calls `work` with the communicator, if there is one.
pub fn with<T>(work: impl FnOnce(&dyn Communicator) -> T) -> Option<T> {
    context::with(|context| context?.world.as_deref().map(work))
}

pub fn size() -> usize {
    with(|world| world.size()).unwrap_or(1)
}

pub fn rank() -> usize {
    with(|world| world.rank()).unwrap_or(0)
}

pub fn is_distributed() -> bool {
    size() > 1
}

pub fn reduce(values: &mut [f64], how: Reduction) {
    with(|world| world.reduce(values, how));
}

pub fn sums<const N: usize>(mut values: [f64; N]) -> [f64; N] {
    reduce(&mut values, Reduction::Sum);
    values
}

pub fn sum(value: f64) -> f64 {
    sums([value])[0]
}

pub fn count(local: usize) -> usize {
    sum(local as f64) as usize
}

pub fn max(value: f64) -> f64 {
    let mut values = [value];
    reduce(&mut values, Reduction::Max);
    values[0]
}

pub fn any(local: bool) -> bool {
    count(usize::from(local)) > 0
}

pub fn all(local: bool) -> bool {
    !any(!local)
}

/// Where each rank's items start when they are numbered in rank order, followed by their total.
pub fn offsets(local: usize) -> Vec<u64> {
    let mut counts = vec![0.0; size() + 1];
    counts[rank() + 1] = local as f64;
    reduce(&mut counts, Reduction::Sum);
    let running = |total: &mut u64, &count: &f64| {
        *total += count as u64;
        Some(*total)
    };
    counts.iter().scan(0, running).collect()
}

/// Sends `outgoing[r]` to rank `r`, and returns what each rank sent here.
pub fn deliver<T: Pod>(outgoing: &[&[T]]) -> Vec<Vec<T>> {
    let bytes: Vec<&[u8]> = outgoing.iter().map(|items| bytemuck::cast_slice(items)).collect();
    match with(|world| world.deliver(&bytes)) {
        Some(incoming) => incoming.iter().map(|bytes| bytemuck::pod_collect_to_vec(bytes)).collect(),
        None => vec![outgoing[0].to_vec()],
    }
}

/// Every rank's items, in rank order.
pub fn gather<T: Pod>(local: &[T]) -> Vec<T> {
    deliver(&vec![local; size()]).concat()
}

/// Gives every rank the error of the first rank that has one, so that none is left waiting for the others.
pub fn agree<T>(result: Result<T>) -> Result<T> {
    if !is_distributed() || all(result.is_ok()) {
        return result;
    }
    let mine = result.err().map_or_else(Vec::new, |error| {
        [&[error.status().code() as u8], format!("rank {}: {error}", rank()).as_bytes()].concat()
    });
    let first = deliver(&vec![&mine[..]; size()]).into_iter().find(|message| !message.is_empty()).unwrap_or_default();
    use Status::*;
    let known = [Stopped, BadArgument, BadOption, Unsupported, OutOfMemory, Busy, CallbackFailed, BadFile, SetupFailed];
    let status = known.into_iter().find(|status| status.code() as u8 == first[0]).unwrap_or(Internal);
    Err(Error::new(status, String::from_utf8_lossy(&first[1..])))
}
