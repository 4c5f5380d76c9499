//! Solvers for one block.

pub mod direct;
pub mod incomplete;
#[cfg(test)]
mod samples;
