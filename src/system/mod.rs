//! The matrix and what is known of it: fields, signs, symmetry, scaling and null spaces.

pub mod dump;
mod input;

pub use input::{Callback, Implicit, Input};
