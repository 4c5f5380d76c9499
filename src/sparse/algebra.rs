//! Transposes, sums, products and submatrices, threaded and across ranks. On a matrix with a halo they are collective.

use super::csr::{Csr, NONE, RowSink, sort_row};
use crate::kernel::random;
use crate::runtime::{memory, parallel, world};

/// The most [`Csr::asymmetry`] of a matrix whose two triangles differ by the rounding of its assembly.
pub const SYMMETRY_TOLERANCE: f64 = 1e-11;

/// Sums contributions to one sparse row after another.
pub struct Accumulator {
    /// For each column, its sum and the number of the row that last touched it.
    slots: Vec<(f64, u32)>,
    /// The first `len` are the columns of this row.
    columns: Vec<u32>,
    len: usize,
    row: u32,
}

impl Accumulator {
    pub fn new(cols: usize) -> Self {
        Self { slots: memory::zeros(cols), columns: memory::zeros(cols), len: 0, row: 1 }
    }

    /// Adds `factor` times these entries.
    #[inline]
    pub fn add(&mut self, factor: f64, entries: impl Iterator<Item = (usize, f64)>) {
        let (slots, columns, mut len, row) = (&mut self.slots[..], &mut self.columns[..], self.len, self.row);
        for (j, value) in entries {
            let (sum, last) = &mut slots[j];
            *sum += factor * value;
            if *last != row {
                (*last, columns[len], len) = (row, j as u32, len + 1);
            }
        }
        self.len = len;
    }

    /// Hands over the row's entries in the order in which they first came, and starts the next row.
    #[inline]
    pub fn drain(&mut self, mut take: impl FnMut(usize, f64)) {
        for &j in &self.columns[..std::mem::take(&mut self.len)] {
            take(j as usize, std::mem::take(&mut self.slots[j as usize].0));
        }
        self.row += 1;
    }

    /// Makes [`Self::drain`] go by ascending column.
    pub fn sort(&mut self) {
        self.columns[..self.len].sort_unstable();
    }

    fn finish_row(&mut self, sink: &mut RowSink) {
        self.sort();
        self.drain(|j, value| sink.push(j, value));
        sink.end_row();
    }
}

/// For each number below `len`, its position in `chosen`, or [`NONE`].
pub fn positions(len: usize, chosen: &[u32]) -> Vec<u32> {
    let mut position = memory::filled(len, NONE);
    (0..).zip(chosen).for_each(|(k, &i)| position[i as usize] = k);
    position
}

impl Csr {
    pub fn transpose(&self) -> Self {
        let mut lengths = memory::zeros(self.all_cols() + 1);
        self.idx.iter().for_each(|&j| lengths[j as usize + 1] += 1);
        let mut local = Self::with_lengths(self.rows(), lengths);
        let mut next = memory::copied(&local.ptr);
        for i in 0..self.rows() {
            for (j, value) in self.row(i) {
                (local.idx[next[j]], local.val[next[j]]) = (i as u32, value);
                next[j] += 1;
            }
        }
        match &self.halo {
            Some(halo) => self.send_ghost_rows(halo, &local),
            None => local,
        }
    }

    /// `self · right`.
    pub fn times(&self, right: &Self) -> Self {
        self.times_weighted(|_| 1.0, right)
    }

    /// `self · diag(weight) · right`, where `weight` takes ghost columns too.
    pub fn times_weighted(&self, weight: impl Fn(usize) -> f64 + Sync, right: &Self) -> Self {
        assert_eq!(self.cols, right.rows());
        let right = right.with_rows_for(self);
        let product = Self::from_runs(self.rows(), right.cols, |rows, sink| {
            let mut sum = Accumulator::new(right.all_cols());
            for i in rows {
                self.row(i).for_each(|(k, a)| sum.add(a * weight(k), right.row(k)));
                sum.finish_row(sink);
            }
        });
        product.with_halo_of(&right)
    }

    /// `self · middle · right`, row by row, so that no intermediate product is stored.
    pub fn times_both(&self, middle: &Self, right: &Self) -> Self {
        let middle = middle.with_rows_for(self);
        let right = right.with_rows_for(&middle);
        let product = Self::from_runs(self.rows(), right.cols, |rows, sink| {
            let (mut half, mut sum) = (Accumulator::new(middle.all_cols()), Accumulator::new(right.all_cols()));
            for i in rows {
                self.row(i).for_each(|(k, a)| half.add(a, middle.row(k)));
                half.drain(|k, a| sum.add(a, right.row(k)));
                sum.finish_row(sink);
            }
        });
        product.with_halo_of(&right)
    }

