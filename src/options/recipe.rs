//! A recipe says which method and which preconditioner to build, as a tree of typed choices.
//!
//! A choice that is still open is `None`. The caller's recipe is laid over a candidate of `auto`, and the builders
//! return a settled recipe: the choices that they used, with the open ones made.

use super::settings::{Recurrence, Side, Stop};
use crate::amg::{Modes, SmootherKind};
use crate::direct::{Ordering, Pivoting};
use crate::kernel::Precision;
use crate::krylov::Method;
use crate::named::named_enum;

/// The outer method and its preconditioner.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Recipe {
    pub method: Option<Method>,
    pub scalars: Option<Recurrence>,
    pub restart: Option<usize>,
    pub precision: Option<Precision>,
    /// Unknowns per node in the first field.
    pub components: Option<usize>,
    pub precond: PrecondRecipe,
}

/// The preconditioner of the whole system. Each family uses only some of the choices.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PrecondRecipe {
    pub family: Option<Family>,
    /// For a family that is one solver on the whole matrix.
    pub whole: Tuning,
    /// The solver for the block of the first field.
    pub a: BlockRecipe,
    /// The solver for the other blocks.
    pub s: BlockRecipe,
    pub schur: Option<Schur>,
    pub shape: Option<Shape>,
    pub g: Option<ConstraintG>,
    /// Indexed by [`Parameter`].
    pub parameters: [Option<f64>; 5],
}

/// The solver for one block.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BlockRecipe {
    pub solver: Option<BlockSolver>,
    pub tuning: Tuning,
    pub nested: NestedRecipe,
}

/// The choices within a [`BasicSolver`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning {
    pub drop: Option<f64>,
    pub ordering: Option<Ordering>,
    pub pivoting: Option<Pivoting>,
    pub smoother: Option<SmootherKind>,
    pub sweeps: Option<usize>,
    pub strength: Option<f64>,
    pub modes: Option<Modes>,
}

/// The choices within a Krylov method that solves a block.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NestedRecipe {
    pub precond: Option<Box<BlockRecipe>>,
    pub rtol: Option<f64>,
    pub max_iter: Option<usize>,
    pub restart: Option<usize>,
    pub scalars: Option<Recurrence>,
    pub side: Option<Side>,
    pub stop: Option<Stop>,
}

/// What solves a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockSolver {
    Basic(BasicSolver),
    Krylov(Method),
}

named_enum! {
    /// A solver that is a fixed linear operator, built from the entries of a matrix.
    pub enum BasicSolver {
        None = "none",
        Direct = "direct",
        Jacobi = "jacobi",
        Ic = "ic",
        Ilu = "ilu",
        Amg = "amg",
    }
}

named_enum! {
    /// A preconditioner for the whole system. The first six are a [`BasicSolver`] on the whole matrix.
    pub enum Family {
        None = "none",
        Direct = "direct",
        Jacobi = "jacobi",
        Ic = "ic",
        Ilu = "ilu",
        Amg = "amg",
        BlockDiagonal = "block_diagonal",
        BlockTriangular = "block_triangular",
        Augmented = "augmented",
        Regularized = "regularized",
        Lss = "lss",
        Phss = "phss",
        Ahss = "ahss",
        Gsor = "gsor",
        Hss = "hss",
        RelaxedHss = "relaxed_hss",
        Rehss = "rehss",
        RegularizedHss = "regularized_hss",
        Gmrhss = "gmrhss",
        Constraint = "constraint",
        DoubleDiagonal = "double_diagonal",
        DoubleSplitting = "double_splitting",
        DoubleTriangular = "double_triangular",
        ShiftSplitting = "shift_splitting",
        RelaxedShiftSplitting = "relaxed_shift_splitting",
        TwoLevel = "two_level",
        CurlCurl = "curl_curl",
    }
}

