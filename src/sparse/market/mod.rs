//! Matrix Market files.

mod banner;
mod lines;
mod number;
mod read;
mod write;

pub use read::{array_shape, read_array, read_matrix};
pub use write::{write_array, write_columns, write_matrix};
