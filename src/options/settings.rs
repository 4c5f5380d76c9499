//! The options that hold whichever method runs: where a solve starts, when it ends, and what it may use.

use std::path::PathBuf;

use crate::named::named_enum;

/// The options that `auto` never changes.
#[derive(Clone, Debug)]
pub struct Settings {
    pub rtol: f64,
    pub atol: f64,
    pub max_iter: usize,
    pub side: Side,
    pub stop: Stop,
    pub scale: Scale,
    pub guess: Guess,
    pub refresh: Refresh,
    pub reuse: Reuse,
    pub threads: Option<usize>,
    pub max_memory: Option<usize>,
    pub verbose: usize,
    pub dump: Option<PathBuf>,
    /// No option sets this. Without it the solver stops where it would factor the whole matrix, for its owner to do that.
    pub may_factor: bool,
}

named_enum! {
    /// Where a nonsymmetric method applies the preconditioner.
    pub enum Side {
        Right = "right",
        Left = "left",
    }
}

named_enum! {
    /// The test that ends an iteration.
    pub enum Stop {
        /// Our own, on each column's recomputed residual.
        Column = "column",
        /// The papers' test on the whole block of residuals.
        Frobenius = "frobenius",
        /// The papers' test on the method's own estimate.
        Preconditioned = "preconditioned",
    }
}

named_enum! {
    /// Whether the method may see another system than the caller's.
    pub enum Scale {
        /// Equilibrated, perhaps renumbered, and without prescribed unknowns and null spaces.
        Auto = "auto",
        None = "none",
    }
}

named_enum! {
    /// Where an iteration starts.
    pub enum Guess {
        Zero = "zero",
        Given = "given",
    }
}

named_enum! {
    /// When new values lead to a new preconditioner.
    pub enum Refresh {
        Auto = "auto",
        Always = "always",
        Never = "never",
    }
}

named_enum! {
    /// Whether a solve learns from earlier ones.
    pub enum Reuse {
        Auto = "auto",
        None = "none",
    }
}

named_enum! {
    /// Whether the columns share the scalars of a Krylov method.
    pub enum Recurrence {
        Global = "global",
        Column = "column",
    }
}
