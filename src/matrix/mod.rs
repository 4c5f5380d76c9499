//! The matrix handle.

mod blocks;
mod entries;
mod file;
mod notes;
mod sprs;

use std::sync::{Arc, Mutex};

use self::entries::Entries;
use crate::error::{Result, refuse};
use crate::input::{CallbackBlock, Hints, Version};
use crate::runtime::{Ranks, guest, memory, processors, world};
use crate::sparse::import::{self, Flags, Imported, Index, Layout, Numbering, Spread};
use crate::sparse::{Csr, columns};

/// A sparse matrix, with what the caller knows about it.
///
/// It copies the arrays that it is made from. Entries may come in any order, duplicates are summed, and stored zeros
/// keep their places. Clones are handles to the same matrix, and may be used from several threads.
#[derive(Clone)]
pub struct Matrix {
    entries: Arc<Entries>,
    notes: Arc<Mutex<Notes>>,
}

/// What has been said of a matrix so far.
#[derive(Clone, Default)]
struct Notes {
    hints: Hints,
    /// Without the versions of the entries, which count their own changes.
    version: Version,
    /// Indexed by [`Attachment`].
    attached: [Option<Arc<Entries>>; 4],
}

/// A matrix has no options, and its solver's may forbid threads. So only those that the environment asks for copy its entries.
fn threads_to_copy(entries: usize) -> usize {
    /// Fewer are copied in about the time that threads take to start and to end.
    const MIN_THREADED_ENTRIES: usize = 1 << 20;
    if entries < MIN_THREADED_ENTRIES { 1 } else { processors::asked_for(None).unwrap_or(1) }
}

impl Matrix {
    fn new(entries: Arc<Entries>) -> Self {
        Self { entries, notes: Arc::default() }
    }

    fn import(read: impl FnOnce() -> Result<Imported>) -> Result<Self> {
        guest::protect(read).map(|Imported { matrix, layout }| Self::new(Entries::stored(matrix.into(), layout, None)))
    }

    /// For a caller who counts from `base`, and will give new values in the order of these entries.
    pub(crate) fn from_stored(k: Csr, base: usize) -> Self {
        Self::new(Entries::stored(k.into(), Layout::in_order(Numbering { base }), None))
    }

    /// From compressed sparse rows.
    pub fn from_csr<P: Index, I: Index>(
        rows: usize,
        cols: usize,
        row_ptr: &[P],
        col_idx: &[I],
        values: &[f64],
        flags: Flags,
    ) -> Result<Self> {
        let read = || import::from_csr((rows, cols), row_ptr, col_idx, values, flags);
        Self::import(|| Ranks::default().context(threads_to_copy(values.len())).enter(read))
    }

    /// From this rank's compressed sparse rows, with global column numbers. Collective.
    pub(crate) fn from_csr_on(
        ranks: Ranks,
        rows: usize,
        (row_ptr, global_col, values): (&[i64], &[i64], &[f64]),
        flags: Flags,
    ) -> Result<Self> {
        let (csr, spread) = ranks.together(|| Spread::import(rows, row_ptr, global_col, values, flags))?;
        Ok(Self::new(Entries::spread(csr, spread, ranks)))
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        &self.entries.ranks
    }

    /// Refuses a matrix that is spread over ranks.
    pub(crate) fn require_one_rank(&self, task: &str) -> Result<()> {
        if self.ranks().are_several() {
            refuse!(Unsupported, "{task} cannot take a matrix that is spread over several ranks");
        }
        Ok(())
    }

    /// From compressed sparse columns.
    pub fn from_csc<P: Index, I: Index>(
        rows: usize,
        cols: usize,
        col_ptr: &[P],
        row_idx: &[I],
        values: &[f64],
        flags: Flags,
    ) -> Result<Self> {
        Self::import(|| import::from_csc((rows, cols), col_ptr, row_idx, values, flags))
    }

