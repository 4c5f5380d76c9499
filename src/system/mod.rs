//! The matrix and what is known of it: fields, signs, symmetry, scaling and null spaces.

mod input;

pub use input::{Callback, Implicit, Input};
