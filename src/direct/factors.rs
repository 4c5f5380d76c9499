//! The stored factors `L D U`, and the solves with each.
//!
//! A solve works on a panel in the order of elimination. Each branch has its own run of rows there: its pivots, and then
//! a private copy of each later row that it touches. So the branches of a wave run side by side.

use std::ops::Range;

use super::pivoting::FrontState;
use super::symbolic::Symbolic;
use crate::kernel::trapezoid::{STRIP_BYTES, Trapezoid};
use crate::kernel::update::Pivot;
use crate::kernel::{Direction, Panel, Real, packed_len};
use crate::runtime::{Pages, host, memory, parallel};
use crate::sparse::NONE;

/// Where one front's columns of the factors are.
pub struct StoredFront<T> {
    pub order: u32,
    /// Each side has the room of so many columns, of which the first `pivots` are used.
    pub summed: u32,
    pub pivots: u32,
    /// In the factors' common array.
    pub start: usize,
    /// Its numbers instead, if delayed pivots left no room there.
    pub own_values: Vec<T>,
}

impl<T> StoredFront<T> {
    fn side_start(&self, side: usize) -> usize {
        side * packed_len(self.order as usize, self.summed as usize)
    }

    fn side_len(&self) -> usize {
        packed_len(self.order as usize, self.pivots as usize)
    }

    /// The numbers that it takes of the common array.
    pub fn room_taken(&self, sides: usize) -> usize {
        if self.own_values.is_empty() { self.side_start(sides - 1) + self.side_len() } else { 0 }
    }
}

/// The fronts of one branch, in their order of elimination.
#[derive(Default)]
pub struct FactoredBranch<T> {
    fronts: Vec<StoredFront<T>>,
    /// For each side, the rows of each front: positions of the analysis at first, and in the end places in the run.
    rows: [Vec<u32>; 2],
    /// For each side, the rows of the panel whose copies follow the pivots in the run.
    borrowed: [Vec<u32>; 2],
    pub pivots: Vec<Pivot>,
    /// The first row of its run.
    pub start: usize,
    largest_front: usize,
    delayed: usize,
}

impl<T: Real> FactoredBranch<T> {
    pub fn push(&mut self, front: StoredFront<T>, progress: &FrontState<T>, sides: usize) {
        self.delayed += (front.summed - front.pivots) as usize;
        if front.pivots == 0 {
            return;
        }
        self.largest_front = self.largest_front.max(front.order as usize);
        for side in 0..sides {
            memory::extend(&mut self.rows[side], &progress.indices[side]);
        }
        memory::extend(&mut self.pivots, &progress.pivots);
        memory::push(&mut self.fronts, front);
    }

    fn run_len(&self) -> usize {
        self.pivots.len() + self.borrowed[0].len()
    }

    /// The positions of its pivots' rows or columns, while `rows` still has those.
    fn pivot_positions(&self, side: usize) -> impl Iterator<Item = u32> {
        let mut rows = &self.rows[side][..];
        self.fronts.iter().flat_map(move |front| {
            let own = rows.split_off(..front.order as usize).unwrap_or_default();
            own[..front.pivots as usize].iter().copied()
        })
    }

    /// Turns the positions in `rows` into places in the run. `place` is all [`NONE`] before and after.
    fn number_run(&mut self, side: usize, place: &mut [u32]) -> Vec<u32> {
        let mut positions = memory::collect(self.pivot_positions(side));
        for (k, &position) in (0..).zip(&positions) {
            place[position as usize] = k;
        }
        for row in &mut self.rows[side] {
            if place[*row as usize] == NONE {
                place[*row as usize] = positions.len() as u32;
                memory::push(&mut positions, *row);
            }
            *row = place[*row as usize];
        }
        for &position in &positions {
            place[position as usize] = NONE;
        }
        self.borrowed[side] = positions.split_off(self.pivots.len());
        positions
    }

    fn solve(&self, values: &[T], side: usize, direction: Direction, run: &mut [T], width: usize, work: &mut [T]) {
        let (mut rows, count, _flushing) = (&self.rows[side][..], self.fronts.len(), host::flush_denormals());
        for k in 0..count {
            let front = &self.fronts[if direction == Direction::Forward { k } else { count - 1 - k }];
            let (order, pivots) = (front.order as usize, front.pivots as usize);
            let own_rows = match direction {
                Direction::Forward => rows.split_off(..order),
                Direction::Backward => rows.split_off(rows.len() - order..),
            };
            let values = if front.own_values.is_empty() { &values[front.start..] } else { &front.own_values };
            let factor = Trapezoid { order, pivots, values: &values[front.side_start(side)..][..front.side_len()] };
            factor.solve(direction, own_rows.unwrap_or_default(), run, width, work);
        }
    }

    /// Multiplies its pivots' rows by `D⁻¹`, in which a null pivot has a zero.
    fn divide(&self, run: &mut [T], width: usize) {
        let (mut pivots, mut rows) = (self.pivots.iter(), run.chunks_exact_mut(width));
        while let (Some(&Pivot { diagonal: a, below: b, .. }), Some(first)) = (pivots.next(), rows.next()) {
            if b == 0.0 {
                let inverse = T::from_f64(if a == 0.0 { 0.0 } else { 1.0 / a });
                for x in first {
                    *x = *x * inverse;
                }
            } else if let (Some(&Pivot { diagonal: c, .. }), Some(second)) = (pivots.next(), rows.next()) {
                let [a, b, c] = [a, b, c].map(|entry| T::from_f64(entry / (a * c - b * b)));
                for (x, y) in first.iter_mut().zip(second) {
                    (*x, *y) = (c * *x - b * *y, a * *y - b * *x);
                }
            }
        }
    }
}

