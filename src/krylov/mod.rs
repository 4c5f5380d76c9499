//! Krylov methods. Each is written once: its [`Space`] makes it global, column-wise or distributed.

mod bicgstab;
mod cg;
mod gmres;
mod minres;
mod monitor;

use crate::error::{Result, refuse};
use crate::kernel::{Identity, Operator, Panel, Space};
pub use monitor::{Goal, Monitor, Progress};

/// What a method works with.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub k: &'a dyn Operator,
    /// Applies the inverse of the preconditioner.
    pub m: &'a dyn Operator,
    pub space: Space<'a>,
    pub restart: usize,
    pub left: bool,
    /// CG and MINRES report √(rᵀM⁻¹r) in place of ‖r‖.
    pub preconditioned_norm: bool,
}

/// One run on `K X = R` from zero. It uses up `R` and overwrites `X`, which may be in a higher precision.
///
/// A run may end short of its goal, as a cycle of GMRES does. The caller then recomputes the residual and runs again.
type Run = fn(&Problem, Panel<'static>, &mut Panel, &mut Monitor) -> Result<()>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Needs {
    Nothing,
    /// A symmetric matrix and a symmetric positive definite preconditioner.
    Symmetric,
    /// As [`Self::Symmetric`], and a definite matrix.
    Definite,
}

pub struct Method {
    pub name: &'static str,
    run: Run,
    pub needs: Needs,
    /// Work panels, apart from a basis.
    pub panels: usize,
    /// Panels added by each step up to a restart; zero for a short recurrence.
    pub panels_per_step: usize,
}

const fn method(name: &'static str, run: Run, needs: Needs, panels: usize, panels_per_step: usize) -> Method {
    Method { name, run, needs, panels, panels_per_step }
}

static METHODS: &[Method] = &[
    method("gmres", gmres::gmres, Needs::Nothing, 2, 1),
    method("fgmres", gmres::fgmres, Needs::Nothing, 1, 2),
    method("minres", minres::minres, Needs::Symmetric, 7, 0),
    method("cg", cg::cg, Needs::Definite, 3, 0),
    method("bicgstab", bicgstab::bicgstab, Needs::Nothing, 7, 0),
];

impl Method {
    pub fn named(name: &str) -> Result<&'static Self> {
        match METHODS.iter().find(|method| method.name == name) {
            Some(method) => Ok(method),
            None => refuse!(Unsupported, "{name} cannot be used here"),
        }
    }

    /// Whether the option `side` means anything to it.
    pub fn has_sides(&self) -> bool {
        self.needs == Needs::Nothing
    }

    pub fn run(&self, problem: &Problem, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
        if !problem.left {
            return (self.run)(problem, r, x, monitor);
        }
        let (k, z) = (&Preconditioned(problem), problem.m.image(&r)?);
        drop(r);
        (self.run)(&Problem { k, m: &Identity, space: problem.space.unweighted(), ..*problem }, z, x, monitor)
    }
}

/// `M⁻¹ K`.
struct Preconditioned<'a>(&'a Problem<'a>);

impl Operator for Preconditioned<'_> {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        self.0.m.apply(&self.0.k.image(x)?, y)
    }
}
