//! Diffusion, elasticity and other problems without constraints: one block, with CG if it may be definite.

use crate::auto::situation::{Candidate, Situation};
use crate::detect::Storage;
use crate::krylov::Method;
use crate::options::{Family, Recipe, Side};

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let traits = situation.traits;
    if traits.constraints > 0 || traits.storage == Storage::Callback {
        return None;
    }
    let may_be_definite = traits.storage == Storage::Entries && traits.symmetric && traits.passes_diagonal_test;
    if may_be_definite && situation.asked.method.is_none() && situation.side == Side::Right {
        let recipe = Recipe { method: Some(Method::Cg), ..Recipe::of(Family::BlockDiagonal) };
        return Some(Candidate::new(recipe, "the matrix is symmetric and has no constraints"));
    }
    Some(Candidate::new(situation.block_recipe(), "the matrix has no constraints"))
}
