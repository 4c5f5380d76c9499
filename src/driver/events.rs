//! What happened on the way to an answer, for the report.

use std::fmt::{self, Display};

use crate::error::Error;
use crate::options::Recipe;

/// Why a recipe is given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trouble {
    BrokeDown,
    Stalled,
    /// A preconditioner that was kept for new values has cost more steps than a new one would.
    TooManySteps,
    /// The forecast of the steps still needed is too high.
    TooSlow,
    /// The residual is small, but the preconditioner cannot show that the error is.
    Unconfirmed,
}

/// A change of course, or something that was reused.
#[derive(Clone, Debug)]
pub enum Event {
    KeptPreconditioner,
    KeptCoarsening,
    StartedFromHistory { vectors: usize, share: f64 },
    StartedFromBasis { vectors: usize, loads: usize },
    RecycledModes(usize),
    FactoredLate,
    Rebuilt(Trouble),
    CouldNotBuild(Box<Recipe>, Error),
    FoundNullVectors(Trouble, usize),
    MovedOn { trouble: Trouble, from: Box<Recipe>, to: Box<Recipe> },
}

impl Display for Trouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BrokeDown => "broke down",
            Self::Stalled => "stalled",
            Self::TooManySteps => "took too many steps",
            Self::Unconfirmed => "could not confirm its answer",
            Self::TooSlow => "was too slow",
        })
    }
}

impl Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::KeptPreconditioner => write!(f, "kept the preconditioner for the new values"),
            Self::KeptCoarsening => write!(f, "kept the coarsening, and computed the levels for the new values"),
            Self::StartedFromHistory { vectors, share } => {
                write!(f, "started from a combination of {vectors} earlier solutions, at a residual of {share:.0e}")
            }
            Self::StartedFromBasis { vectors, loads } => {
                write!(f, "started {loads} loads from the solutions for a basis of {vectors}")
            }
            Self::RecycledModes(count) => write!(f, "recycled {count} slow modes of earlier solves"),
            Self::FactoredLate => write!(f, "factored the matrix, as the solves so far would have paid for that"),
            Self::Rebuilt(trouble) => write!(f, "rebuilt the preconditioner, as the kept one {trouble}"),
            Self::CouldNotBuild(recipe, error) => write!(f, "could not use {recipe}: {error}"),
            Self::FoundNullVectors(trouble, count) => {
                write!(f, "the iteration {trouble}, and a search found {count} more null vectors")
            }
            Self::MovedOn { trouble, from, to } if **from == Recipe::default() => {
                write!(f, "the iteration {trouble}, so moved to {to}")
            }
            Self::MovedOn { trouble, from, to } => write!(f, "{from} {trouble}, so moved to {to}"),
        }
    }
}
