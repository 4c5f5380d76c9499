//! Diffusion, elasticity and other problems without constraints: one block, with CG if it may be definite.

use crate::auto::situation::{Candidate, Situation};
use crate::detect::Storage;
use crate::options::{Family, Recipe};

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let traits = situation.traits;
    if traits.constraints > 0 || traits.storage == Storage::Callback {
        return None;
    }
    if let method @ Some(_) = situation.method_if_definite() {
        let recipe = Recipe { method, ..Recipe::of(Family::BlockDiagonal) };
        return Some(Candidate::new(recipe, "the matrix is symmetric and has no constraints"));
    }
    Some(Candidate::new(situation.block_recipe(), "the matrix has no constraints"))
}
