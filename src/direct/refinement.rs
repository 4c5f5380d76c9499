//! Iterative refinement on its own, for callers who want the factorisation's answer and nothing projected out of it.

use super::solver::{Direct, largest_in_columns};
use crate::kernel::{Panel, Scalars};
use crate::sparse::SparseOperator;

/// The backward error with which factors in single precision have given what those in double would.
pub const STABLE: f64 = 1e-14;

/// A step that leaves more of the residual has reached the rounding floor, or the factors do not fit the matrix.
const LEAST_GAIN: f64 = 0.5;

/// The solution for a panel in double precision.
pub struct Refined {
    pub x: Panel<'static>,
    /// The solves after the first.
    pub steps: usize,
    /// Of the worst column, normwise, in the scaling of the factors.
    pub backward_error: f64,
    /// Likewise, relative to the right-hand side alone.
    pub residual: f64,
}

impl Direct {
    /// Refines for at most so many steps, until the backward error is below `goal`. `other` is a matrix to solve with in place
    /// of the one that was factored.
    pub fn refined(
        &self,
        other: Option<&SparseOperator>,
        transposed: bool,
        b: &Panel,
        most_steps: usize,
        goal: f64,
    ) -> Refined {
        let matrix = other.unwrap_or(&self.matrix);
        let [rows, columns] = &self.scaling;
        let (matrix, rows, columns) =
            if transposed { (matrix.transposed(), columns, rows) } else { (matrix, rows, columns) };
        let sizes = |largest: Vec<f64>| Scalars::from_fn(|j| largest.get(j).copied().unwrap_or(0.0));
        let norms = |r: &Panel| sizes(largest_in_columns(r, |i| rows[i]));

        let (mut x, load, mut steps) = (b.like(), norms(b), 0);
        self.substitute(transposed, b, &mut x);
        let scale = load + sizes(largest_in_columns(&x, |i| columns[i].recip()));
        let mut r = matrix.added_to(b, -1.0, &x);
        let (mut left, mut running) = (norms(&r), Scalars::ONE);
        while steps < most_steps {
            running = running * (left / scale).map(|error| f64::from(error > goal && error.is_finite()));
            if running == Scalars::ZERO {
                break;
            }
            let (mut correction, before) = (b.like(), left);
            self.substitute(transposed, &r, &mut correction);
            x.add_scaled(running, &correction);
            r = matrix.added_to(b, -1.0, &x);
            left = norms(&r);
            let has_harmed = running * left.zip(before, |now, before| f64::from(LEAST_GAIN * now > before));
            if has_harmed != Scalars::ZERO {
                x.add_scaled(-has_harmed, &correction);
                left = left.zip(before, f64::min);
            }
            running = running * left.zip(before, |now, before| f64::from(now < LEAST_GAIN * before));
            steps += 1;
        }
        Refined { x, steps, backward_error: (left / scale).largest(), residual: (left / load).largest() }
    }
}
