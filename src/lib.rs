//! Sparse saddle point systems with many right-hand sides.

mod error;
mod inner;
mod kernel;
mod matrix;
mod sparse;
mod system;

pub use error::{Error, Status};
pub use matrix::Matrix;
pub use sparse::import::{Flags, Index};
pub use sparse::market::{array_shape, read_array, write_array};
