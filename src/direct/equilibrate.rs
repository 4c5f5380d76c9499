//! Scales rows and columns so that pivots can be compared with one, whatever the units.
//!
//! Unknowns are scaled one after another, each against those before it. Primal unknowns go first and get a unit
//! diagonal, and constraints follow. Scaling all rows at once would not do: it is content with a `B` of size one beside
//! an `A` of size 1e-16.

use crate::runtime::{memory, parallel};
use crate::sparse::Csr;

/// Powers of two, so that scaling rounds nothing. A symmetric matrix stays symmetric.
pub struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
    /// The sign of most diagonal entries.
    pub sign: f64,
}

/// An unknown keeps its unit diagonal beside entries up to this size.
const SLACK: f64 = 32.0;
/// A diagonal entry so far below its row may be rounding error.
const FAINT: f64 = 1e-13;

fn power_of_two(factor: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    f64::from_bits((factor.clamp(1e-300, 1e300) * std::f64::consts::SQRT_2).to_bits() & EXPONENT)
}

/// The factors of a row and its column, from the diagonal entry and the largest scaled entry of each.
fn factors(diagonal: f64, row: f64, column: f64) -> Option<(f64, f64)> {
    let root = diagonal.sqrt();
    if diagonal > 0.0 && row.max(column) <= SLACK * root {
        Some((1.0 / root, 1.0 / root))
    } else if row.sqrt() * column.sqrt() > root {
        Some((1.0 / row, 1.0 / column))
    } else if diagonal > 0.0 {
        Some(if row > column { (1.0 / row, row / diagonal) } else { (column / diagonal, 1.0 / column) })
    } else {
        (row + column > 0.0).then(|| (1.0 / (row + column), 1.0 / (row + column)))
    }
}

impl Scaling {
    pub fn of(a: &Csr, transpose: &Csr) -> Self {
        let (n, diagonal) = (a.rows(), a.diagonal());
        let beside = parallel::tabulate(n, |i| a.row(i).filter(|e| e.0 != i).fold(0.0, |m: f64, e| m.max(e.1.abs())));
        let votes: f64 = (0..n).filter(|&i| diagonal[i] != 0.0 && beside[i] > 0.0).map(|i| diagonal[i].signum()).sum();
        let sign = if votes < 0.0 { -1.0 } else { 1.0 };
        // Rows without a diagonal get a second turn, for the constraints on constraints of a double saddle point.
        let takes_turn = |i: usize, turn: usize| match turn {
            0 => beside[i] > 0.0 && sign * diagonal[i] > FAINT * beside[i],
            1 => beside[i] > 0.0 && diagonal[i] != 0.0,
            2..=4 => beside[i] > 0.0,
            _ => true,
        };
        let (mut rows, mut columns) = (memory::zeros::<f64>(n), memory::zeros::<f64>(n));
        let largest = |m: &Csr, i: usize, by: &[f64]| m.row(i).fold(0.0, |most: f64, (j, v)| most.max(v.abs() * by[j]));
        for turn in 0..6 {
            for i in (0..n).filter(|&i| takes_turn(i, turn)) {
                if rows[i] == 0.0 {
                    let alone = (turn >= 4).then(|| if beside[i] > 0.0 { 1.0 / beside[i].sqrt() } else { 1.0 });
                    let found = factors(diagonal[i].abs(), largest(a, i, &columns), largest(transpose, i, &rows));
                    if let Some((row, column)) = found.or(alone.zip(alone)) {
                        (rows[i], columns[i]) = (power_of_two(row), power_of_two(column));
                    }
                }
            }
        }
        Self { rows, columns, sign }
    }
}