named_enum! {
    /// The stand-in for the Schur complement B A⁻¹ Bᵀ + C.
    pub enum Schur {
        /// The attached matrix.
        Given = "given",
        /// The diagonal of [`Self::Simple`].
        Diagonal = "diagonal",
        /// B diag(A)⁻¹ Bᵀ + C.
        Simple = "simple",
        /// The least-squares commutator.
        Lsc = "lsc",
        /// A sum of terms for the viscosity, mass and convection in A.
        Fitted = "fitted",
        /// A product of two shifted copies of the state equation, for optimal control.
        Matched = "matched",
    }
}

named_enum! {
    /// The triangle that a block triangular preconditioner keeps.
    pub enum Shape {
        Lower = "lower",
        Upper = "upper",
    }
}

named_enum! {
    /// The (1,1) block of the constraint preconditioner.
    pub enum ConstraintG {
        Given = "given",
        Identity = "identity",
        Diagonal = "diagonal",
        Symmetric = "symmetric",
    }
}

named_enum! {
    /// A number in one of the papers' preconditioners.
    pub enum Parameter {
        Alpha = "alpha",
        Beta = "beta",
        Omega = "omega",
        Tau = "tau",
        Delta = "delta",
    }
}

impl Recipe {
    /// This preconditioner, with all else open.
    pub fn of(family: Family) -> Self {
        Self { precond: PrecondRecipe { family: Some(family), ..PrecondRecipe::default() }, ..Self::default() }
    }

    /// These choices, and those of `below` where these are open.
    pub fn over(&self, below: &Self) -> Self {
        Self {
            method: self.method.or(below.method),
            scalars: self.scalars.or(below.scalars),
            restart: self.restart.or(below.restart),
            precision: self.precision.or(below.precision),
            components: self.components.or(below.components),
            precond: self.precond.over(&below.precond),
        }
    }
}

impl PrecondRecipe {
    /// Whether a part of the block preconditioner is set, which shows that the caller wants that.
    pub fn names_blocks(&self) -> bool {
        self.a.solver.is_some() || self.s.solver.is_some() || self.schur.is_some() || self.shape.is_some()
    }

    fn over(&self, below: &Self) -> Self {
        Self {
            family: self.family.or(below.family),
            whole: self.whole.over(&below.whole),
            a: self.a.over(&below.a),
            s: self.s.over(&below.s),
            schur: self.schur.or(below.schur),
            shape: self.shape.or(below.shape),
            g: self.g.or(below.g),
            parameters: std::array::from_fn(|k| self.parameters[k].or(below.parameters[k])),
        }
    }
}

impl BlockRecipe {
    /// This solver, with all else open.
    pub fn of(solver: BlockSolver) -> Self {
        Self { solver: Some(solver), ..Self::default() }
    }

    /// See [`Recipe::over`].
    pub fn over(&self, below: &Self) -> Self {
        Self {
            solver: self.solver.or(below.solver),
            tuning: self.tuning.over(&below.tuning),
            nested: self.nested.over(&below.nested),
        }
    }
}

impl Tuning {
    fn over(&self, below: &Self) -> Self {
        Self {
            drop: self.drop.or(below.drop),
            ordering: self.ordering.or(below.ordering),
            pivoting: self.pivoting.or(below.pivoting),
            smoother: self.smoother.or(below.smoother),
            sweeps: self.sweeps.or(below.sweeps),
            strength: self.strength.or(below.strength),
            modes: self.modes.or(below.modes),
        }
    }
}

impl NestedRecipe {
    /// The defaults, as the option table lists them.
    pub const RTOL: f64 = 1e-6;
    pub const MAX_ITER: usize = 500;
    pub const RESTART: usize = 30;

    fn over(&self, below: &Self) -> Self {
        let precond = match (&self.precond, &below.precond) {
            (Some(above), Some(below)) => Some(Box::new(above.over(below))),
            (above, below) => above.clone().or_else(|| below.clone()),
        };
        Self {
            precond,
            rtol: self.rtol.or(below.rtol),
            max_iter: self.max_iter.or(below.max_iter),
            restart: self.restart.or(below.restart),
            scalars: self.scalars.or(below.scalars),
            side: self.side.or(below.side),
            stop: self.stop.or(below.stop),
        }
    }
}
