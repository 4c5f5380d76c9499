//! Quadratic elements, for flow, solids or porous media: a smoother, and a factorisation on the linear elements within.

use crate::auto::situation::{Candidate, Situation};
use crate::options::{Family, Recipe};

/// About seven of eight unknowns of ten-node tetrahedra lie on edges. On a free surface not all of them can be told.
const LEAST_SHARE: f64 = 0.5;
const EXPECTED_STEPS: f64 = 25.0;
/// Bubbles are condensed exactly.
const BUBBLE_STEPS: f64 = 5.0;
/// Convection doubles the steps, and the coarse factors that each of them reads.
const CONVECTION_STEPS: f64 = 85.0;
/// In a plane or a thin part the coarse level has a third of the unknowns and not a sixth. Its work counts as so many steps.
const FLAT_STEPS: f64 = 120.0;
/// Plane flows are computed at Reynolds numbers where the iteration takes over a hundred steps.
const FLAT_CONVECTION_STEPS: f64 = 200.0;
/// The coarse system's factorisation costs about this share of the whole matrix's. Beyond so many steps, multigrid wins
/// on a vector Laplacian, and on a solid.
const COARSE_SHARE: f64 = 1.0 / 25.0;
const MOST_COARSE_STEPS: f64 = 80.0;
const MOST_COUPLED_COARSE_STEPS: f64 = 400.0;
/// On Oseen flow in a cube, multigrid is ahead up to a skewness of about 2.
const MOST_MULTIGRID_SKEWNESS: f64 = 1.0;

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let traits = situation.traits;
    let suits = traits.elements.nested >= LEAST_SHARE
        && traits.passes_diagonal_test
        && !traits.is_double_saddle_point
        && situation.can_factor_coarse_level();
    // Multigrid serves a vector Laplacian well and with less memory, once the Schur complement is known.
    let is_coupled = traits.elements.coupled_in_node >= LEAST_SHARE;
    if !suits
        || !is_coupled && traits.has_schur_matrix
        || situation.asked.precond.names_blocks()
        || situation.needs_symmetry() && traits.constraints > 0
    {
        return None;
    }
    let recipe = Recipe { method: situation.method_if_definite(), ..Recipe::of(Family::TwoLevel) };
    let is_flat = situation.can_factor() && (situation.factor_cost)().is_flat(traits.rows());
    // Nothing suits multigrid better than a Laplacian.
    if situation.has_laplacian() && (traits.symmetric || !is_flat && traits.skewness < MOST_MULTIGRID_SKEWNESS) {
        return None;
    }
    let steps = if traits.elements.bubbles >= LEAST_SHARE {
        BUBBLE_STEPS
    } else if is_flat && traits.symmetric {
        FLAT_STEPS
    } else if is_flat {
        FLAT_CONVECTION_STEPS
    } else if situation.is_convective() {
        CONVECTION_STEPS
    } else {
        EXPECTED_STEPS
    };
    let candidate = Candidate::new(recipe, "the elements are of higher order").in_steps(steps);
    let coarse_steps = if is_coupled { MOST_COUPLED_COARSE_STEPS } else { MOST_COARSE_STEPS };
    Some(if traits.distributed { candidate } else { candidate.up_to(coarse_steps / COARSE_SHARE) })
}