    /// `self + factor · other`, on the union of the patterns.
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        assert_eq!((self.rows(), self.cols), (other.rows(), other.cols));
        let cols = self.cols;
        let mut ids = [self.ghost_ids(), other.ghost_ids()].concat();
        ids.sort_unstable();
        ids.dedup();
        let common = |m: &Self, j: usize| {
            if j < cols { j } else { cols + ids.partition_point(|&id| id < m.ghost_ids()[j - cols]) }
        };
        let sum = Self::from_rows(self.rows(), cols, |i| {
            let mut left = self.row(i).map(|(j, value)| (common(self, j), value)).peekable();
            let mut right = other.row(i).map(|(j, value)| (common(other, j), factor * value)).peekable();
            std::iter::from_fn(move || {
                let j = left.peek().into_iter().chain(right.peek()).map(|entry| entry.0).min()?;
                let parts = [left.next_if(|entry| entry.0 == j), right.next_if(|entry| entry.0 == j)];
                Some((j, parts.into_iter().flatten().map(|entry| entry.1).sum()))
            })
        });
        if self.halo.is_some() || other.halo.is_some() { sum.link_ghosts(&ids) } else { sum }
    }

    /// `self ⊗ I`, with an identity of order `copies`.
    pub fn repeated(&self, copies: usize) -> Self {
        let row = |i: usize| self.row(i / copies).map(move |(j, value)| (j * copies + i % copies, value));
        let whole = Self::from_rows(self.rows() * copies, self.cols * copies, row);
        let ids = self.ghost_ids().iter().flat_map(|id| (0..copies as u64).map(move |c| id * copies as u64 + c));
        if self.halo.is_some() { whole.link_ghosts(&memory::collect(ids)) } else { whole }
    }

    /// `self + shift · I`.
    pub fn shifted(&self, shift: f64) -> Self {
        self.plus(shift, &Self::scaled_identity(self.rows(), 1.0))
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        if factor != 1.0 {
            self.rewrite_rows(|_, _, val| val.iter_mut().for_each(|value| *value *= factor));
        }
        self
    }

    /// `diag(factors) · self`.
    pub fn rows_scaled(mut self, factors: &[f64]) -> Self {
        self.rewrite_rows(|i, _, val| val.iter_mut().for_each(|value| *value *= factors[i]));
        self
    }

    /// `self · diag(factors)`.
    pub fn columns_scaled(mut self, factors: &[f64]) -> Self {
        let factors = self.with_ghosts(factors);
        self.rewrite_rows(|_, idx, val| val.iter_mut().zip(idx).for_each(|(value, j)| *value *= factors[*j as usize]));
        self
    }

    /// The submatrix of these rows and columns, in the order given, without stored zeros.
    pub fn select(&self, rows: &[u32], columns: &[u32]) -> Self {
        self.submatrix(rows, columns, false)
    }

    /// The same, with or without them.
    pub fn submatrix(&self, rows: &[u32], columns: &[u32], keeps_zeros: bool) -> Self {
        let mut position = positions(self.cols, columns);
        let mut ids = Vec::new();
        if self.halo.is_some() {
            let first = world::offsets(columns.len())[world::rank()];
            let mine =
                memory::collect(position.iter().map(|&k| if k == NONE { u64::MAX } else { first + u64::from(k) }));
            ids = self.with_ghosts(&mine)[self.cols..].to_vec();
            position.extend((columns.len() as u32..).zip(&ids).map(|(k, &id)| if id == u64::MAX { NONE } else { k }));
        }
        let (position, is_wanted) = (&position[..], |&place: &u32| place != NONE);
        let wanted =
            position.iter().position(is_wanted).unwrap_or(0)..position.iter().rposition(is_wanted).map_or(0, |j| j + 1);
        let (ptr, idx, val) = self.sift(
            rows.len(),
            |k| self.span_within(rows[k] as usize, &wanted),
            |_, j, value| (position[j], (position[j] != NONE) & ((value != 0.0) | keeps_zeros)),
        );
        let mut part = Self::new(columns.len(), ptr, idx, val);
        if !columns.is_sorted() {
            part.rewrite_rows(|_, idx, val| sort_row(idx, val));
        }
        if self.halo.is_some() { part.link_ghosts(&ids) } else { part }
    }

    /// `self · x` for one vector.
    pub fn times_vector(&self, x: &[f64]) -> Vec<f64> {
        let x = self.with_ghosts(x);
        parallel::tabulate(self.rows(), |i| self.row(i).map(|(j, value)| value * x[j]).sum())
    }

    /// Whether every rank's part is free of entries. Collective.
    pub fn is_empty_on_all_ranks(&self) -> bool {
        world::all(self.nnz() == 0)
    }

    /// Collective.
    pub fn is_diagonal(&self) -> bool {
        world::all(parallel::all(self.rows(), |i| self.row(i).all(|(j, value)| j == i || value == 0.0)))
    }

    /// For each row, and then for each column, whether it has an entry that is not zero. The matrix has this `diagonal`.
    pub fn filled_lines(&self, diagonal: &[f64]) -> [Vec<bool>; 2] {
        let nonzeros = |i: usize| self.row(i).filter(|entry| entry.1 != 0.0);
        let rows = parallel::tabulate(self.rows(), |i| diagonal[i] != 0.0 || nonzeros(i).next().is_some());
        // Most columns show an entry on the diagonal, or opposite one of their row's.
        let shows_entry = |j: usize| {
            j < self.rows()
                && (diagonal[j] != 0.0 || nonzeros(j).any(|(i, _)| i < self.rows() && self.get(i, j) != 0.0))
        };
        let mut columns = parallel::tabulate(self.all_cols(), shows_entry);
        if columns.contains(&false) {
            for &j in &self.filtered(|_, j, value| !columns[j] && value != 0.0).idx {
                columns[j as usize] = true;
            }
        }
        [rows, columns]
    }

    /// How far xᵀA y is from yᵀA x for two random vectors, beside the size of the terms. `scale` has each unknown's size.
    pub fn asymmetry(&self, scale: impl Fn(usize) -> f64 + Sync) -> f64 {
        let first = self.first_id();
        let probes =
            parallel::tabulate(self.rows(), |i| [1, 2].map(|seed| random::noise(seed, first + i as u64) * scale(i)));
        let probes = self.with_ghosts(&probes);
        let parts = parallel::map_ranges(self.rows(), parallel::GRAIN, |rows| {
            let (mut sum, mut squares) = (0.0, 0.0);
            for i in rows {
                let (own, mut row_sum) = (probes[i], 0.0);
                for (j, value) in self.row(i) {
                    let term = value * (own[0] * probes[j][1] - own[1] * probes[j][0]);
                    row_sum += term;
                    squares += term * term;
                }
                sum += row_sum;
            }
            [sum, squares]
        });
        let [sum, squares] = world::sums([0, 1].map(|k| parts.iter().map(|part| part[k]).sum()));
        if sum == 0.0 { 0.0 } else { sum.abs() / squares.sqrt() }
    }

    /// The number `c`, 1 or −1, for which `self = c · otherᵀ` up to rounding, if there is one.
    pub fn mirror_sign(&self, other: &Self) -> Option<f64> {
        let largest = parallel::tabulate(self.rows(), |i| self.values(i).iter().fold(0.0, |m: f64, v| m.max(v.abs())));
        let mirror = other.transpose();
        [1.0, -1.0].into_iter().find(|&sign| {
            let difference = self.plus(-sign, &mirror);
            let small = |i: usize| difference.values(i).iter().all(|value| value.abs() <= 1e-12 * largest[i]);
            world::all(parallel::all(self.rows(), small))
        })
    }

    /// Joins a grid of blocks on one rank. Each block row and block column needs at least one block.
    pub fn from_blocks(grid: &[&[Option<&Self>]]) -> Self {
        let mut joined = Self::zero(0, 0);
        let mut starts = Vec::new();
        for k in 0..grid[0].len() {
            starts.push(joined.cols);
            joined.cols += grid.iter().find_map(|row| row[k]).map_or(0, |block| block.cols);
        }
        for blocks in grid {
            for i in 0..blocks.iter().flatten().next().map_or(0, |block| block.rows()) {
                for (block, start) in blocks.iter().zip(&starts).filter_map(|(block, start)| Some(((*block)?, start))) {
                    block.columns(i).iter().for_each(|&j| memory::push(&mut joined.idx, j + *start as u32));
                    block.values(i).iter().for_each(|&value| memory::push(&mut joined.val, value));
                }
                memory::push(&mut joined.ptr, joined.idx.len());
            }
        }
        joined
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::random::noise;

    /// Small whole numbers, so that sums are exact, and some empty rows.
    fn sample(seed: u64, rows: usize, cols: usize) -> Csr {
        let entry = move |i: usize, j: usize| (4.0 * noise(seed, (i * cols + j) as u64).powi(7)).round();
        Csr::from_rows(rows, cols, |i| {
            (0..cols).map(move |j| (j, entry(i, j))).filter(move |e| e.1 != 0.0 && i % 7 != 3)
        })
    }

    #[track_caller]
    fn expect(a: &Csr, shape: (usize, usize), entry: impl Fn(usize, usize) -> f64) {
        assert_eq!((a.rows(), a.cols), shape);
        for i in 0..a.rows() {
            (0..a.cols).for_each(|j| assert_eq!(a.get(i, j), entry(i, j), "row {i}, column {j}"));
        }
    }

    #[test]
    fn products_match_dense_ones() {
        let (a, b, c) = (sample(1, 23, 31), sample(2, 31, 17), sample(3, 17, 9));
        expect(&a.times(&b), (23, 17), |i, j| (0..31).map(|k| a.get(i, k) * b.get(k, j)).sum());
        let weighted = a.times_weighted(|k| k as f64, &b);
        expect(&weighted, (23, 17), |i, j| (0..31).map(|k| a.get(i, k) * k as f64 * b.get(k, j)).sum());
        let whole = a.times(&b).times(&c);
        expect(&a.times_both(&b, &c), (23, 9), |i, j| whole.get(i, j));
        expect(&Csr::zero(3, 0).times(&Csr::zero(0, 2)), (3, 2), |_, _| 0.0);
    }

    #[test]
    fn a_product_that_fills_up_keeps_within_its_allowance() {
        // One dense column makes a product of a million entries.
        let column = Csr::from_rows(1000, 1, |_| std::iter::once((0, 1.0)));
        let entries = |bytes: usize| {
            crate::runtime::guest::protect(|| Ok(memory::within(bytes, || column.times(&column.transpose()).nnz())))
        };
        assert_eq!(entries(30 << 20).ok(), Some(1_000_000));
        assert_eq!(entries(1 << 20).unwrap_err().status(), crate::Status::OutOfMemory);
    }

    #[test]
    fn sums_scalings_and_rearrangements() {
        let (a, b) = (sample(1, 20, 20), sample(2, 20, 20));
        let ramp: Vec<f64> = (0..20).map(f64::from).collect();
        expect(&a.transpose(), (20, 20), |i, j| a.get(j, i));
        expect(&a.plus(-2.0, &b), (20, 20), |i, j| a.get(i, j) - 2.0 * b.get(i, j));
        expect(&a.shifted(3.0), (20, 20), |i, j| a.get(i, j) + 3.0 * f64::from(i == j));
        expect(&a.clone().rows_scaled(&ramp).columns_scaled(&ramp), (20, 20), |i, j| a.get(i, j) * (i * j) as f64);
        let (rows, columns) = ([9, 3, 0], [19, 2, 11, 4, 5, 8]);
        expect(&a.select(&rows, &columns), (3, 6), |i, j| a.get(rows[i] as usize, columns[j] as usize));
        let joined = Csr::from_blocks(&[&[None, Some(&a)], &[Some(&b), None]]);
        expect(&joined, (40, 40), |i, j| f64::from(i / 20 != j / 20) * [&a, &b][i / 20].get(i % 20, j % 20));
    }

    #[test]
    fn symmetry_and_mirror_images() {
        let (a, b) = (sample(1, 20, 20).shifted(9.0), sample(2, 8, 20));
        assert!(a.asymmetry(|_| 1.0) > 1e-3 && a.plus(1.0, &a.transpose()).asymmetry(|_| 1.0) < 1e-14);
        let signs = [1.0, -1.0, 1.001].map(|factor| b.mirror_sign(&b.transpose().scaled(factor)));
        assert_eq!(signs, [Some(1.0), Some(-1.0), None]);
    }
}
