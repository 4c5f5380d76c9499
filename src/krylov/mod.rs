//! Krylov methods. Each is written once: its [`Space`] makes it global, column-wise or distributed.

mod bicg;
mod bicgstab;
mod block_bicgstab;
mod block_cg;
mod block_gmres;
mod cg;
mod gmres;
mod gpbicg;
mod minres;
mod monitor;
mod projected;
mod stationary;
mod tfqmr;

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

/// Whether a method runs in the null space of the constraints when it has a constraint preconditioner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Projection {
    Never,
    Offered,
    Required,
}

pub struct Method {
    pub name: &'static str,
    run: Run,
    pub needs: Needs,
    pub projection: Projection,
    /// Work panels, apart from a basis.
    pub panels: usize,
    /// Panels added by each step up to a restart; zero for a short recurrence.
    pub panels_per_step: usize,
}

const fn method(name: &'static str, run: Run, needs: Needs, panels: usize, panels_per_step: usize) -> Method {
    Method { name, run, needs, projection: Projection::Never, panels, panels_per_step }
}

static METHODS: &[Method] = &[
    method("gmres", gmres::gmres, Needs::Nothing, 2, 1),
    method("fgmres", gmres::fgmres, Needs::Nothing, 1, 2),
    method("minres", minres::minres, Needs::Symmetric, 7, 0),
    method("cg", cg::cg, Needs::Definite, 3, 0),
    method("bicgstab", bicgstab::bicgstab, Needs::Nothing, 7, 0).projecting(Projection::Offered),
    method("bicg", bicg::bicg, Needs::Nothing, 5, 0).projecting(Projection::Offered),
    method("gpbicg", gpbicg::gpbicg, Needs::Nothing, 12, 0).projecting(Projection::Offered),
    method("tfqmr", tfqmr::tfqmr, Needs::Nothing, 9, 0).projecting(Projection::Offered),
    method("projected_cg", cg::cg, Needs::Nothing, 8, 0).projecting(Projection::Required),
    method("projected_bicgstab", bicgstab::bicgstab, Needs::Nothing, 12, 0).projecting(Projection::Required),
    method("projected_tfqmr", tfqmr::tfqmr, Needs::Nothing, 14, 0).projecting(Projection::Required),
    method("block_gmres", block_gmres::block_gmres, Needs::Nothing, 4, 1),
    method("block_cg", block_cg::block_cg, Needs::Definite, 5, 0),
    method("block_bicgstab", block_bicgstab::block_bicgstab, Needs::Nothing, 9, 0),
    method("stationary", stationary::stationary, Needs::Nothing, 3, 0),
];

impl Method {
    const fn projecting(self, projection: Projection) -> Self {
        Self { projection, ..self }
    }

    pub fn named(name: &str) -> Result<&'static Self> {
        match METHODS.iter().find(|method| method.name == name) {
            Some(method) => Ok(method),
            None => refuse!(Unsupported, "{name} cannot be used here"),
        }
    }

    /// Whether the option `side` means anything to it.
    pub fn has_sides(&self) -> bool {
        self.needs == Needs::Nothing && self.projection != Projection::Required
    }

    pub fn run(&self, problem: &Problem, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
        if !problem.left {
            return match (problem.m.projector(), self.projection) {
                (None, Projection::Required) => {
                    refuse!(Unsupported, "method={} needs the option precond=constraint", self.name)
                }
                (None, _) | (_, Projection::Never) => (self.run)(problem, r, x, monitor),
                (Some(projector), _) => projected::run(self.run, problem, projector, r, x, monitor),
            };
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

    fn apply_transposed(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        let mut z = x.like();
        self.0.m.apply_transposed(x, &mut z)?;
        self.0.k.apply_transposed(&z, y)
    }
}
