//! Sparse saddle point systems with many right-hand sides.

mod amg;
mod auto;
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
mod named;
mod options;
mod pardiso;
mod precond;
mod runtime;
mod solver;
mod sparse;
mod system;
#[cfg(test)]
mod tests;

// The tests share their problems with those in `tests/`, which know this crate by its name.
#[cfg(test)]
extern crate self as saddle;

pub use direct::Inertia;
pub use driver::Column;
pub use error::{Error, Status};
pub use matrix::Matrix;
pub use options::options_reference;
pub use solver::{Inspection, Precond, Report, Solver, solve_kronecker};
pub use sparse::import::{Flags, Index};
pub use sparse::market::{array_shape, read_array, write_array};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
