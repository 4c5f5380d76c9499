//! The dense product of a factorisation, `C −= L D Uᵀ` on a packed triangle, after Goto and van de Geijn (2008).
//!
//! Both factors are first copied into strips that a tile of `C` reads from end to end. The copies live in the caller's
//! memory, so running out of it is a status.

use std::ops::Range;

use super::lanes::{Vector, prefetch};
use super::simd::{LaneKernel, dispatch_lanes};
use super::{PackedColumns, Real};
use crate::runtime::{host, memory, parallel};

/// A tile has two registers in each of so many columns, which with its operands fills the 16 registers of AVX2.
const TILE_COLUMNS: usize = 6;
/// The most rows of a tile, with AVX-512 in single precision.
const MOST_TILE_ROWS: usize = 32;
/// A multiple of both. So many columns of the right factor stay in the second-level cache while the left one passes.
pub const BLOCK: usize = 96;
/// Shorter columns are updated in less time than a task takes to be stolen.
const MIN_SHARED_ROWS: usize = 4 * BLOCK;
/// The numbers that select the widest registers.
pub(super) const WIDEST: usize = 16;

/// One column of the block diagonal `D`. `below` is not zero in the first column of a 2x2 block.
#[derive(Clone, Copy, Debug)]
pub struct Pivot {
    pub diagonal: f64,
    pub below: f64,
    /// The size of its row and column at their elimination, by which it is judged null or not.
    pub size: f64,
}

/// For each column of `D`, its diagonal entry, and the other entry with its row.
#[inline(always)]
pub fn columns_of_d(pivots: &[Pivot]) -> impl Iterator<Item = (f64, f64, usize)> {
    (0..pivots.len()).map(|k| match k.checked_sub(1) {
        _ if pivots[k].below != 0.0 => (pivots[k].diagonal, pivots[k].below, k + 1),
        Some(before) if pivots[before].below != 0.0 => (pivots[k].diagonal, pivots[before].below, before),
        _ => (pivots[k].diagonal, 0.0, k),
    })
}

/// What some pivots subtract from the columns after them.
#[derive(Default)]
pub struct Update<T> {
    /// The rows of `L`, and those of `−U D`, from `first_row` on.
    left: Vec<T>,
    right: Vec<T>,
    first_row: usize,
    depth: usize,
}

impl<T: Real> Update<T> {
    /// Copies the `pivots.len()` columns of `l` and `u` from `first_pivot` on, to update the columns `targets`.
    pub fn prepare(
        &mut self,
        [l, u]: [&PackedColumns<T>; 2],
        first_pivot: usize,
        pivots: &[Pivot],
        targets: Range<usize>,
    ) {
        (self.first_row, self.depth) = (targets.start, if targets.is_empty() { 0 } else { pivots.len() });
        let (size, blocks) = (BLOCK * self.depth, (l.order - targets.start).div_ceil(BLOCK));
        if size == 0 {
            return;
        }
        if self.left.len() < blocks * size {
            (self.left, self.right) = (Vec::new(), Vec::new());
            (self.left, self.right) = (memory::zeros(2 * blocks * size), memory::zeros(2 * blocks * size));
        }
        let tasks = self.left.chunks_mut(size).zip(self.right.chunks_mut(size)).take(blocks).enumerate();
        parallel::drain(tasks, |(block, (left, right))| {
            let first = targets.start + block * BLOCK;
            let (rows, columns) = (first..l.order.min(first + BLOCK), first..targets.end.clamp(first, first + BLOCK));
            let _flushing = host::flush_denormals();
            dispatch_lanes::<T, WIDEST, _>(CopyBlock { l, u, first_pivot, pivots, rows, columns, left, right });
        });
    }

    /// [`Self::apply`] for a few long columns that other work waits for. Idle threads may take a part.
    pub fn apply_shared(&self, mut target: PackedColumns<T>) {
        // With two threads the other is seldom idle, and each part reads the whole left factor again.
        if parallel::threads() <= 2 || target.order - target.range.start < MIN_SHARED_ROWS {
            return self.apply(target);
        }
        let mut parts = Vec::new();
        while !target.range.is_empty() {
            let end = target.range.start + 2 * TILE_COLUMNS;
            let part;
            (part, target) = target.split_at(end);
            parts.push(part);
        }
        parallel::drain(parts.into_iter(), |part| self.apply(part));
    }

    /// Updates some of the columns that it was prepared for.
    pub fn apply(&self, target: PackedColumns<T>) {
        if self.depth > 0 && !target.range.is_empty() {
            let _flushing = host::flush_denormals();
            dispatch_lanes::<T, WIDEST, _>(Apply { update: self, target });
        }
    }
}

/// One task of [`Update::prepare`].
struct CopyBlock<'a, T> {
    l: &'a PackedColumns<'a, T>,
    u: &'a PackedColumns<'a, T>,
    first_pivot: usize,
    pivots: &'a [Pivot],
    rows: Range<usize>,
    columns: Range<usize>,
    left: &'a mut [T],
    right: &'a mut [T],
}

