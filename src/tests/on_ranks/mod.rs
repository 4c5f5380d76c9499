//! The whole library on simulated ranks, held against its serial self.

mod algebra;
pub mod problems;
mod refusals;
mod solves;
