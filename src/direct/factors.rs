//! The stored factors and their solves.
//!
//! A solve works on a panel in the order of elimination. Each branch of the tree has its own run of rows there: its
//! pivots, then a private copy of each row of the trunk that it touches. So branches run side by side, and the bits do
//! not depend on the number of threads.

use super::equilibrate::Scaling;
use super::front::Front;
use crate::kernel::trapezoid::{STRIP, Trapezoid};
use crate::kernel::{Direction, Panel, Precision};
use crate::runtime::{memory, parallel};
use crate::sparse::{Csr, NONE};

/// A branch's share of `L`, or of `Uᵀ`.
#[derive(Default)]
struct Triangle {
    /// The rows of each front: the matrix's own numbers at first, and in the end places in the branch's run.
    index: Vec<u32>,
    values: Vec<f64>,
    /// The rows of the trunk that follow the pivots in the run.
    borrowed: Vec<u32>,
}

/// Fronts in their order of elimination.
#[derive(Default)]
pub struct Branch {
    /// The order and the pivots of each.
    shapes: Vec<(u32, u32)>,
    /// One if the matrix is symmetric, else two.
    triangles: Vec<Triangle>,
    pivots: usize,
    largest_front: usize,
    delayed: usize,
    null: usize,
}

/// Where the rows, or the columns, of the matrix lie in the work panel.
struct Numbering {
    /// [`NONE`] for an unknown that is in no front.
    place: Vec<u32>,
    /// The inverse of `place`, with [`NONE`] for the borrowed rows.
    unknown: Vec<u32>,
}

pub struct Factors {
    /// The trunk comes first.
    branches: Vec<Branch>,
    numberings: Vec<Numbering>,
    /// The inverse diagonal, if there are unknowns that are in no front.
    lone: Vec<f64>,
    pub symmetric: bool,
    pub entries: usize,
    pub delayed: usize,
    pub null: usize,
}

impl Branch {
    /// With room for so many numbers in each triangle.
    pub fn new(triangles: usize, entries: usize) -> Self {
        let triangle = |_| Triangle { values: memory::with_capacity(entries), ..Triangle::default() };
        Self { triangles: (0..triangles).map(triangle).collect(), ..Self::default() }
    }

    pub fn store(&mut self, front: &Front) {
        let (m, pivots) = (front.order(), front.pivots);
        self.delayed += front.summed - pivots;
        if pivots == 0 {
            return;
        }
        memory::push(&mut self.shapes, (m as u32, pivots as u32));
        (self.pivots, self.null) = (self.pivots + pivots, self.null + front.null);
        self.largest_front = self.largest_front.max(m);
        let sources = [(&front.rows, &front.values), (&front.columns, &front.upper)];
        for (side, (triangle, (index, values))) in self.triangles.iter_mut().zip(sources).enumerate() {
            memory::reserve(&mut triangle.index, m);
            triangle.index.extend_from_slice(index);
            memory::reserve(&mut triangle.values, Trapezoid::len(m, pivots));
            for k in 0..pivots {
                let inverse = 1.0 / front.values[k * m + k];
                let factor = if side == 0 { inverse } else { 1.0 };
                triangle.values.push(inverse);
                triangle.values.extend(values[k * m..][k + 1..m].iter().map(|entry| factor * entry));
            }
        }
    }

    /// The length of its run.
    fn rows(&self) -> usize {
        self.pivots + self.triangles[0].borrowed.len()
    }

    /// Appends its run to `numbering`, whose first `slots.len()` rows are the trunk's. `slots` is work space.
    fn number(&mut self, side: usize, numbering: &mut Numbering, slots: &mut [u32]) {
        let (Numbering { place, unknown }, Triangle { index, borrowed, .. }) = (numbering, &mut self.triangles[side]);
        let (start, mut first) = (unknown.len() as u32, 0);
        for &(order, pivots) in &self.shapes {
            for &i in &index[first..][..pivots as usize] {
                place[i as usize] = unknown.len() as u32;
                memory::push(unknown, i);
            }
            first += order as usize;
        }
        for i in index {
            let row = place[*i as usize];
            if row < start && slots[row as usize] == NONE {
                slots[row as usize] = unknown.len() as u32 - start;
                memory::push(unknown, NONE);
                memory::push(borrowed, row);
            }
            *i = if row < start { slots[row as usize] } else { row - start };
        }
        borrowed.iter().for_each(|&row| slots[row as usize] = NONE);
    }

    /// Solves with `L D` or `Uᵀ D` on its run, or backward with the transpose of `L` or `Uᵀ`.
    fn solve(&self, side: usize, direction: Direction, run: &mut [f64], width: usize, work: &mut [f64]) {
        let (mut index, mut values) = (&self.triangles[side].index[..], &self.triangles[side].values[..]);
        let (forward, count) = (direction == Direction::Forward, self.shapes.len());
        for (order, pivots) in (0..count).map(|s| self.shapes[if forward { s } else { count - 1 - s }]) {
            let (order, pivots) = (order as usize, pivots as usize);
            let values = take(&mut values, Trapezoid::len(order, pivots), forward);
            Trapezoid { order, pivots, values }.solve(direction, take(&mut index, order, forward), run, width, work);
        }
    }
}

