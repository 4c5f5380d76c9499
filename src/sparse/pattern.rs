//! A triple product whose pattern is known from an earlier one, so that only its numbers are computed.

use std::sync::Arc;

use super::csr::for_runs;
use super::graph::scramble;
use super::{Accumulator, Csr, Halo};
use crate::runtime::{memory, parallel, world};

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
        for_runs(&ptr, size, &mut idx, &mut val, |rows, idx, val| {
            let (mut half, mut sums) = (Accumulator::new(middle.all_cols()), memory::zeros::<f64>(right.all_cols()));
            let (first, sums) = (ptr[rows.start], &mut sums[..]);
            for i in rows {
                left.row(i).for_each(|(k, a)| half.add(a, middle.row(k)));
                half.drain(|k, a| right.row(k).for_each(|(j, b)| sums[j] += a * b));
                for entry in ptr[i] - first..ptr[i + 1] - first {
                    val[entry] = std::mem::take(&mut sums[idx[entry] as usize]);
                }
            }
        });
        Some(Csr { cols: right.cols, ptr, idx, val, halo: self.halo.clone() })
    }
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