impl<T: Real> LaneKernel<T> for CopyBlock<'_, T> {
    /// The last strips may be padded with whatever was there, as the rows and columns beyond are never stored.
    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { l, u, first_pivot, pivots, rows, columns, left, right } = self;
        let (depth, height) = (pivots.len(), 2 * V::LANES);
        let mut mixed = [T::ZERO; BLOCK];
        for (k, (diagonal, beside, other)) in columns_of_d(pivots).enumerate() {
            let (j, other) = (first_pivot + k, first_pivot + other);
            let mut strips = l.column(j)[rows.start - j..rows.end - j].chunks_exact(height);
            let mut place = k * height;
            for strip in &mut strips {
                left[place..][..height].copy_from_slice(strip);
                place += depth * height;
            }
            let rest = strips.remainder();
            if !rest.is_empty() {
                left[place..][..rest.len()].copy_from_slice(rest);
            }

            let (diagonal, beside) = (T::from_f64(-diagonal), T::from_f64(-beside));
            let own = &u.column(j)[columns.start - j..columns.end - j];
            let partner = &u.column(other)[columns.start - other..columns.end - other];
            for ((mixed, &own), &partner) in mixed.iter_mut().zip(own).zip(partner) {
                *mixed = diagonal * own + beside * partner;
            }
            let groups = &mixed.as_chunks::<TILE_COLUMNS>().0[..columns.len().div_ceil(TILE_COLUMNS)];
            for (g, group) in groups.iter().enumerate() {
                right[(g * depth + k) * TILE_COLUMNS..][..TILE_COLUMNS].copy_from_slice(group);
            }
        }
    }
}

/// The loop of [`Update::apply`].
struct Apply<'a, T> {
    update: &'a Update<T>,
    target: PackedColumns<'a, T>,
}

impl<T: Real> LaneKernel<T> for Apply<'_, T> {
    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { update: &Update { ref left, ref right, first_row, depth }, mut target } = self;
        let (height, order, columns) = (2 * V::LANES, target.order, target.range.clone());
        let aligned = |index: usize, step: usize| index - (index - first_row) % step;
        for block in (aligned(columns.start, TILE_COLUMNS)..columns.end).step_by(BLOCK) {
            for i in (aligned(block, height)..order).step_by(height) {
                let strip = &left[(i - first_row) * depth..][..height * depth];
                for j in (block..columns.end.min(block + BLOCK).min(i + height)).step_by(TILE_COLUMNS) {
                    let group = &right[(j - first_row) * depth..][..TILE_COLUMNS * depth];
                    let is_inside =
                        j >= columns.start && j + TILE_COLUMNS <= columns.end.min(i + 1) && i + height <= order;
                    if is_inside {
                        add_whole_tile::<T, V>(strip, group, &mut target, i, j);
                    } else {
                        add_cut_tile::<T, V>(product::<T, V>(strip, group), &mut target, i, j);
                    }
                }
            }
        }
    }
}

/// A strip of the left factor times a group of the right one.
#[inline(always)]
fn product<T: Real, V: Vector<T>>(strip: &[T], group: &[T]) -> [[V; 2]; TILE_COLUMNS] {
    let mut tile = [[V::splat(T::ZERO); 2]; TILE_COLUMNS];
    for (rows, weights) in strip.chunks_exact(2 * V::LANES).zip(group.as_chunks::<TILE_COLUMNS>().0) {
        let (upper, lower) = (V::read(rows), V::read(&rows[V::LANES..]));
        for c in 0..TILE_COLUMNS {
            let weight = V::splat(weights[c]);
            tile[c] = [weight.fma(upper, tile[c][0]), weight.fma(lower, tile[c][1])];
        }
    }
    tile
}

#[inline(always)]
fn add_whole_tile<T: Real, V: Vector<T>>(strip: &[T], group: &[T], target: &mut PackedColumns<T>, i: usize, j: usize) {
    let height = 2 * V::LANES;
    // Column `j + c` has `order − j − c` numbers, and its row `i` comes one place sooner than in the column before.
    let (length, values) = (target.order - j - 1, target.tail_mut(i, j));
    let start = |c: usize| c * length - c * c.saturating_sub(1) / 2;
    for c in 0..TILE_COLUMNS {
        prefetch(values.as_ptr().wrapping_add(start(c)));
        prefetch(values.as_ptr().wrapping_add(start(c) + height - 1));
    }
    let tile = product::<T, V>(strip, group);
    for c in 0..TILE_COLUMNS {
        let (upper, lower) = values[start(c)..][..height].split_at_mut(V::LANES);
        V::read(upper).add(tile[c][0]).write(upper);
        V::read(lower).add(tile[c][1]).write(lower);
    }
}

/// Adds the part of a tile that lies within the target.
#[inline(always)]
fn add_cut_tile<T: Real, V: Vector<T>>(
    tile: [[V; 2]; TILE_COLUMNS],
    target: &mut PackedColumns<T>,
    i: usize,
    j: usize,
) {
    let mut numbers = [[T::ZERO; MOST_TILE_ROWS]; TILE_COLUMNS];
    for c in 0..TILE_COLUMNS {
        tile[c][0].write(&mut numbers[c]);
        tile[c][1].write(&mut numbers[c][V::LANES..]);
    }
    let end = target.order.min(i + 2 * V::LANES);
    for column in j.max(target.range.start)..target.range.end.min(j + TILE_COLUMNS).min(end) {
        let first = i.max(column);
        let sums = &mut target.column_mut(column)[first - column..end - column];
        add_to::<T, V>(sums, &numbers[column - j][first - i..]);
    }
}

/// `sums += terms`, with little overhead for a few numbers.
#[inline(always)]
pub(super) fn add_to<T: Real, V: Vector<T>>(sums: &mut [T], terms: &[T]) {
    let (len, terms) = (sums.len(), &terms[..sums.len()]);
    if len < V::LANES {
        for k in 0..len.min(V::LANES) {
            sums[k] = sums[k] + terms[k];
        }
        return;
    }
    // The last register overlaps the one before, so it is read first and written last.
    let last = V::read(&sums[len - V::LANES..]).add(V::read(&terms[len - V::LANES..]));
    for (sums, terms) in sums[..len - 1].chunks_exact_mut(V::LANES).zip(terms.chunks_exact(V::LANES)) {
        V::read(sums).add(V::read(terms)).write(sums);
    }
    last.write(&mut sums[len - V::LANES..]);
}
