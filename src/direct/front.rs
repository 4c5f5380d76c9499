//! The partial factorisation of one dense frontal matrix.
//!
//! A candidate column is brought up to date on the side, so a rejected one costs little and changes nothing. Accepted
//! pivots reach the rest of the front a block at a time, as matrix products.

use std::ops::Range;

use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use crate::kernel::trapezoid::subtract_columns;
use crate::runtime::memory;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Strategy {
    /// Keeps symmetry, and works on the lower triangle. On a definite matrix this is Cholesky's method.
    #[default]
    Diagonal,
    /// Exchanges rows where the diagonal is much smaller than its column.
    Threshold,
    /// Exchanges rows sooner.
    Strict,
}

/// Pivots between two updates of the fully summed part.
const BLOCK: usize = 32;
/// The largest update that a small diagonal pivot may cause in the equilibrated matrix.
const GROWTH: f64 = 200.0;
/// Products of fewer multiplications stay on one thread.
const THREADED_FROM: usize = 1 << 21;

/// A front, stored by columns. Its first `summed` rows and columns have all their contributions, and may be pivots.
///
/// Below the diagonal, column `k < pivots` holds that of `L D`. Column `k` of `upper` holds row `k` of the unit `U`.
#[derive(Default)]
pub struct Front {
    pub pivoting: Strategy,
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
    pub upper: Vec<f64>,
    pub summed: usize,
    pub pivots: usize,
    pub null: usize,
    /// Pivots from here on have not yet updated the fully summed part.
    pending: usize,
    column: Vec<f64>,
    row: Vec<f64>,
}

fn largest(values: &[f64]) -> f64 {
    // The bits of magnitudes are ordered as the numbers are, with NaN on top, and integers vectorise.
    f64::from_bits(values.iter().fold(0, |most, value| most.max(value.abs().to_bits())))
}

fn make_room(values: &mut Vec<f64>, len: usize) {
    if values.len() < len {
        *values = Vec::new();
        *values = memory::zeros(len + len / 4);
    }
}

impl Front {
    pub fn order(&self) -> usize {
        self.rows.len()
    }

    pub fn symmetric(&self) -> bool {
        self.pivoting == Strategy::Diagonal
    }

    /// The first row that is stored of column `j`, in a square that starts at `corner`.
    pub fn top(&self, j: usize, corner: usize) -> usize {
        if self.symmetric() { j } else { corner }
    }

    /// Makes a zero matrix for the rows and columns that have been listed.
    pub fn clear(&mut self, summed: usize) {
        let m = self.order();
        make_room(&mut self.values, m * m);
        make_room(&mut self.upper, m * summed);
        make_room(&mut self.column, m);
        make_room(&mut self.row, m);
        for j in 0..m {
            let top = self.top(j, 0);
            self.values[j * m..][top..m].fill(0.0);
        }
        (self.summed, self.pivots, self.pending, self.null) = (summed, 0, 0, 0);
    }

    /// Eliminates all that it stably can, trying the columns in a circle from `first`.
    ///
    /// A row and column with nothing above `negligible` get the pivot `stand_in`, which fixes that unknown.
    pub fn eliminate(&mut self, first: usize, negligible: f64, stand_in: f64, par: Par) {
        let (m, summed) = (self.order(), self.summed);
        let (mut j, mut rejected) = (first, 0);
        while rejected < summed - self.pivots {
            j = if (self.pivots..summed).contains(&j) { j } else { self.pivots };
            rejected = if self.try_column(j, negligible, stand_in) { 0 } else { rejected + 1 };
            j += 1;
            if self.pivots - self.pending == BLOCK {
                self.update_summed(par);
            }
        }
        self.update_summed(par);
        self.update(summed..m, summed..m, 0, par);
    }

    fn try_column(&mut self, j: usize, negligible: f64, stand_in: f64) -> bool {
        let (m, k) = (self.order(), self.pivots);
        self.load_column(j);
        let (most, diagonal) = (largest(&self.column[k..m]), self.column[j].abs());
        if most <= negligible {
            self.load_row(j);
            if largest(&self.row[k..m]) > negligible {
                return false;
            }
            self.column[k..m].fill(0.0);
            self.row[k..m].fill(0.0);
            (self.column[j], self.null) = (stand_in, self.null + 1);
            self.accept(j, j);
            return true;
        }
        let share = if self.pivoting == Strategy::Strict { 0.3 } else { 0.01 };
        let stable = |pivot: f64| pivot > negligible && pivot >= share * most;
        let i = if stable(diagonal) || (self.symmetric() && diagonal > negligible && most * most <= GROWTH * diagonal) {
            j
        } else {
            let best = (k..self.summed).max_by_key(|&i| self.column[i].abs().to_bits());
            match best.filter(|&i| !self.symmetric() && stable(self.column[i].abs())) {
                Some(i) => i,
                None => return false,
            }
        };
        self.load_row(i);
        self.accept(i, j);
        true
    }

