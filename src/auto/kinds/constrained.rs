//! Flow and other problems with constraints: a block preconditioner (Murphy, Golub and Wathen 2000).

use crate::auto::situation::{Candidate, Situation};
use crate::detect::Storage;

/// With fluxes between cells, as in Darcy flow, B diag(A)⁻¹ Bᵀ is as good as an attached matrix.
const LEAST_FLUX_SHARE: f64 = 0.6;
const STEPS_WITH_KNOWN_SCHUR: f64 = 25.0;
/// Stokes flow takes about 30 steps, and twice as many on very flat elements.
const STOKES_STEPS: f64 = 40.0;

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let traits = situation.traits;
    if traits.constraints == 0 || traits.storage == Storage::Callback {
        return None;
    }
    let candidate = Candidate::new(situation.block_recipe(), "the matrix has constraints");
    let knows_schur_complement = traits.has_schur_matrix || traits.elements.fluxes >= LEAST_FLUX_SHARE;
    Some(if knows_schur_complement {
        candidate.in_steps(STEPS_WITH_KNOWN_SCHUR)
    } else if traits.symmetric && situation.has_laplacian() {
        candidate.in_steps(STOKES_STEPS)
    } else {
        candidate
    })
}
