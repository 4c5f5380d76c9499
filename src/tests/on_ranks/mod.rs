//! The whole library on simulated ranks, held against its serial self.

mod algebra;
mod problems;
mod refusals;
mod solves;
