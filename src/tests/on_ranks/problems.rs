//! Test systems, and ways to cut them up.

use std::ops::Range;

use crate::kernel::random;
use crate::runtime::Ranks;
use crate::sparse::Csr;
use crate::{Flags, Matrix};

/// Flow on a square grid, with two velocities at each inner vertex and a pressure in each square of 2 x 2 cells.
#[derive(Clone, Copy, Debug, Default)]
pub struct Flow {
    /// Pressures along an edge.
    pub cells: usize,
    pub enclosed: bool,
    pub wind: f64,
    /// Added to the diagonal of A.
    pub mass: f64,
    /// The diagonal of C.
    pub stabilisation: f64,
    /// Prescribes some velocities by a penalty.
    pub penalties: bool,
    /// Numbers all velocities before the pressures, instead of line by line.
    pub by_field: bool,
}

impl Flow {
    pub fn new(cells: usize) -> Self {
        Self { cells, ..Self::default() }
    }

    pub fn matrix(self) -> Csr {
        let (side, mut entries) = (2 * self.cells, Vec::new());
        // An unknown is named by its field, its line, its place in the line and its component.
        let exists = |x: usize, y: usize| x > 0 && y > 0 && y < side && x < side + usize::from(!self.enclosed);
        for (x, y, c) in (0..2 * (side + 1).pow(2)).map(|k| (k / 2 % (side + 1), k / 2 / (side + 1), k % 2)) {
            if !exists(x, y) {
                continue;
            }
            let u = (0, y, x, c);
            let penalty = if self.penalties && y == 1 && x % 3 == 0 { 1e30 } else { 0.0 };
            entries.push((u, u, 4.0 + self.mass + penalty));
            for (x, y, sign) in [(x - 1, y, -1.0), (x + 1, y, 1.0), (x, y - 1, 0.0), (x, y + 1, 0.0)] {
                entries.extend(exists(x, y).then_some((u, (0, y, x, c), sign * self.wind - 1.0)));
            }
            // The flux through an edge of a square, by the trapezoidal rule.
            let (normal, along) = if c == 0 { (x, y) } else { (y, x) };
            for (cell, sign) in [((normal / 2).wrapping_sub(1), 1.0), (normal / 2, -1.0)] {
                for other in [(along - 1) / 2, along / 2] {
                    if normal % 2 == 0 && cell.max(other) < self.cells {
                        let p = if c == 0 { (1, 2 * other + 1, cell, 0) } else { (1, 2 * cell + 1, other, 0) };
                        entries.extend([(u, p, 0.5 * sign), (p, u, 0.5 * sign), (p, p, -self.stabilisation / 12.0)]);
                    }
                }
            }
        }
        let key = |(field, y, x, c): (usize, usize, usize, usize)| (field * usize::from(self.by_field), y, field, x, c);
        let mut keys: Vec<_> = entries.iter().map(|entry| key(entry.0)).collect();
        keys.sort_unstable();
        keys.dedup();
        let number = |unknown| keys.binary_search(&key(unknown)).unwrap();
        let (rows, (columns, values)): (Vec<_>, (Vec<_>, Vec<_>)) =
            entries.into_iter().map(|(i, j, value)| (number(i), (number(j), value))).unzip();
        Csr::clone(
            &Matrix::from_coo(keys.len(), keys.len(), &rows, &columns, &values, Flags::NONE).unwrap().snapshot().k,
        )
    }
}

/// This rank's rows. The shares are uneven, and of more than two ranks the second has none.
pub fn share(rows: usize, ranks: &Ranks) -> Range<usize> {
    let (rank, size) = ranks.place();
    let weight = |rank: usize| if rank == 1 && size > 2 { 0 } else { 10 + rank % 3 };
    let cut = |rank: usize| rows * (0..rank).map(weight).sum::<usize>() / (0..size).map(weight).sum::<usize>();
    cut(rank)..cut(rank + 1)
}

/// The arrays of some rows.
pub fn arrays(k: &Csr, rows: Range<usize>) -> (Vec<i64>, Vec<i64>, Vec<f64>) {
    let span = k.ptr[rows.start]..k.ptr[rows.end];
    let ptr = k.ptr[rows.start..=rows.end].iter().map(|&at| (at - span.start) as i64).collect();
    (ptr, k.idx[span.clone()].iter().map(|&j| j.into()).collect(), k.val[span].to_vec())
}

pub fn spread(k: &Csr, ranks: &Ranks) -> Matrix {
    let rows = share(k.rows(), ranks);
    let (ptr, idx, val) = arrays(k, rows.clone());
    Matrix::from_csr_on(ranks.clone(), rows.len(), (&ptr, &idx, &val), Flags::NONE).unwrap()
}

pub fn noise(seed: u64, rows: Range<usize>) -> Vec<f64> {
    rows.map(|i| random::noise(seed, i as u64)).collect()
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}
