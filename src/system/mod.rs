//! The system that an iteration sees: permuted, scaled and cut into blocks, with its null vectors.

mod block_system;
mod null;
mod ordering;
mod pressure;
mod rigid_motions;
mod transfer;

pub use block_system::BlockSystem;
pub use null::NullSpace;
pub use ordering::{FieldOrdering, OrderingRules};
