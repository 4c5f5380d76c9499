//! Solids whose rotations are not known: multigrid that finds them, where the usual one is too slow without.

use crate::amg::Modes;
use crate::auto::cost;
use crate::auto::situation::{Candidate, Situation};
use crate::detect::Storage;

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let traits = situation.traits;
    if traits.storage != Storage::Entries || traits.is_double_saddle_point || situation.asked.precond.names_blocks() {
        return None;
    }
    let mut recipe = situation.recipe_if_definite().unwrap_or_else(|| situation.block_recipe());
    recipe.precond.a.tuning.modes = Some(Modes::Adaptive);
    let price = cost::adaptive_multigrid_in_steps(traits, situation.nrhs);
    Some(Candidate { price_for_solid: Some(price), ..Candidate::new(recipe, "multigrid has to find the rotations") })
}
