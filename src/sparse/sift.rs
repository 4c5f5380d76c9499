//! Copies the entries of a matrix that pass a test.

use std::ops::Range;

use super::Csr;
use super::csr::{GRAIN, running_sums};
use crate::kernel::Real;
use crate::runtime::{memory, parallel};

/// Pointers, columns and values.
pub(super) type Sifted<T> = (Vec<usize>, Vec<u32>, Vec<T>);

impl Csr {
    /// The places of the entries of row `i`.
    pub(super) fn span(&self, i: usize) -> Range<usize> {
        self.ptr[i]..self.ptr[i + 1]
    }

    /// The same, but only for these columns. Where the fields are numbered one after the other, most of a row is outside.
    pub(super) fn span_within(&self, i: usize, wanted: &Range<usize>) -> Range<usize> {
        let place = |column: usize| match self.columns(i) {
            [] => 0,
            [first, ..] if *first as usize >= column => 0,
            all @ [.., last] if (*last as usize) < column => all.len(),
            // Counting streams through the row, where a bisection would wait for memory at each step.
            all => all.iter().map(|&j| u32::from(j < column as u32)).sum::<u32>() as usize,
        };
        self.ptr[i] + place(wanted.start)..self.ptr[i] + place(wanted.end)
    }

    /// Row `k` of the result has those entries at `source(k)` for which `entry(k, column, value)` gives a new column and
    /// `true`.
    pub(super) fn sift<T: Real>(
        &self,
        rows: usize,
        source: impl Fn(usize) -> Range<usize> + Sync,
        entry: impl Fn(usize, usize, f64) -> (u32, bool) + Sync,
    ) -> Sifted<T> {
        let entries = |k: usize| {
            let span = source(k);
            self.idx[span.clone()].iter().zip(&self.val[span]).map(|(&j, &value)| (j as usize, value))
        };
        let count = |k: usize| entries(k).map(|(j, value)| usize::from(entry(k, j, value).1)).sum();
        let mut counts = memory::zeros(rows + 1);
        parallel::chunks_mut(&mut counts[1..], parallel::sparse_task_rows(rows, self.nnz(), GRAIN), |first, counts| {
            (first..).zip(counts).for_each(|(k, slot)| *slot = count(k));
        });
        let ptr = running_sums(counts);
        let (mut idx, mut val) = (memory::zeros::<u32>(ptr[rows]), memory::zeros::<T>(ptr[rows]));
        super::csr::for_runs(&ptr, 1, &mut idx, &mut val, |run, idx, val| {
            let mut next = 0;
            for k in run.filter(|&k| ptr[k] < ptr[k + 1]) {
                for (j, value) in entries(k) {
                    // An entry that fails is overwritten by the next.
                    if let (Some(column), Some(slot)) = (idx.get_mut(next), val.get_mut(next)) {
                        let (new, kept) = entry(k, j, value);
                        (*column, *slot) = (new, T::from_f64(value));
                        next += usize::from(kept);
                    }
                }
            }
        });
        (ptr, idx, val)
    }

    /// The entries for which `keep(row, column, value)` holds.
    pub fn filtered(&self, keep: impl Fn(usize, usize, f64) -> bool + Sync) -> Self {
        let (ptr, idx, val) = self.sift(self.rows(), |i| self.span(i), |i, j, value| (j as u32, keep(i, j, value)));
        Self::new(self.cols, ptr, idx, val).with_halo_of(self)
    }
}
