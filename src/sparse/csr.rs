//! The sparse matrix that set-up code works on.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Halo;
use crate::error::{Error, Status};
use crate::runtime::{memory, parallel};

/// Marks a row or column that has no place.
pub const NONE: u32 = u32::MAX;

/// Compressed sparse rows, with the columns of each row sorted and distinct.
///
/// Spread over ranks, it holds this rank's rows. Columns from `cols` on are then ghosts, which the halo names.
#[derive(Debug)]
pub struct Csr {
    /// The columns that this rank owns: all of them in a serial run.
    pub cols: usize,
    pub ptr: Vec<usize>,
    pub idx: Vec<u32>,
    pub val: Vec<f64>,
    /// Present on every rank or on none. Operations on a matrix that has one are collective.
    pub halo: Option<Arc<Halo>>,
}

impl Default for Csr {
    fn default() -> Self {
        Self::zero(0, 0)
    }
}

impl Clone for Csr {
    fn clone(&self) -> Self {
        self.with_values(memory::copied(&self.val))
    }
}

/// Takes the entries of one row after another.
pub struct RowSink {
    ends: Vec<usize>,
    idx: Vec<u32>,
    val: Vec<f64>,
    /// The entries that have been taken from the allowance.
    counted: usize,
    allowance: Arc<Allowance>,
}

/// The entries that all the sinks of a matrix may take together.
struct Allowance {
    bytes: usize,
    entries: AtomicUsize,
}

/// An entry is held twice while the matrix is put together.
const BYTES_PER_NEW_ENTRY: usize = 24;
/// A sink counts its entries after so many new ones.
const COUNTED_AT_ONCE: usize = 1 << 14;

impl RowSink {
    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        memory::push(&mut self.idx, column as u32);
        memory::push(&mut self.val, value);
    }

    pub fn end_row(&mut self) {
        memory::push(&mut self.ends, self.idx.len());
        if self.idx.len() >= self.counted + COUNTED_AT_ONCE {
            self.count();
        }
    }

    /// Unwinds with an error once the allowance is used up.
    #[cold]
    fn count(&mut self) {
        let new = self.idx.len() - std::mem::replace(&mut self.counted, self.idx.len());
        if (self.allowance.entries.fetch_add(new, Relaxed) + new) * BYTES_PER_NEW_ENTRY > self.allowance.bytes {
            let left = self.allowance.bytes as f64 / 1e6;
            let message =
                format!("a product of sparse matrices needs more than the {left:.1} MB that max_memory leaves");
            std::panic::resume_unwind(Box::new(Error::new(Status::OutOfMemory, message)));
        }
    }
}

impl Csr {
    pub fn new(cols: usize, ptr: Vec<usize>, idx: Vec<u32>, val: Vec<f64>) -> Self {
        Self { cols, ptr, idx, val, halo: None }
    }

    pub fn zero(rows: usize, cols: usize) -> Self {
        Self::new(cols, memory::zeros(rows + 1), Vec::new(), Vec::new())
    }

    pub fn from_diagonal(diagonal: Vec<f64>) -> Self {
        let order = diagonal.len();
        Self::new(order, memory::collect(0..=order), memory::collect(0..order as u32), diagonal)
    }

    pub fn scaled_identity(order: usize, factor: f64) -> Self {
        Self::from_diagonal(memory::filled(order, factor))
    }

    /// Builds a matrix in parallel from the entries of each row, which may come in any order but must be distinct.
    ///
    /// `row` is called twice, to count and to fill, so nothing is held beside the result.
    pub fn from_rows<I: Iterator<Item = (usize, f64)>>(
        rows: usize,
        cols: usize,
        row: impl Fn(usize) -> I + Sync,
    ) -> Self {
        let lengths = parallel::tabulate(rows + 1, |i| if i == 0 { 0 } else { row(i - 1).count() });
        let mut matrix = Self::with_lengths(cols, lengths);
        matrix.rewrite_rows(|i, idx, val| {
            row(i).enumerate().for_each(|(k, (j, value))| (idx[k], val[k]) = (j as u32, value));
            sort_row(idx, val);
        });
        matrix
    }

    /// Builds a matrix in parallel from runs of rows that are costly to compute, each run with its own work space.
    /// It keeps within [`memory::allowance`].
    pub fn from_runs(rows: usize, cols: usize, run: impl Fn(Range<usize>, &mut RowSink) + Sync) -> Self {
        let size = rows.div_ceil(if parallel::threads() > 1 { 4 * parallel::threads() } else { 1 }).max(256);
        let allowance = Arc::new(Allowance { bytes: memory::allowance(), entries: AtomicUsize::new(0) });
        let sinks = parallel::map_ranges(rows, size, |span| {
            let mut sink = RowSink {
                ends: Vec::new(),
                idx: Vec::new(),
                val: Vec::new(),
                counted: 0,
                allowance: allowance.clone(),
            };
            run(span, &mut sink);
            sink
        });
        let span = |i: usize| {
            let (sink, k) = (&sinks[i / size], i % size);
            (sink, if k == 0 { 0 } else { sink.ends[k - 1] }..sink.ends[k])
        };
        let mut matrix =
            Self::with_lengths(cols, parallel::tabulate(rows + 1, |i| if i == 0 { 0 } else { span(i - 1).1.len() }));
        matrix.rewrite_rows(|i, idx, val| {
            let (sink, span) = span(i);
            idx.copy_from_slice(&sink.idx[span.clone()]);
            val.copy_from_slice(&sink.val[span]);
            sort_row(idx, val);
        });
        matrix
    }

