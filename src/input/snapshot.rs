//! What the caller has said about a system.

use std::sync::Arc;

use crate::error::Result;
use crate::sparse::Csr;

/// The host's `y = F x` for `(columns, x, y)`, both column-major without padding.
///
/// It runs on the caller's thread. An error with [`crate::Status::Stopped`] ends the solve with its best iterate.
pub type Callback = Arc<dyn Fn(usize, &[f64], &mut [f64]) -> Result<()> + Send + Sync>;

/// A leading square block that is known only by its action.
#[derive(Clone)]
pub struct CallbackBlock {
    pub order: usize,
    pub multiply: Callback,
    /// The caller's word that the block is symmetric.
    pub symmetric: bool,
}

/// An immutable view of a matrix handle. Every change to the handle makes a new one.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// The stored entries, both triangles, stored zeros included.
    pub k: Arc<Csr>,
    /// Added to the leading rows and columns of `k`, which store nothing there.
    pub implicit: Option<CallbackBlock>,
    /// 0, 1 or 2 for each row.
    pub fields: Option<Arc<Vec<u8>>>,
    pub schur: Option<Arc<Csr>>,
    pub q: Option<Arc<Csr>>,
    pub g: Option<Arc<Csr>>,
    pub lambda: Option<Arc<Csr>>,
    /// Vectors that K maps to zero, each as long as K.
    pub null_vectors: Arc<Vec<Vec<f64>>>,
    /// Vectors of low energy in the (1,1) block, such as rigid body modes, each as long as K.
    pub near_null_vectors: Arc<Vec<Vec<f64>>>,
    /// The number that the caller gives the first row, for messages.
    pub base: usize,
    /// Counts the changes to the values of `k` and of the attached matrices.
    pub values_version: u64,
    /// Counts all other changes: fields, a role attached for the first time, null vectors.
    pub structure_version: u64,
}
