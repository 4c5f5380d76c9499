//! Compressed rows with values in either precision, for the kernels alone.

use std::sync::Arc;

use super::Csr;
use super::csr::for_runs;
use crate::kernel::{Checked, Compressed, Precision, Real, Rows};
use crate::runtime::{memory, parallel};

impl Compressed for Arc<Csr> {
    type Value = f64;

    fn arrays(&self) -> (&[usize], &[u32], &[f64]) {
        (&self.ptr, &self.idx, &self.val)
    }
}

/// Pointers, columns and values.
pub(super) struct PackedArrays<T>(Vec<usize>, Vec<u32>, Vec<T>);

impl<T> Compressed for PackedArrays<T> {
    type Value = T;

    fn arrays(&self) -> (&[usize], &[u32], &[T]) {
        (&self.0, &self.1, &self.2)
    }
}

impl<T: Real> From<Csr> for PackedArrays<T> {
    fn from(matrix: Csr) -> Self {
        let val = match T::PRECISION {
            Precision::Single => rounded(&matrix.val),
            Precision::Double => bytemuck::cast_vec(matrix.val),
        };
        Self(matrix.ptr, matrix.idx, val)
    }
}

/// A matrix in precision `T`, checked for the kernels.
pub struct Packed<T>(Checked<PackedArrays<T>>);

impl<T: Real> Packed<T> {
    pub fn new(matrix: Csr) -> Self {
        Self(Checked::new(matrix.into()))
    }

    /// The entries of `matrix` for which `keep(row, column, value)` holds.
    pub fn filtered(matrix: &Csr, keep: impl Fn(usize, usize, f64) -> bool + Sync) -> Self {
        let (ptr, idx, val) =
            matrix.sift(matrix.rows(), |i| matrix.span(i), |i, j, value| (j as u32, keep(i, j, value)));
        Self(Checked::new(PackedArrays(ptr, idx, val)))
    }

    /// The ghost entries of the rows `source(0..rows)`, with the first ghost as column 0.
    pub fn ghosts(matrix: &Csr, rows: usize, source: impl Fn(usize) -> usize + Sync) -> Self {
        let ghosts = |k: usize| matrix.span_within(source(k), &(matrix.cols..usize::MAX));
        let (ptr, idx, val) = matrix.sift(rows, ghosts, |_, j, _| ((j - matrix.cols) as u32, true));
        Self(Checked::new(PackedArrays(ptr, idx, val)))
    }

    /// The same pattern, with the values of a matrix that has all of it.
    pub fn with_values_of(&self, matrix: &Csr) -> Self {
        let PackedArrays(ptr, idx, _) = self.0.matrix();
        let (ptr, mut idx, mut val) = (memory::copied(ptr), memory::copied(idx), memory::zeros::<T>(idx.len()));
        for_runs(&ptr, matrix.rows().div_ceil(2 * parallel::threads()), &mut idx, &mut val, |rows, idx, val| {
            let (first, mut dense) = (ptr[rows.start], memory::zeros::<T>(matrix.all_cols()));
            for i in rows {
                matrix.row(i).for_each(|(j, value)| dense[j] = T::from_f64(value));
                let span = ptr[i] - first..ptr[i + 1] - first;
                for (slot, &j) in val[span.clone()].iter_mut().zip(&idx[span]) {
                    *slot = dense[j as usize];
                }
            }
        });
        Self(Checked::new(PackedArrays(ptr, idx, val)))
    }

    pub fn row_sum(&self, i: usize) -> f64 {
        let PackedArrays(ptr, _, val) = self.0.matrix();
        val[ptr[i]..ptr[i + 1]].iter().map(|value| value.to_f64()).sum()
    }

    /// Of a square matrix.
    pub fn transpose(&self) -> Self {
        let PackedArrays(ptr, idx, val) = self.0.matrix();
        let val = memory::collect(val.iter().map(|value| value.to_f64()));
        Self::new(Csr::new(ptr.len() - 1, memory::copied(ptr), memory::copied(idx), val).transpose())
    }

    pub fn rows(&self) -> Rows<'_, T> {
        self.0.rows()
    }
}

/// `values` in precision `T`.
pub fn rounded<T: Real>(values: &[f64]) -> Vec<T> {
    parallel::tabulate(values.len(), |k| T::from_f64(values[k]))
}