    /// Puts what is left of column `j` after all pivots so far into `self.column`.
    fn load_column(&mut self, j: usize) {
        let (m, k, pending) = (self.order(), self.pivots, self.pending);
        let top = self.top(j, k);
        (k..top).for_each(|i| self.column[i] = self.values[i * m + j]);
        self.column[top..m].copy_from_slice(&self.values[j * m..][top..m]);
        let (lower, upper) = (&self.values[pending * m..], &self.upper[pending * m..]);
        subtract_columns(&mut self.column[k..m], &lower[k..], &upper[j..], m, k - pending);
    }

    /// Likewise row `i` into `self.row`. In a symmetric front it is the column that has just been loaded.
    fn load_row(&mut self, i: usize) {
        let (m, k, pending) = (self.order(), self.pivots, self.pending);
        if self.symmetric() {
            return self.row[k..m].copy_from_slice(&self.column[k..m]);
        }
        (k..m).for_each(|j| self.row[j] = self.values[j * m + i]);
        let (lower, upper) = (&self.values[pending * m..], &self.upper[pending * m..]);
        subtract_columns(&mut self.row[k..m], &upper[k..], &lower[i..], m, k - pending);
    }

    /// Makes the loaded row `i` and column `j` the next pivot's, and moves those that stood there to their places.
    fn accept(&mut self, i: usize, j: usize) {
        let (m, k, symmetric) = (self.order(), self.pivots, self.symmetric());
        let values = &mut self.values;
        if symmetric && j != k {
            (0..k).for_each(|c| values.swap(c * m + k, c * m + j));
            (k + 1..j).for_each(|c| values[c * m + j] = values[k * m + c]);
            values[j * m + j] = values[k * m + k];
            values.copy_within(k * m + j + 1..(k + 1) * m, j * m + j + 1);
        } else if !symmetric {
            if i != k {
                (0..m).for_each(|c| values.swap(c * m + k, c * m + i));
            }
            values.copy_within(k * m + k..(k + 1) * m, j * m + k);
        }
        if j != k {
            (0..k).for_each(|c| self.upper.swap(c * m + k, c * m + j));
        }
        self.rows.swap(k, i);
        self.column.swap(k, i);
        self.columns.swap(k, j);
        self.row.swap(k, j);
        let inverse = 1.0 / self.column[k];
        values[k * m..][k..m].copy_from_slice(&self.column[k..m]);
        self.upper[k * m..][k..m].iter_mut().zip(&self.row[k..m]).for_each(|(u, entry)| *u = inverse * entry);
        self.pivots += 1;
    }

    fn update_summed(&mut self, par: Par) {
        let (m, k, summed) = (self.order(), self.pivots, self.summed);
        self.update(k..summed, k..summed, self.pending, par);
        self.update(summed..m, k..summed, self.pending, par);
        if !self.symmetric() {
            self.update(k..summed, summed..m, self.pending, par);
        }
        self.pending = k;
    }

    /// Subtracts from a block what the pivots from `first` on contribute to it.
    fn update(&mut self, rows: Range<usize>, columns: Range<usize>, first: usize, par: Par) {
        let (m, k) = (self.order(), self.pivots);
        let work = rows.len() * columns.len() * (k - first);
        if work == 0 {
            return;
        }
        let shape = if self.symmetric() && rows == columns {
            BlockStructure::TriangularLower
        } else {
            BlockStructure::Rectangular
        };
        let (done, rest) = self.values[..m * m].split_at_mut(k * m);
        let target = MatMut::from_column_major_slice_mut(rest, m, m - k);
        let target = target.submatrix_mut(rows.start, columns.start - k, rows.len(), columns.len());
        let part = |values, span: Range<usize>| {
            MatRef::from_column_major_slice(values, m, k).submatrix(span.start, first, span.len(), k - first)
        };
        let (lower, upper) = (part(&*done, rows), part(&self.upper[..k * m], columns).transpose());
        let (par, full) = (if work < THREADED_FROM { Par::Seq } else { par }, BlockStructure::Rectangular);
        triangular::matmul(target, shape, Accum::Add, lower, full, upper, full, -1.0, par);
    }
}
