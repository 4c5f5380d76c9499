//! A triple product whose pattern is known from an earlier one, so that only its numbers are computed.

use std::sync::Arc;

use super::csr::for_runs;
use super::graph::scramble;
use super::{Accumulator, Csr, Halo};
use crate::runtime::{memory, parallel, world};

/// The longest row of a classical interpolation.
const SHORT_ROW: usize = 4;
/// Padding goes to so many columns beyond the last in turn, so that one sum need not wait for the one before.
const SPARE_COLUMNS: usize = 64;

/// The pattern of `left · middle · right`.
#[derive(Default)]
pub struct ProductPattern {
    /// See [`Csr::hash_of_pattern`].
    middle: u64,
    ptr: Vec<usize>,
    idx: Vec<u32>,
    halo: Option<Arc<Halo>>,
}

impl ProductPattern {
    pub fn of(product: &Csr, middle: &Csr) -> Self {
        let (ptr, idx) = (memory::copied(&product.ptr), memory::copied(&product.idx));
        Self { middle: middle.hash_of_pattern(), ptr, idx, halo: product.halo.clone() }
    }

    pub fn bytes(&self) -> usize {
        8 * self.ptr.len() + 4 * self.idx.len()
    }

    /// The product with the same outer factors, unless `middle` has another pattern than it had. Collective.
    pub fn product(&self, left: &Csr, middle: &Csr, right: &Csr) -> Option<Csr> {
        if !world::all(!self.ptr.is_empty() && middle.hash_of_pattern() == self.middle) {
            return None;
        }
        let middle = middle.with_rows_for(left);
        let right = right.with_rows_for(&middle);
        let (ptr, mut idx, mut val) =
            (memory::copied(&self.ptr), memory::copied(&self.idx), memory::zeros(self.idx.len()));
        let size = left.rows().div_ceil(4 * parallel::threads());
        let padded = padded_rows(&right);
        for_runs(&ptr, size, &mut idx, &mut val, |rows, idx, val| {
            let (mut half, mut sums) =
                (Accumulator::new(middle.all_cols()), memory::zeros::<f64>(right.all_cols() + SPARE_COLUMNS));
            let (first, sums) = (ptr[rows.start], &mut sums[..]);
            for i in rows {
                left.row(i).for_each(|(k, a)| half.add(a, middle.row(k)));
                match &padded {
                    Some(padded) => half.drain(|k, a| {
                        let (columns, values) = padded[k];
                        (0..SHORT_ROW).for_each(|n| sums[columns[n] as usize] += a * values[n]);
                    }),
                    None => half.drain(|k, a| right.row(k).for_each(|(j, b)| sums[j] += a * b)),
                }
                for entry in ptr[i] - first..ptr[i + 1] - first {
                    val[entry] = std::mem::take(&mut sums[idx[entry] as usize]);
                }
            }
        });
        Some(Csr { cols: right.cols, ptr, idx, val, halo: self.halo.clone() })
    }
}

/// The rows of `a` all at one length, if they are short and fill over half of it.
/// A loop over rows of varying lengths mispredicts each one's end.
fn padded_rows(a: &Csr) -> Option<Vec<([u32; SHORT_ROW], [f64; SHORT_ROW])>> {
    let padded = |i: usize| {
        let spare = |n: usize| (a.all_cols() + (i * SHORT_ROW + n) % SPARE_COLUMNS) as u32;
        let columns = std::array::from_fn(|n| a.columns(i).get(n).copied().unwrap_or(spare(n)));
        (columns, std::array::from_fn(|n| a.values(i).get(n).copied().unwrap_or(0.0)))
    };
    let is_worth_it =
        2 * a.nnz() > SHORT_ROW * a.rows() && parallel::all(a.rows(), |i| a.columns(i).len() <= SHORT_ROW);
    is_worth_it.then(|| parallel::tabulate(a.rows(), padded))
}

impl Csr {
    /// Tells this rank's stored pattern from any other, but for a chance of about 2⁻⁶⁴.
    pub fn hash_of_pattern(&self) -> u64 {
        let of_row = |i: usize| {
            let columns = self.columns(i).iter().map(|&j| scramble(j)).fold(0, u64::wrapping_add);
            (columns ^ columns >> 29).wrapping_mul(scramble(i as u32) | 1)
        };
        let parts =
            parallel::map_ranges(self.rows(), parallel::GRAIN, |rows| rows.map(of_row).fold(0, u64::wrapping_add));
        parts.into_iter().chain(self.ghost_ids().iter().map(|&id| scramble(id as u32))).fold(0, u64::wrapping_add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::random::noise;

    /// Rows of up to `most` small whole numbers, so that sums are exact.
    fn sample(seed: u64, rows: usize, cols: usize, most: usize) -> Csr {
        let entry = move |i: usize, j: usize| (j, (4.0 * noise(seed, (i * cols + j) as u64)).round());
        Csr::from_rows(rows, cols, |i| (i % 7..cols).step_by(3).take(most - i % 3).map(move |j| entry(i, j)))
    }

    #[test]
    fn a_known_pattern_gives_the_same_product_and_another_is_refused() {
        for most in [SHORT_ROW, SHORT_ROW + 3] {
            let (right, old, new) = (sample(1, 90, 30, most), sample(2, 90, 90, 12), sample(3, 90, 90, 12));
            let left = right.transpose();
            let pattern = ProductPattern::of(&left.times_both(&old, &right), &old);
            let (found, expected) = (pattern.product(&left, &new, &right).unwrap(), left.times(&new).times(&right));
            assert_eq!((found.ptr, found.idx, found.val), (expected.ptr, expected.idx, expected.val));
            assert!(pattern.product(&left, &sample(3, 90, 90, 11), &right).is_none());
        }
    }
}
