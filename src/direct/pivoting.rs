//! Chooses and eliminates the pivots within a window of a front's columns.
//!
//! A candidate column is brought up to date on the side, so one that is rejected costs little and changes nothing. A
//! symmetric front takes 1x1 and 2x2 pivots (Duff and Reid 1983), and any other exchanges rows.
//!
//! A front has one side if it is symmetric and two if not. Side 0 is the lower triangle, and becomes `L`. Side 1 is the
//! transpose of the upper triangle, and becomes `Uᵀ`. Each has the diagonal.

use std::ops::Range;

use crate::kernel::columns::{combine_columns, largest, subtract_columns};
use crate::kernel::update::{Pivot, Update, columns_of_d};
use crate::kernel::{PackedColumns, Real};
use crate::runtime::{host, memory};

/// So many pivots reach the rest of the window together, as a matrix product. A 2x2 pivot may add one.
const BATCH: usize = 24;
/// A pivot below the threshold still passes if it changes no entry by more than this. In a definite matrix, whose scaled
/// diagonal is below two, every pivot does.
const HARMLESS_UPDATE: f64 = 4.0;
/// A column with nothing above so many roundings of an entry of size one is zero.
const NEGLIGIBLE_ROUNDINGS: f64 = 2.0;
/// The rounding errors of a large elimination stay below this. A smaller pivot may be one of them.
pub const SUSPECT: f64 = 1e-8;

/// Why a factorisation was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    Overflow,
    /// A pivot is below [`Rules::least_pivot`].
    SmallPivot,
    /// It needs at least so many bytes.
    Memory(usize),
}

/// What makes a pivot acceptable.
#[derive(Clone, Copy)]
pub struct Rules {
    /// 1 for a symmetric matrix, else 2.
    pub sides: usize,
    /// A pivot passes if it has this share of its column's largest entry. At most ½.
    pub threshold: f64,
    /// Gives up on a smaller pivot.
    pub least_pivot: f64,
}

/// The elimination of one front, between its windows.
#[derive(Default)]
pub struct FrontState<T> {
    /// The front's rows and columns, by their positions in the order of the analysis. The pivots' come first.
    pub indices: [Vec<u32>; 2],
    pub pivots: Vec<Pivot>,
    /// Pivots from here on have not yet updated the window.
    pending: usize,
    /// A candidate, and its row or its partner.
    loaded: [Vec<T>; 2],
    updates: [Update<T>; 2],
}

impl<T: Real> FrontState<T> {
    /// Starts on the front that `indices` lists.
    pub fn start(&mut self) {
        let order = self.indices[0].len();
        self.pivots.clear();
        memory::reserve(&mut self.pivots, order);
        self.pending = 0;
        if self.loaded[0].len() < order {
            self.loaded = [memory::zeros(2 * order), memory::zeros(2 * order)];
        }
    }
}

/// The columns of a front up to the end of a window.
pub struct Window<'a, T> {
    pub sides: [PackedColumns<'a, T>; 2],
    pub progress: &'a mut FrontState<T>,
    pub rules: Rules,
}

