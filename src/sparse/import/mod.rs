//! The caller's arrays, checked and copied into a [`Csr`](super::Csr).

mod check;
mod compressed;
mod elements;
mod layout;
mod spread;
mod triplets;

pub use check::{Flags, Index, Numbering, dimension, require_len};
pub use compressed::{from_csc, from_csr};
pub use elements::{element_values, from_elements};
pub use layout::{Imported, Layout};
pub use spread::Spread;
pub use triplets::from_coo;
