//! Sparse matrices: import, algebra, orderings and files.

mod algebra;
pub mod columns;
mod csr;
pub mod graph;
mod halo;
pub mod import;
pub mod market;
mod multiplier;
mod packed;
mod sift;

pub use algebra::{Accumulator, positions};
pub use csr::{Csr, NONE};
pub use halo::Halo;
pub use multiplier::Multiplier;
pub use packed::{Packed, rounded};
