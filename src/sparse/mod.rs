//! Sparse matrices: import, algebra, orderings and files.

pub mod columns;
mod csr;
pub mod import;
mod algebra;
mod csr;
mod halo;
mod multiplier;

pub use algebra::{Accumulator, positions};
pub use csr::{Csr, NONE};
pub use halo::Halo;
pub use multiplier::{Multiplier, Packed, rounded};