    /// From coordinate triplets, one for each of `values`.
    pub fn from_coo<I: Index>(
        rows: usize,
        cols: usize,
        row_idx: &[I],
        col_idx: &[I],
        values: &[f64],
        flags: Flags,
    ) -> Result<Self> {
        Self::import(|| import::from_coo((rows, cols), row_idx, col_idx, values, flags))
    }

    /// As the sum of dense element matrices.
    ///
    /// Element `e` couples `unknowns[element_ptr[e]..element_ptr[e + 1]]`. `values` holds the element matrices one
    /// after another, each column by column, or row by row with [`Flags::ROW_MAJOR`]. With [`Flags::SYMMETRIC`] each
    /// column, or row, is stored from its diagonal on.
    pub fn from_elements<P: Index, I: Index>(
        rows: usize,
        element_ptr: &[P],
        unknowns: &[I],
        values: &[f64],
        flags: Flags,
    ) -> Result<Self> {
        Self::import(|| import::from_elements(rows, element_ptr, unknowns, values, flags))
    }

    /// A square matrix known only by its action, which may be the A of [`Self::from_blocks`].
    ///
    /// `multiply(count, x, y)` sets `y = A x` for `count` columns without padding, on the thread that called the
    /// library. `symmetric` is the caller's word that A is symmetric.
    pub fn from_callback(
        rows: usize,
        symmetric: bool,
        multiply: impl Fn(usize, &[f64], &mut [f64]) -> Result<()> + Send + Sync + 'static,
    ) -> Result<Self> {
        guest::protect(|| {
            memory::expect_rows(import::dimension("rows", rows)?);
            let empty = Csr::new(rows, memory::zeros(rows + 1), Vec::new(), Vec::new());
            let callback = CallbackBlock { order: rows, multiply: Arc::new(multiply), symmetric };
            Ok(Self::new(Entries::stored(empty.into(), Layout::default(), Some(callback))))
        })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.entries.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.entries.cols
    }

    /// Replaces the values, laid out as at creation. The next solve uses them. A refused call changes nothing.
    pub fn set_values(&self, values: &[f64]) -> Result<()> {
        self.ranks().context(threads_to_copy(values.len())).enter(|| {
            memory::expect_rows(self.rows());
            self.entries.set_values(values)
        })
    }

    /// How many values [`Self::set_values`] reads.
    pub(crate) fn value_count(&self) -> Result<usize> {
        self.entries.value_count()
    }

    /// Calls `visit(row, column, value)` for each stored entry, row by row, counting from 0.
    pub fn for_each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
        let csr = guest::protect(|| Ok(self.entries.snapshot().csr))?;
        (0..csr.rows()).for_each(|i| csr.row(i).for_each(|(j, value)| visit(i, j, value)));
        Ok(())
    }

    /// Sets `y = K x` for `nrhs` column-major columns, on the calling thread.
    pub fn multiply(&self, nrhs: usize, x: &[f64], ldx: usize, y: &mut [f64], ldy: usize) -> Result<()> {
        self.ranks().together(|| {
            let (rows, csr) = (self.rows(), self.entries.snapshot().csr);
            world::same("nrhs", nrhs as f64)?;
            let mut x = world::agree(columns::split("x", self.cols(), nrhs, x, ldx))?;
            let mut y = world::agree(columns::split_mut("y", rows, nrhs, y, ldy))?;
            for _ in 0..if world::any(rows > 0) { nrhs } else { 0 } {
                let (x, y) = (csr.with_ghosts(x.next().unwrap_or_default()), y.next().unwrap_or_default());
                y.fill(0.0);
                if let Some(CallbackBlock { order, multiply, .. }) = &self.entries.callback {
                    guest::in_host(|| multiply(1, &x[..*order], &mut y[..*order]))?;
                }
                (0..rows).for_each(|i| y[i] += csr.row(i).map(|(j, value)| value * x[j]).sum::<f64>());
            }
            Ok(())
        })
    }
}

impl std::fmt::Debug for Matrix {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Matrix").field("rows", &self.rows()).field("cols", &self.cols()).finish_non_exhaustive()
    }
}
