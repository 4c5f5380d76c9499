//! Panels, the loops that run on them, and the threads, ranks and memory underneath.
#![allow(unsafe_code)]

mod buffer;
mod compressed;
pub mod context;
pub mod guest;
mod lanes;
pub mod memory;
#[cfg(feature = "mpi")]
mod mpi;
mod operator;
pub mod packing;
mod panel;
pub mod parallel;
pub mod random;
mod ranks;
mod real;
pub mod rows;
mod scalars;
mod schedule;
pub mod simd;
#[cfg(test)]
pub mod simulated;
mod space;
mod square;
mod team;
#[cfg(test)]
mod tests;
pub mod trapezoid;
mod vector;
pub mod world;

pub use compressed::{Checked, Compressed, Rows};
pub use operator::{Identity, Operator, Projector, in_precision};
pub use panel::Panel;
pub use ranks::Ranks;
pub use real::{Precision, Real};
pub use scalars::{MAX_WIDTH, Scalars};
pub use schedule::{Direction, Schedule};
pub use space::Space;
pub use square::Square;
