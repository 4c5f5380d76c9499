//! Sparse matrices: import, algebra, orderings and files.

mod csr;

pub use csr::Csr;
