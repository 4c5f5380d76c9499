//! Tells null pivots from small ones, and counts the signs of the rest.
//!
//! Pivot `k` is `wᵀ A v` for the vectors `w = L⁻ᵀ eₖ` and `v = U⁻¹ eₖ`. So it is rounding only if it is so beside
//! `‖w‖ ‖v‖`. A stiff spring leaves a tiny pivot whose vectors are short, and a floating body a far larger one whose
//! vectors reach all through it. One solve with random columns estimates the lengths for all pivots at once.

use super::factors::Factors;
use super::pivoting::SUSPECT;
use crate::kernel::{Panel, Real, random};
use crate::sparse::NONE;

/// With so many random columns an estimated length is within a factor of three, but for one time in a thousand.
const PROBES: usize = 8;
/// A pivot is null if it is below so many roundings times `‖w‖ ‖v‖`. Those of enclosed flow stay below one.
const NULL_ROUNDINGS: f64 = 8.0;

/// How many eigenvalues of a symmetric matrix are positive, negative and zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inertia {
    /// The number of positive eigenvalues.
    pub positive: usize,
    /// The number of negative eigenvalues.
    pub negative: usize,
    /// The number of eigenvalues that rounding cannot tell from zero, once the matrix is equilibrated.
    pub zero: usize,
}

impl<T: Real> Factors<T> {
    /// Sets the pivots to zero that are rounding errors.
    pub fn clear_null_pivots(&mut self) {
        if !self.branches.iter().flat_map(|branch| &branch.pivots).any(|pivot| pivot.size > 0.0 && pivot.size < SUSPECT)
        {
            return;
        }
        let probes: Vec<Panel> = (0..self.sides.len()).map(|side| self.probe(side)).collect();
        let length = |probe: &Panel, row: usize| {
            let squares = probe.values::<T>()[row * PROBES..][..PROBES].iter().map(|x| x.to_f64().powi(2));
            // Numbers that are uniform between −1 and 1 have a mean square of ⅓.
            (3.0 * squares.sum::<f64>() / PROBES as f64).sqrt().max(1.0)
        };
        let noise =
            |row: usize| NULL_ROUNDINGS * T::EPSILON * length(&probes[0], row) * length(&probes[probes.len() - 1], row);
        for branch in &mut self.branches {
            let mut k = 0;
            while k < branch.pivots.len() {
                let block = k..k + if branch.pivots[k].below == 0.0 { 1 } else { 2 };
                if block.clone().all(|k| branch.pivots[k].size < noise(branch.start + k).min(SUSPECT)) {
                    for pivot in &mut branch.pivots[block.clone()] {
                        (pivot.diagonal, pivot.below, pivot.size) = (0f64.copysign(pivot.diagonal), 0.0, 0.0);
                    }
                }
                k = block.end;
            }
        }
        self.clear_columns_of_null_pivots();
    }

    /// Gives each null pivot this size, and the sign that it had.
    pub fn perturb_null_pivots(&mut self, size: f64) {
        for pivot in self.branches.iter_mut().flat_map(|branch| &mut branch.pivots).filter(|pivot| pivot.size == 0.0) {
            pivot.diagonal = size.copysign(pivot.diagonal);
        }
    }

    /// `L⁻¹` or `U⁻ᵀ` times random columns. Row `k` has their products with the vector of pivot `k`.
    fn probe(&self, side: usize) -> Panel<'static> {
        let unknowns = &self.sides[side].unknown_of_row;
        let mut y = Panel::scratch(unknowns.len(), PROBES, T::PRECISION);
        y.fill_rows(|k, row| {
            for (c, entry) in row.iter_mut().enumerate() {
                *entry = if unknowns[k] == NONE { 0.0 } else { random::noise(c as u64, unknowns[k].into()) };
            }
        });
        self.forward(side, &mut y);
        y
    }

    /// The signs of `D`, which by Sylvester's law are those of a symmetric matrix's eigenvalues.
    pub fn signs(&self) -> Inertia {
        let mut inertia = Inertia::default();
        let mut pivots = self.branches.iter().flat_map(|branch| &branch.pivots);
        while let Some(first) = pivots.next() {
            let mut eigenvalue_signs = [Some(first.diagonal), None];
            if first.below != 0.0 {
                let determinant =
                    pivots.next().map_or(0.0, |second| first.diagonal * second.diagonal) - first.below.powi(2);
                eigenvalue_signs = if determinant < 0.0 { [Some(1.0), Some(-1.0)] } else { [Some(first.diagonal); 2] };
            }
            for sign in eigenvalue_signs.into_iter().flatten() {
                inertia.positive += usize::from(sign > 0.0);
                inertia.negative += usize::from(sign < 0.0);
                inertia.zero += usize::from(sign == 0.0);
            }
        }
        inertia
    }
}
