//! The ranks that a handle lives on, and how they make a call together.

use std::sync::Arc;

use super::context::Context;
use super::world::Communicator;
use crate::error::Result;

/// The default is a serial handle's.
#[derive(Clone, Default)]
pub struct Ranks(pub(super) Option<Arc<dyn Communicator>>);

impl Ranks {
    /// Those of the MPI communicator with this Fortran handle. Collective.
    #[cfg(feature = "mpi")]
    pub fn from_fortran(comm: i32) -> Result<Self> {
        super::mpi::duplicate(comm).map(|world| Self(Some(world)))
    }

    #[cfg(not(feature = "mpi"))]
    pub fn from_fortran(_comm: i32) -> Result<Self> {
        crate::error::refuse!(
            Unsupported,
            "this library was built without MPI; link with -lsaddle_mpi in place of -lsaddle (make install MPI=1)"
        )
    }

    /// Whether there is a communicator, if only of one rank.
    pub fn has_communicator(&self) -> bool {
        self.0.is_some()
    }

    /// This rank and the number of ranks.
    pub fn place(&self) -> (usize, usize) {
        self.0.as_ref().map_or((0, 1), |world| (world.rank(), world.size()))
    }

    pub fn are_several(&self) -> bool {
        self.place().1 > 1
    }

    /// A context with so many threads on each rank.
    pub fn context(&self, threads: usize) -> Context {
        Context::new(threads, self.0.clone().filter(|_| self.are_several()))
    }

    /// Runs `work` on every rank. If it fails on one, it fails on all.
    pub fn together<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.context(1).enter(work)
    }
}
