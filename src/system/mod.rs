//! The matrix and what is known of it: fields, signs, symmetry, scaling and null spaces.

mod analysis;
mod block;
mod blocks;
mod components;
pub mod dump;
mod fields;
mod foreign;
mod growth;
mod input;
mod layout;
mod null;
mod pressure;
mod transfer;

pub use analysis::{Analysis, Role};
pub use block::Block;
pub use blocks::{Leading, System};
pub use foreign::Foreign;
pub use input::{Callback, Implicit, Input};
pub use layout::{Layout, Request};
pub use null::NullSpace;
