//! Solids whose rotations are not known: multigrid that finds them, where the usual one is too slow without.

use crate::amg::Modes;
use crate::auto::cost;
use crate::auto::situation::{Candidate, Situation};
use crate::detect::Storage;
use crate::options::{Family, Recipe};

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let traits = situation.traits;
    if traits.storage != Storage::Entries || traits.is_double_saddle_point || situation.asked.precond.names_blocks() {
        return None;
    }
    let mut recipe = match situation.method_if_definite() {
        method @ Some(_) => Recipe { method, ..Recipe::of(Family::BlockDiagonal) },
        None => situation.block_recipe(),
    };
    recipe.precond.a.tuning.modes = Some(Modes::Adaptive);
    let price = cost::adaptive_multigrid_in_steps(traits, situation.nrhs);
    Some(Candidate { price_for_solid: Some(price), ..Candidate::new(recipe, "multigrid has to find the rotations") })
}
