//! Krylov methods. Each is written once: its inner product makes it global, column-wise or distributed.

mod bicg;
mod bicgstab;
mod block_bicgstab;
mod block_cg;
mod block_gmres;
mod cg;
mod deflation;
mod gmres;
mod gpbicg;
mod least_squares;
mod method;
mod minres;
mod monitor;
mod problem;
mod projected;
mod restart;
mod stationary;
mod tfqmr;

pub use deflation::{SlowModes, VectorPairs};
pub use method::{Method, Needs, Projection};
pub use monitor::{Goal, Monitor, Progress};
pub use problem::Problem;
pub use restart::{NextRun, restart};
