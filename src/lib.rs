//! Sparse saddle point systems with many right-hand sides.

mod amg;
mod detect;
mod direct;
mod driver;
mod error;
mod ffi;
mod incomplete;
mod input;
mod kernel;
mod krylov;
mod matrix;
mod options;
mod precond;
mod runtime;
mod solver;
mod sparse;
mod system;
#[cfg(test)]
mod tests_on_ranks;

pub use error::{Error, Status};
pub use matrix::Matrix;
pub use options::options_reference;
pub use solver::{Column, Inspection, Precond, Report, Solver, solve_kronecker};
pub use sparse::import::{Flags, Index};
pub use sparse::market::{array_shape, read_array, write_array};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
