//! What the caller has said about a system.

use std::sync::Arc;

use crate::error::{Result, refuse};
use crate::named::named_enum;
use crate::runtime::world;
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

named_enum! {
    /// The role of a matrix that the caller attaches for the preconditioners.
    pub enum Attachment {
        Schur = "schur",
        Q = "q",
        G = "g",
        Lambda = "lambda",
    }
}

/// What the caller says of the unknowns.
#[derive(Clone, Default)]
pub struct Hints {
    /// 0, 1 or 2 for each row.
    pub fields: Option<Arc<Vec<u8>>>,
    /// Vectors that K maps to zero, each as long as K.
    pub null_vectors: Arc<Vec<Vec<f64>>>,
    /// Vectors of low energy in the (1,1) block, such as rigid body modes, each as long as K.
    pub near_null_vectors: Arc<Vec<Vec<f64>>>,
    /// For each axis, where each row's node lies.
    pub coordinates: Arc<Vec<Vec<f64>>>,
}

/// Which state of a matrix handle something was built from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Version {
    /// Counts the changes to the values of the matrix and of those attached.
    pub values: u64,
    /// Counts all other changes: hints, and a role that is attached for the first time.
    pub structure: u64,
}

/// An immutable view of a matrix handle. Every change to the handle makes a new one.
#[derive(Clone, Default)]
pub struct Snapshot {
    /// The stored entries, both triangles, stored zeros included.
    pub k: Arc<Csr>,
    /// Added to the leading rows and columns of `k`, which store nothing there.
    pub callback: Option<CallbackBlock>,
    /// Indexed by [`Attachment`].
    pub attachments: [Option<Arc<Csr>>; 4],
    pub hints: Hints,
    /// The number that the caller gives the first row, for messages.
    pub base: usize,
    pub version: Version,
}

impl Snapshot {
    pub fn attached(&self, role: Attachment) -> Option<&Arc<Csr>> {
        self.attachments[role as usize].as_ref()
    }

    /// The transposed system, unless it is the same. Collective.
    pub fn transpose_if_different(&self) -> Result<Option<Self>> {
        if self.callback.as_ref().is_some_and(|callback| !callback.symmetric) {
            refuse!(Unsupported, "a transposed solve needs the entries of the matrix, or a callback that is symmetric");
        }
        let k = self.k.transpose();
        if world::all(k.has_pattern_of(&self.k) && k.val == self.k.val) {
            return Ok(None);
        }
        let attachments = self.attachments.each_ref().map(|matrix| Some(Arc::new(matrix.as_ref()?.transpose())));
        Ok(Some(Self { k: Arc::new(k), attachments, ..self.clone() }))
    }
}
