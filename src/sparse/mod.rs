//! Sparse matrices: import, algebra, orderings and files.

pub mod columns;
mod csr;
pub mod import;

pub use csr::Csr;
