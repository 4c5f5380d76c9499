//! What the library needs of a message-passing layer. MPI and the simulated ranks of the tests both provide it.

use std::ops::Range;

use crate::error::Error;

/// How the ranks' numbers are combined.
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

/// One rank's connection to the others. Its operations are collective.
pub trait Communicator: Send + Sync {
    fn rank(&self) -> usize;
    fn size(&self) -> usize;

    /// The ranks that share this one's memory, itself included.
    fn size_on_machine(&self) -> usize;
    /// Combines `values` over the ranks. Every rank gets the same bits.
    fn reduce(&self, values: &mut [f64], how: Reduction);
    /// Sends `outgoing[r]` to rank `r`, and returns what each rank sent here.
    fn deliver(&self, outgoing: &[&[u8]]) -> Vec<Vec<u8>>;
    /// Every rank's bytes, which start at these offsets in the result.
    fn gather(&self, local: &[u8], offsets: &[u64]) -> Vec<u8>;
    /// Swaps rows of `row_bytes` with each neighbour in one message, and runs `meanwhile` while they travel.
    fn exchange(
        &self,
        neighbours: &[Neighbour],
        row_bytes: usize,
        send: &[u8],
        receive: &mut [u8],
        meanwhile: &mut dyn FnMut(),
    );

    /// Says that this rank has dropped out of step. On every rank, whatever waits now or later unwinds with this status.
    fn abandon(&self, error: &Error);
}
