//! Panels, and the SIMD loops that run on them.
#![allow(unsafe_code)]

mod buffer;
pub mod columns;
mod compressed;
pub mod dense;
mod lanes;
mod operator;
mod packed;
mod panel;
pub mod random;
mod real;
mod registers;
pub mod residual;
pub mod rows;
mod scalars;
mod schedule;
pub mod simd;
mod small;
mod space;
mod square;
pub mod tall;
#[cfg(test)]
mod tests;
pub mod trapezoid;
pub mod update;
mod vector;

pub use compressed::{Checked, Compressed, Rows};
pub use lanes::{Real, prefetch};
pub use operator::{Identity, Operator, Projector, in_precision};
pub use packed::{PackedColumns, packed_len};
pub use panel::Panel;
pub use real::{Number, Precision, exponent, normaliser};
pub use scalars::{MAX_WIDTH, Scalars};
pub use schedule::{Direction, Schedule};
pub use small::Small;
pub use space::Space;
pub use square::Square;
