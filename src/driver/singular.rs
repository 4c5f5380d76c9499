//! Finds null vectors with the solver itself: for a random V and a solution of K Z = K V, they make up V − Z.

use super::prepared::PreparedSolver;
use crate::error::Result;
use crate::kernel::{Operator, Panel, Precision, Scalars, Space};
use crate::krylov::{Goal, Monitor};
use crate::runtime::{parallel, world};

/// Bounds the memory, as each vector found this way is dense.
const MOST_VECTORS: usize = 256;
const MOST_ENTRIES: usize = 1 << 26;
const MOST_STEPS: usize = 400;

/// Adds to the session's null space, and returns the number of new vectors.
pub fn search(prepared: &mut PreparedSolver) -> Result<usize> {
    let rows = prepared.system.rows();
    let most = MOST_VECTORS.min(4 + MOST_ENTRIES / (world::max(rows as f64) as usize).max(1));
    let (mut found, mut width) = (0, 1);
    while found < most {
        let mut v = prepared.system.noise(10 + found as u64, width);
        prepared.null.right.project_out(&mut v);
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
    let (mut steps, mut last, mut first) = (0, Scalars::splat(f64::INFINITY), None);
    while steps < MOST_STEPS {
        let mut r = system.image(v)?;
        let norms = space.norm(&r);
        let first = *first.get_or_insert(norms);
        let gains = |j: usize| norms[j] < 0.3 * last[j] && norms[j] > 1e-18 * first[j];
        if !(0..v.width()).any(gains) {
            break;
        }
        let factors = Scalars::from_fn(|j| f64::from(gains(j))) / norms;
        r.scale(factors);
        let (mut monitor, mut z) = (Monitor::new(Goal::Reduction(floor.into()), MOST_STEPS - steps, None), v.like());
        prepared.run(space.weights, r.converted(prepared.precision), &mut z, &mut monitor)?;
        v.add_scaled(-Scalars::ONE / factors, &z);
        (steps, last) = (steps + monitor.steps.max(1), norms);
    }
    Ok(())
}
