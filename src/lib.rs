//! Sparse saddle point systems with many right-hand sides.

mod error;
mod kernel;
mod sparse;
mod system;

pub use error::{Error, Status};