    /// Room for rows of these lengths, which follow a leading zero.
    pub(super) fn with_lengths(cols: usize, lengths: Vec<usize>) -> Self {
        let ptr = running_sums(lengths);
        let nnz = ptr[ptr.len() - 1];
        Self::new(cols, ptr, memory::zeros(nnz), memory::zeros(nnz))
    }

    /// Calls `rewrite(i, columns, values)` on every row, in parallel.
    pub fn rewrite_rows(&mut self, rewrite: impl Fn(usize, &mut [u32], &mut [f64]) + Sync) {
        let ptr = &self.ptr;
        for_runs(ptr, 1, &mut self.idx, &mut self.val, |rows, idx, val| {
            let first = ptr[rows.start];
            for i in rows {
                let span = ptr[i] - first..ptr[i + 1] - first;
                rewrite(i, &mut idx[span.clone()], &mut val[span]);
            }
        });
    }

    /// The same pattern with other values.
    pub fn with_values(&self, val: Vec<f64>) -> Self {
        Self::new(self.cols, memory::copied(&self.ptr), memory::copied(&self.idx), val).with_halo_of(self)
    }

    /// Gives the ghost columns the meaning that they have in `other`.
    pub fn with_halo_of(self, other: &Self) -> Self {
        Self { halo: other.halo.clone(), ..self }
    }

    pub fn rows(&self) -> usize {
        self.ptr.len() - 1
    }

    pub fn nnz(&self) -> usize {
        self.idx.len()
    }

    /// Owned and ghost columns together.
    pub fn all_cols(&self) -> usize {
        self.cols + self.ghost_ids().len()
    }

    #[inline]
    pub fn columns(&self, i: usize) -> &[u32] {
        &self.idx[self.ptr[i]..self.ptr[i + 1]]
    }

    #[inline]
    pub fn values(&self, i: usize) -> &[f64] {
        &self.val[self.ptr[i]..self.ptr[i + 1]]
    }

    /// The columns and values of row `i`.
    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        self.columns(i).iter().zip(self.values(i)).map(|(&j, &value)| (j as usize, value))
    }

    /// The entry at `(i, j)`, zero if none is stored.
    #[inline]
    pub fn get(&self, i: usize, j: usize) -> f64 {
        self.columns(i).binary_search(&(j as u32)).map_or(0.0, |k| self.val[self.ptr[i] + k])
    }

    pub fn diagonal(&self) -> Vec<f64> {
        parallel::tabulate(self.rows(), |i| self.get(i, i))
    }

    /// `|aᵢᵢ|`, which measures a row.
    pub fn absolute_diagonal(&self) -> Vec<f64> {
        parallel::tabulate(self.rows(), |i| self.get(i, i).abs())
    }

    pub fn bytes(&self) -> usize {
        12 * self.nnz() + 8 * self.rows()
    }
}

/// Sorts one row by column.
#[inline]
pub(super) fn sort_row(idx: &mut [u32], val: &mut [f64]) {
    if idx.is_sorted() {
        return;
    }
    if idx.len() <= 24 {
        for k in 1..idx.len() {
            let (column, value, mut hole) = (idx[k], val[k], k);
            while hole > 0 && idx[hole - 1] > column {
                (idx[hole], val[hole]) = (idx[hole - 1], val[hole - 1]);
                hole -= 1;
            }
            (idx[hole], val[hole]) = (column, value);
        }
    } else {
        // Plain numbers sort twice as fast as pairs: each has a column in its upper half, and that entry's place below.
        let mut keys = memory::collect((0..).zip(&*idx).map(|(k, &column)| u64::from(column) << 32 | k));
        keys.sort_unstable();
        for (key, column) in keys.iter_mut().zip(idx) {
            (*column, *key) = ((*key >> 32) as u32, val[*key as u32 as usize].to_bits());
        }
        val.iter_mut().zip(keys).for_each(|(value, bits)| *value = f64::from_bits(bits));
    }
}

pub(super) fn running_sums(mut lengths: Vec<usize>) -> Vec<usize> {
    (1..lengths.len()).for_each(|i| lengths[i] += lengths[i - 1]);
    lengths
}

/// Entries per task of a loop that builds a matrix.
pub(super) const GRAIN: usize = 1 << 15;

/// Calls `work(rows, columns, values)` on runs of at least `least` rows, in parallel.
pub(super) fn for_runs<T: Send>(
    ptr: &[usize],
    least: usize,
    mut idx: &mut [u32],
    mut val: &mut [T],
    work: impl Fn(Range<usize>, &mut [u32], &mut [T]) + Sync,
) {
    let rows = ptr.len() - 1;
    let size = parallel::sparse_task_rows(rows, idx.len(), GRAIN).max(least);
    let runs = (0..rows).step_by(size).map(|first| {
        let len = ptr[rows.min(first + size)] - ptr[first];
        (first, idx.split_off_mut(..len).unwrap_or_default(), val.split_off_mut(..len).unwrap_or_default())
    });
    parallel::drain(runs, |(first, idx, val)| work(first..rows.min(first + size), idx, val));
}
