//! Sparse matrices: import, algebra, orderings and files.

mod algebra;
mod balance;
mod block;
pub mod columns;
mod constant;
mod csr;
mod ghosts;
pub mod gradient;
pub mod graph;
mod halo;
pub mod import;
pub mod market;
pub mod matching;
pub mod nesting;
mod operator;
mod packed;
mod pattern;
mod repeats;
#[cfg(test)]
pub mod samples;
pub mod search;
mod sift;
pub mod token;

pub use algebra::{Accumulator, SYMMETRY_TOLERANCE, positions};
pub use block::Block;
pub use csr::{Csr, NONE};
pub use halo::Halo;
pub use operator::SparseOperator;
pub use packed::{Packed, rounded};
pub use pattern::ProductPattern;
pub use repeats::is_repeated;