/// Cuts so many items off one end.
fn take<'a, T>(items: &mut &'a [T], count: usize, from_front: bool) -> &'a [T] {
    if from_front { items.split_off(..count) } else { items.split_off(items.len() - count..) }.unwrap_or_default()
}

impl Factors {
    /// `stand_in` is the pivot of an empty row.
    pub fn new(a: &Csr, stand_in: f64, mut branches: Vec<Branch>) -> Self {
        let (sides, mut slots) = (branches[0].triangles.len(), memory::filled(branches[0].pivots, NONE));
        let number = |side: usize| {
            let mut numbering = Numbering { place: memory::filled(a.rows(), NONE), unknown: Vec::new() };
            branches.iter_mut().for_each(|branch| branch.number(side, &mut numbering, &mut slots));
            numbering
        };
        let numberings: Vec<_> = (0..sides).map(number).collect();
        let total = |count: fn(&Branch) -> usize| branches.iter().map(count).sum();
        let lone = a.rows() - total(|branch| branch.pivots);
        let inverse = |i: usize| Some(1.0 / a.get(i, i)).filter(|inverse| inverse.is_finite());
        let empty = (0..a.rows()).filter(|&i| numberings[0].place[i] == NONE && inverse(i).is_none()).count();
        Self {
            numberings,
            lone: parallel::tabulate(if lone > 0 { a.rows() } else { 0 }, |i| inverse(i).unwrap_or(stand_in)),
            symmetric: sides == 1,
            entries: lone + total(|branch| branch.triangles.iter().map(|triangle| triangle.values.len()).sum()),
            delayed: total(|branch| branch.delayed),
            null: empty + total(|branch| branch.null),
            branches,
        }
    }

    /// Solves with the matrix whose equilibrated form was factored, or with its transpose.
    pub fn solve(&self, scaling: &Scaling, transposed: bool, b: &Panel, x: &mut Panel) {
        let (width, b, trunk) = (b.width(), b.values::<f64>(), &self.branches[0]);
        let (mut first, mut second) = ((0, &scaling.rows), (self.numberings.len() - 1, &scaling.columns));
        if transposed {
            std::mem::swap(&mut first, &mut second);
        }
        let unknown = &self.numberings[first.0].unknown;
        let mut y = x.with_rows(unknown.len());
        y.fill_rows(|k, row| match unknown[k] as usize {
            _ if unknown[k] == NONE => row.fill(0.0),
            i => row.iter_mut().zip(&b[i * width..]).for_each(|(y, b)| *y = first.1[i] * b),
        });
        let (top, runs) = y.values_mut::<f64>().split_at_mut(trunk.pivots * width);
        let mut work = Panel::scratch(trunk.largest_front, STRIP, Precision::Double);
        self.solve_branches(first.0, Direction::Forward, runs, width);
        self.for_borrowed(first.0, top, runs, width, |own, copy| own.iter_mut().zip(copy).for_each(|(a, b)| *a += *b));
        trunk.solve(first.0, Direction::Forward, top, width, work.values_mut());
        trunk.solve(second.0, Direction::Backward, top, width, work.values_mut());
        self.for_borrowed(second.0, top, runs, width, |own, copy| copy.copy_from_slice(own));
        self.solve_branches(second.0, Direction::Backward, runs, width);
        let (place, y) = (&self.numberings[second.0].place, y.values::<f64>());
        x.fill_rows(|i, row| {
            let (from, factor) = match place[i] {
                NONE => (&b[i * width..], self.lone[i]),
                place => (&y[place as usize * width..], second.1[i]),
            };
            row.iter_mut().zip(from).for_each(|(x, from)| *x = factor * from);
        });
    }

    fn solve_branches(&self, side: usize, direction: Direction, mut runs: &mut [f64], width: usize) {
        let branches = &self.branches[1..];
        let mut work = Panel::scratch(branches.iter().map(|b| b.largest_front).sum(), STRIP, Precision::Double);
        let mut work = work.values_mut::<f64>();
        let tasks = branches.iter().map(|branch| {
            (branch, runs.split_off_mut(..branch.rows() * width), work.split_off_mut(..branch.largest_front * STRIP))
        });
        parallel::drain(tasks, |(branch, run, work)| {
            branch.solve(side, direction, run.unwrap_or_default(), width, work.unwrap_or_default());
        });
    }

    /// Calls `visit` with each borrowed row in the trunk and its copy in a branch.
    fn for_borrowed(
        &self,
        side: usize,
        top: &mut [f64],
        runs: &mut [f64],
        width: usize,
        visit: fn(&mut [f64], &mut [f64]),
    ) {
        let mut start = 0;
        for branch in &self.branches[1..] {
            let copies = runs[(start + branch.pivots) * width..].chunks_exact_mut(width);
            for (&row, copy) in branch.triangles[side].borrowed.iter().zip(copies) {
                visit(&mut top[row as usize * width..][..width], copy);
            }
            start += branch.rows();
        }
    }
}
