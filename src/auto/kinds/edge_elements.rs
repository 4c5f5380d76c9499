//! Magnetostatics with edge elements and a Coulomb gauge.

use crate::auto::situation::{Candidate, Situation};
use crate::options::{Family, Recipe};

/// The preconditioner needs a gradient for every constraint, but a rank cannot see all of those on its border.
const LEAST_SHARE: f64 = 0.6;
const EXPECTED_STEPS: f64 = 40.0;

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let suits = situation.traits.constraint_kinds.gauges >= LEAST_SHARE
        && situation.can_factor_coarse_level()
        && !situation.needs_symmetry()
        && !situation.asked.precond.names_blocks();
    suits.then(|| {
        Candidate::new(Recipe::of(Family::CurlCurl), "the constraints gauge edge elements").in_steps(EXPECTED_STEPS)
    })
}
