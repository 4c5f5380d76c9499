//! The kinds of problem that `auto` knows, one in each file.
//!
//! A kind is a function that looks at the [`Situation`] and proposes a recipe if it recognises the problem. To add one,
//! write its file and list it in [`ALL`]. If it needs a fact that is not measured yet, add that to `detect::Traits`.

mod callback;
mod constrained;
mod control;
mod double_saddle_point;
mod edge_elements;
mod quadratic;
mod solid;
mod unconstrained;

use super::situation::{Candidate, Situation};
use crate::krylov::{Method, Projection};
use crate::options::{Family, Recipe};

/// The more special kinds come first. Where several recognise a problem, their recipes are tried in this order.
pub const ALL: &[fn(&Situation) -> Option<Candidate>] = &[
    edge_elements::recognise,
    control::recognise,
    quadratic::recognise,
    double_saddle_point::recognise,
    callback::recognise,
    constrained::recognise,
    unconstrained::recognise,
    solid::recognise,
];

/// The preconditioner for a method that works with few: BiCG needs a transpose, and the projected methods project.
pub fn demanded_by_method(situation: &Situation) -> Option<Candidate> {
    let method = situation.asked.method?;
    if method != Method::Bicg && method.projection() != Projection::Required {
        return None;
    }
    let projects = method != Method::Bicg || situation.traits.constraints > 0;
    Some(Candidate::new(Recipe::of(if projects { Family::Constraint } else { Family::Ilu }), "the method asks for it"))
}
