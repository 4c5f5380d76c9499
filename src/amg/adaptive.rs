//! Finds near-null vectors from the matrix alone (Brezina et al. 2004). Collective.
//!
//! A cycle that is applied to A x = 0 removes all but the errors that it is blind to. For classical multigrid on a solid
//! those are the bending of slender parts and the turning of stiff ones, and on each aggregate they are rotations.

use std::f64::consts::FRAC_PI_2;

use crate::error::Result;
use crate::kernel::{Operator, Panel, random};
use crate::runtime::{parallel, world};
use crate::sparse::{Block, SparseOperator};

/// On beams and plates, four took about half as many steps again.
pub const TEST_VECTORS: usize = 8;
/// A Chebyshev polynomial of this degree damps the errors of which a cycle removes at least this share. On beams, plates
/// and inclusions, it did more than twice as many plain cycles.
const DEGREE: usize = 8;
const LEAST_DAMPED: f64 = 0.1;
/// These remove the rough errors, which have most of the energy and which the polynomial only damps.
const PLAIN_CYCLES: usize = 4;
pub const TRIAL_CYCLES: usize = DEGREE + PLAIN_CYCLES;

/// The errors that `cycle` leaves on `block`, from random starts. Empty if it makes them overflow.
pub fn slow_modes(block: &Block, cycle: &dyn Operator) -> Result<Vec<Vec<f64>>> {
    let (a, first) = (&block.matrix, block.matrix.first_id());
    let (product, sizes) = (SparseOperator::new(a.clone()), a.absolute_diagonal());
    let start = |i: usize, j: usize| match sizes[i] {
        0.0 => 0.0,
        size => random::noise(j as u64, first + i as u64) / size.sqrt(),
    };
    let mut x = Panel::from_fn(a.rows(), TEST_VECTORS, start);
    let root =
        |k: usize| LEAST_DAMPED + (1.0 - LEAST_DAMPED) * (FRAC_PI_2 * (k as f64 + 0.5) / DEGREE as f64).sin().powi(2);
    for root in (0..DEGREE).map(root).chain([1.0; PLAIN_CYCLES]) {
        let correction = cycle.image(&product.times(&x))?;
        x.add_scaled(-1.0 / root, &correction);
    }
    let values = x.values::<f64>();
    if !world::all(values.iter().all(|value| value.is_finite())) {
        return Ok(Vec::new());
    }
    Ok((0..TEST_VECTORS).map(|j| parallel::tabulate(a.rows(), |i| values[i * TEST_VECTORS + j])).collect())
}
