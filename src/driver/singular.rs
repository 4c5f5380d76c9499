//! Finds null vectors with the solver itself: for a random V and a solution of K Z = K V, they make up V − Z.

use super::prepared::PreparedSolver;
use crate::error::Result;
use crate::kernel::{Operator, Panel, Precision, Scalars, Space};
use crate::krylov::{self, Goal, NextRun};
use crate::runtime::{parallel, world};

/// Bounds the memory, as each vector found this way is dense.
const MOST_VECTORS: usize = 256;
const MOST_ENTRIES: usize = 1 << 26;
const MOST_STEPS: usize = 400;
/// A run must reduce K V by this factor to earn another, until K V is this far below rounding.
const LEAST_GAIN: f64 = 0.3;
const EXHAUSTED: f64 = 1e-18;

/// Adds to the session's null space, and returns the number of new vectors.
pub fn search(prepared: &mut PreparedSolver) -> Result<usize> {
    let rows = prepared.system.rows();
    let most = MOST_VECTORS.min(4 + MOST_ENTRIES / (world::max(rows as f64) as usize).max(1));
    let (mut found, mut width) = (0, 1);
    while found < most {
        let mut v = prepared.system.noise(10 + found as u64, width);
        purify(prepared, &mut v)?;
        let before = found;
        for j in 0..width {
            let values = v.values::<f64>();
            found += usize::from(
                prepared.null.offer(&prepared.system, &parallel::tabulate(rows, |i| values[i * width + j]))?,
            );
        }
        if found - before < width {
            break;
        }
        width = (4 * width).min(prepared.batch).min(16);
    }
    Ok(found)
}

/// Iterates on K V = 0 while that makes progress.
fn purify(prepared: &PreparedSolver, v: &mut Panel) -> Result<()> {
    let system = &prepared.system;
    let weights = parallel::tabulate(system.rows(), |i| system.weight(i).powi(2));
    let space = Space { global: false, weights: Some(&weights) };
    let floor = if prepared.precision == Precision::Single { 1e-5 } else { 1e-9 };
    let (mut last, mut first) = (Scalars::splat(f64::INFINITY), None);
    krylov::restart(prepared.method, &prepared.problem(space.weights), v, MOST_STEPS, |v, _| {
        prepared.null.right.project_out(v);
        let mut image = system.image(v)?;
        let norms = space.norm(&image);
        let first = *first.get_or_insert(norms);
        let gains = Scalars::from_fn(|j| f64::from(norms[j] < LEAST_GAIN * last[j] && norms[j] > EXHAUSTED * first[j]));
        if gains == Scalars::ZERO {
            return Ok(None);
        }
        last = norms;
        let factors = gains / norms;
        image.scale(-factors);
        Ok(Some(NextRun {
            residual: image.converted(prepared.precision),
            factors,
            goal: Goal::Reduction(floor.into()),
        }))
    })?;
    Ok(())
}