/// Where the rows, or the columns, of the matrix lie in the work panel.
pub struct PanelRows {
    pub row_of_unknown: Vec<u32>,
    /// [`NONE`] for the borrowed rows.
    pub unknown_of_row: Vec<u32>,
}

/// The factors of the scaled matrix.
pub struct Factors<T> {
    values: Pages<T>,
    pub branches: Vec<FactoredBranch<T>>,
    waves: Vec<Range<usize>>,
    /// One if the matrix is symmetric, else two.
    pub sides: Vec<PanelRows>,
}

impl<T: Real> Factors<T> {
    pub fn new(
        tree: &Symbolic,
        values: Pages<T>,
        mut branches: Vec<FactoredBranch<T>>,
        waves: Vec<Range<usize>>,
        sides: usize,
    ) -> Self {
        let mut place = memory::filled(tree.order.len(), NONE);
        let number = |side: usize| {
            let (mut row_of_unknown, mut unknown_of_row) = (memory::zeros::<u32>(tree.order.len()), Vec::new());
            for branch in &mut branches {
                branch.start = unknown_of_row.len();
                let positions = branch.number_run(side, &mut place);
                memory::reserve(&mut unknown_of_row, positions.len() + branch.borrowed[side].len());
                for unknown in positions.into_iter().map(|position| tree.order[position as usize]) {
                    row_of_unknown[unknown as usize] = unknown_of_row.len() as u32;
                    unknown_of_row.push(unknown);
                }
                unknown_of_row.extend(branch.borrowed[side].iter().map(|_| NONE));
            }
            for row in branches.iter_mut().flat_map(|branch| &mut branch.borrowed[side]) {
                *row = row_of_unknown[tree.order[*row as usize] as usize];
            }
            PanelRows { row_of_unknown, unknown_of_row }
        };
        let sides = (0..sides).map(number).collect();
        Self { values, branches, waves, sides }
    }

    /// The numbers in the factors.
    pub fn entries(&self) -> usize {
        self.sides.len()
            * self.branches.iter().flat_map(|branch| &branch.fronts).map(StoredFront::side_len).sum::<usize>()
    }

    /// They are rounding over rounding, and would send a solution far along the null vectors.
    pub fn clear_columns_of_null_pivots(&mut self) {
        for branch in &mut self.branches {
            let mut pivots = branch.pivots.iter();
            for front in &mut branch.fronts {
                let (order, side_start) = (front.order as usize, front.side_start(1));
                let values = if front.own_values.is_empty() {
                    &mut self.values[front.start..]
                } else {
                    &mut front.own_values[..]
                };
                for (k, _) in
                    pivots.by_ref().take(front.pivots as usize).enumerate().filter(|(_, pivot)| pivot.size == 0.0)
                {
                    for side in 0..self.sides.len() {
                        values[side * side_start + packed_len(order, k)..][..order - k].fill(T::ZERO);
                    }
                }
            }
        }
    }

    /// How often a pivot was left to the parent front.
    pub fn delayed(&self) -> usize {
        self.branches.iter().map(|branch| branch.delayed).sum()
    }

    /// `y ← L⁻¹ y` for side 0 and `y ← U⁻ᵀ y` for side 1. The borrowed rows must be zero.
    pub fn forward(&self, side: usize, y: &mut Panel) {
        let width = y.width();
        for wave in &self.waves {
            self.solve_wave(wave, side, Direction::Forward, y);
            let y = y.values_mut::<T>();
            for (copy, owner) in self.borrowed_rows(wave, side) {
                for c in 0..width {
                    y[owner * width + c] = y[owner * width + c] + y[copy * width + c];
                }
            }
        }
    }

    /// `y ← D⁻¹ y`.
    pub fn divide(&self, y: &mut Panel) {
        let (width, mut runs) = (y.width(), y.values_mut::<T>());
        let tasks = self.branches.iter().map(|branch| (branch, runs.split_off_mut(..branch.run_len() * width)));
        parallel::drain(tasks, |(branch, run)| branch.divide(run.unwrap_or_default(), width));
    }

    /// `y ← L⁻ᵀ y` for side 0 and `y ← U⁻¹ y` for side 1.
    pub fn backward(&self, side: usize, y: &mut Panel) {
        let width = y.width();
        for wave in self.waves.iter().rev() {
            for (copy, owner) in self.borrowed_rows(wave, side) {
                y.values_mut::<T>().copy_within(owner * width..(owner + 1) * width, copy * width);
            }
            self.solve_wave(wave, side, Direction::Backward, y);
        }
    }

    /// The row of each copy that a wave has, and of what it copies.
    fn borrowed_rows(&self, wave: &Range<usize>, side: usize) -> impl Iterator<Item = (usize, usize)> {
        self.branches[wave.clone()].iter().flat_map(move |branch| {
            (branch.start + branch.pivots.len()..).zip(branch.borrowed[side].iter().map(|&row| row as usize))
        })
    }

    fn solve_wave(&self, wave: &Range<usize>, side: usize, direction: Direction, y: &mut Panel) {
        let (branches, width) = (&self.branches[wave.clone()], y.width());
        let strip = width.min(STRIP_BYTES / size_of::<T>());
        let mut work = Panel::scratch(branches.iter().map(|branch| branch.largest_front).sum(), strip, T::PRECISION);
        let (mut work, mut runs) = (work.values_mut::<T>(), &mut y.values_mut::<T>()[branches[0].start * width..]);
        let tasks = branches.iter().map(|branch| {
            (branch, runs.split_off_mut(..branch.run_len() * width), work.split_off_mut(..branch.largest_front * strip))
        });
        parallel::drain(tasks, |(branch, run, work)| {
            branch.solve(&self.values, side, direction, run.unwrap_or_default(), width, work.unwrap_or_default());
        });
    }
}
