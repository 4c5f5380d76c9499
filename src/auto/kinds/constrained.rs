//! Flow and other problems with constraints: a block preconditioner (Murphy, Golub and Wathen 2000).

use crate::auto::situation::{Candidate, Situation};
use crate::detect::Storage;

pub fn recognise(situation: &Situation) -> Option<Candidate> {
    let traits = situation.traits;
    if traits.constraints == 0 || traits.storage == Storage::Callback {
        return None;
    }
    Some(Candidate::new(situation.block_recipe(), "the matrix has constraints"))
}