impl<T: Real> Window<'_, T> {
    fn done(&self) -> usize {
        self.progress.pivots.len()
    }

    fn order(&self) -> usize {
        self.sides[0].order
    }

    fn candidates(&self) -> Range<usize> {
        self.done()..self.sides[0].range.end
    }

    fn opposite(&self, side: usize) -> usize {
        self.rules.sides - 1 - side
    }

    /// Tries each column in turn. In the `last` window, rejected ones are tried again while that gains any.
    pub fn eliminate(&mut self, last: bool) -> Result<(), Failure> {
        let _flushing = host::flush_denormals();
        loop {
            let (before, mut j) = (self.done(), self.done());
            while j < self.candidates().end {
                if self.rules.sides == 1 { self.try_symmetric(j) } else { self.try_unsymmetric(j) }?;
                j = (j + 1).max(self.done());
                if self.done() - self.progress.pending >= BATCH {
                    self.update_window();
                }
            }
            if !last || self.done() == before {
                self.update_window();
                return Ok(());
            }
        }
    }

    fn update_window(&mut self) {
        let (targets, pending) = (self.candidates(), self.progress.pending);
        for side in 0..self.rules.sides {
            let factors = [&self.sides[side], &self.sides[self.opposite(side)]];
            self.progress.updates[side].prepare(factors, pending, &self.progress.pivots[pending..], targets.clone());
        }
        for side in 0..self.rules.sides {
            self.progress.updates[side].apply_shared(self.sides[side].borrow().split_at(targets.start).1);
        }
        self.progress.pending = targets.start;
    }

    /// Puts what is left of column `j` of one side into `loaded[slot]`. Returns its diagonal entry, for which it puts a
    /// zero there, and the largest of its other entries.
    fn load(&mut self, slot: usize, side: usize, j: usize) -> Result<(f64, f64), Failure> {
        let (k, m, own, opposite) = (self.done(), self.order(), &self.sides[side], &self.sides[self.opposite(side)]);
        let FrontState { loaded, pivots, pending, .. } = &mut *self.progress;
        let (column, pending) = (&mut loaded[slot][..m], *pending);
        for i in k..j {
            column[i] = opposite.get(j, i);
        }
        column[j..].copy_from_slice(own.column(j));
        if pending < k {
            let (mut earlier, mut weights): ([&[T]; BATCH], _) = ([&[]; BATCH], [T::ZERO; BATCH]);
            let entry = |q: usize| opposite.get(j, pending + q).to_f64();
            for (q, (diagonal, beside, other)) in columns_of_d(&pivots[pending..]).enumerate() {
                earlier[q] = &own.column(pending + q)[k - pending - q..];
                weights[q] = T::from_f64(diagonal * entry(q) + if beside == 0.0 { 0.0 } else { beside * entry(other) });
            }
            subtract_columns(&mut column[k..], &earlier[..k - pending], &weights);
        }
        let diagonal = std::mem::replace(&mut column[j], T::ZERO).to_f64();
        let most = largest(&column[k..]);
        if (diagonal + most).is_finite() { Ok((diagonal, most)) } else { Err(Failure::Overflow) }
    }

    /// The row within the window at which `loaded[0]` is largest, and that entry.
    fn best_row(&self) -> (usize, f64) {
        let (column, mut best) = (&self.progress.loaded[0], self.done());
        for i in self.candidates() {
            if column[i].magnitude() > column[best].magnitude() {
                best = i;
            }
        }
        (best, column[best].to_f64())
    }

    fn is_negligible(size: f64) -> bool {
        size <= NEGLIGIBLE_ROUNDINGS * T::EPSILON
    }

    /// Whether a pivot is stable beside these largest entries of its column and its row.
    fn passes(&self, pivot: f64, column: f64, row: f64) -> bool {
        pivot != 0.0 && (pivot.abs() >= self.rules.threshold * column || column * row <= HARMLESS_UPDATE * pivot.abs())
    }

    fn try_symmetric(&mut self, j: usize) -> Result<(), Failure> {
        let (a, most) = self.load(0, 0, j)?;
        if Self::is_negligible(a.abs().max(most)) {
            return self.accept(j, 0.0, 0.0, [0, 0]);
        }
        if self.passes(a, most, most) {
            return self.accept(j, a, most, [0, 0]);
        }
        let (r, b) = self.best_row();
        if b == 0.0 {
            return Ok(());
        }
        let (c, most_of_r) = self.load(1, 0, r)?;
        if self.passes(c, most_of_r, most_of_r) {
            return self.accept(r, c, most_of_r, [1, 1]);
        }
        let (rest, [first, second]) = (self.done()..self.order(), &mut self.progress.loaded);
        (first[r], second[j]) = (T::ZERO, T::ZERO);
        let (most, most_of_r) = (largest(&first[rest.clone()]), largest(&second[rest]));
        // The entries of L are bounded by |D⁻¹| times the columns' largest, and the determinant must not have cancelled.
        let determinant = (a * c - b * b).abs();
        let growth = (c.abs() * most + b.abs() * most_of_r).max(b.abs() * most + a.abs() * most_of_r);
        if determinant > 0.5 * b * b && self.rules.threshold * growth <= determinant {
            return self.accept_pair([j, r], [a, b, c]);
        }
        Ok(())
    }

    fn try_unsymmetric(&mut self, j: usize) -> Result<(), Failure> {
        let (mut pivot, mut column) = self.load(0, 0, j)?;
        if pivot.abs() < self.rules.threshold * column {
            let (r, entry) = self.best_row();
            if entry.abs() >= self.rules.threshold * column {
                self.exchange_rows(r, j);
                (pivot, column) = self.load(0, 0, j)?;
            }
        }
        let (_, row) = self.load(1, 1, j)?;
        let size = pivot.abs().max(column);
        if Self::is_negligible(size.max(row)) {
            return self.accept(j, 0.0, 0.0, [0, 1]);
        }
        // A column that may be null waits for a row that may be, so that the two null vectors meet in one pivot.
        let waits = size < SUSPECT && SUSPECT.sqrt() * row > size;
        if !waits && self.passes(pivot, column, row) {
            return self.accept(j, pivot, column.max(row), [0, 1]);
        }
        Ok(())
    }

    fn record(&mut self, diagonal: f64, below: f64, size: f64) -> Result<(), Failure> {
        self.progress.pivots.push(Pivot { diagonal, below, size });
        if size < self.rules.least_pivot { Err(Failure::SmallPivot) } else { Ok(()) }
    }

    /// Makes column `j` the next pivot's. `slots` says where each side's column is loaded. A zero pivot gets zero columns.
    fn accept(&mut self, j: usize, pivot: f64, most: f64, slots: [usize; 2]) -> Result<(), Failure> {
        let (k, inverse) = (self.done(), if pivot == 0.0 { 0.0 } else { 1.0 / pivot });
        self.exchange(k, j);
        for side in 0..self.rules.sides {
            let column = &self.progress.loaded[slots[side]][k..];
            combine_columns(self.sides[side].column_mut(k), (inverse, column), (0.0, column));
        }
        self.record(pivot, 0.0, pivot.abs().max(self.rules.threshold * most))
    }

    /// Makes the loaded columns the next 2x2 pivot's, `[a b; b c]`.
    fn accept_pair(&mut self, [j, r]: [usize; 2], [a, b, c]: [f64; 3]) -> Result<(), Failure> {
        let (k, determinant) = (self.done(), a * c - b * b);
        self.exchange(k, j);
        self.exchange(k + 1, if r == k { j } else { r });
        let [first, second] = &self.progress.loaded;
        for (column, weights) in [(k, [c, -b]), (k + 1, [-b, a])] {
            let [of_first, of_second] = weights.map(|weight| weight / determinant);
            combine_columns(
                self.sides[0].column_mut(column),
                (of_first, &first[column..]),
                (of_second, &second[column..]),
            );
        }
        self.record(a, b, b.abs())?;
        self.record(c, 0.0, b.abs())
    }

    /// Exchanges row and column `k` with row and column `j ≥ k`.
    fn exchange(&mut self, k: usize, j: usize) {
        if j == k {
            return;
        }
        for side in 0..self.rules.sides {
            let (own, opposite) = (&mut self.sides[side], self.rules.sides - 1 - side);
            for c in 0..k {
                own.column_mut(c).swap(k - c, j - c);
            }
            let (mut left, mut right) = own.borrow().split_at(j);
            let (first, second) = (left.column_mut(k), right.column_mut(j));
            std::mem::swap(&mut first[0], &mut second[0]);
            first[j + 1 - k..].swap_with_slice(&mut second[1..]);
            for between in k + 1..j {
                self.swap_entries((side, between, k), (opposite, j, between));
            }
            self.progress.indices[side].swap(k, j);
        }
        self.swap_entries((0, j, k), (self.opposite(0), j, k));
        for column in &mut self.progress.loaded {
            column.swap(k, j);
        }
    }

    /// Exchanges two rows of an unsymmetric front, and leaves its columns.
    fn exchange_rows(&mut self, first: usize, second: usize) {
        let place = |i: usize, j: usize| if i >= j { (0, i, j) } else { (1, j, i) };
        for j in 0..self.order() {
            self.swap_entries(place(first, j), place(second, j));
        }
        for j in [first, second] {
            *self.sides[1].get_mut(j, j) = self.sides[0].get(j, j);
        }
        self.progress.indices[0].swap(first, second);
    }

    /// Each entry is given by its side, its row and its column.
    #[inline]
    fn swap_entries(&mut self, a: (usize, usize, usize), b: (usize, usize, usize)) {
        let first = self.sides[a.0].get(a.1, a.2);
        *self.sides[a.0].get_mut(a.1, a.2) = std::mem::replace(self.sides[b.0].get_mut(b.1, b.2), first);
    }
}
