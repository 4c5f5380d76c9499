//! A matrix that is known only by its action. Nothing can be built from it, so the basis is long.

use crate::auto::situation::{Candidate, Situation};
use crate::detect::Storage;
use crate::options::{Family, Recipe};

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    if situation.traits.storage != Storage::Callback {
        return None;
    }
    let recipe = Recipe { restart: Some(200), ..Recipe::of(Family::None) };
    Some(Candidate::new(recipe, "only the action of the matrix is known"))
}
