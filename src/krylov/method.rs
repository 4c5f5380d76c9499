//! The table of the methods, and how one is run from either side.

use super::problem::{Problem, Run};
use super::{
    Monitor, bicg, bicgstab, block_bicgstab, block_cg, block_gmres, cg, gmres, gpbicg, minres, projected, stationary,
    tfqmr,
};
use crate::error::{Result, refuse};
use crate::kernel::{Identity, Operator, Panel};
use crate::named::named_enum;

named_enum! {
    /// An iteration. The projected ones come last.
    pub enum Method {
        Gmres = "gmres",
        Fgmres = "fgmres",
        Minres = "minres",
        Cg = "cg",
        Bicg = "bicg",
        Bicgstab = "bicgstab",
        Gpbicg = "gpbicg",
        Tfqmr = "tfqmr",
        BlockGmres = "block_gmres",
        BlockCg = "block_cg",
        BlockBicgstab = "block_bicgstab",
        Stationary = "stationary",
        ProjectedCg = "projected_cg",
        ProjectedBicgstab = "projected_bicgstab",
        ProjectedTfqmr = "projected_tfqmr",
    }
}

/// What a method needs of the matrix and the preconditioner.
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

/// One row of the table.
struct Definition {
    run: Run,
    needs: Needs,
    projection: Projection,
    panels: usize,
    panels_per_step: usize,
}

impl Method {
    /// How many come before the projected ones. These can solve a block too.
    pub const UNPROJECTED: usize = Self::ProjectedCg as usize;

    fn definition(self) -> Definition {
        use Needs::{Definite, Nothing, Symmetric};
        use Projection::{Never, Offered, Required};
        let (run, needs, projection, panels, panels_per_step): (Run, _, _, _, _) = match self {
            Self::Gmres => (gmres::gmres, Nothing, Never, 2, 1),
            Self::Fgmres => (gmres::fgmres, Nothing, Never, 1, 2),
            Self::Minres => (minres::minres, Symmetric, Never, 7, 0),
            Self::Cg => (cg::cg, Definite, Never, 3, 0),
            Self::Bicg => (bicg::bicg, Nothing, Offered, 5, 0),
            Self::Bicgstab => (bicgstab::bicgstab, Nothing, Offered, 7, 0),
            Self::Gpbicg => (gpbicg::gpbicg, Nothing, Offered, 12, 0),
            Self::Tfqmr => (tfqmr::tfqmr, Nothing, Offered, 9, 0),
            Self::BlockGmres => (block_gmres::block_gmres, Nothing, Never, 4, 1),
            Self::BlockCg => (block_cg::block_cg, Definite, Never, 5, 0),
            Self::BlockBicgstab => (block_bicgstab::block_bicgstab, Nothing, Never, 9, 0),
            Self::Stationary => (stationary::stationary, Nothing, Never, 3, 0),
            Self::ProjectedCg => (cg::cg, Nothing, Required, 8, 0),
            Self::ProjectedBicgstab => (bicgstab::bicgstab, Nothing, Required, 12, 0),
            Self::ProjectedTfqmr => (tfqmr::tfqmr, Nothing, Required, 14, 0),
        };
        Definition { run, needs, projection, panels, panels_per_step }
    }

    pub fn needs(self) -> Needs {
        self.definition().needs
    }

    pub fn projection(self) -> Projection {
        self.definition().projection
    }

    /// Its work panels, apart from a basis.
    pub fn panels(self) -> usize {
        self.definition().panels
    }

    /// The panels that each step adds up to a restart; zero for a short recurrence.
    pub fn panels_per_step(self) -> usize {
        self.definition().panels_per_step
    }

    /// Whether the option `restart` means anything to it.
    pub fn has_basis(self) -> bool {
        self.panels_per_step() > 0
    }

    /// Whether the option `side` means anything to it.
    pub fn has_sides(self) -> bool {
        self.needs() == Needs::Nothing && self.projection() != Projection::Required
    }

    /// One [`Run`]. Collective.
    pub fn run(self, problem: &Problem, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
        let Definition { run, projection, .. } = self.definition();
        if problem.left {
            let (k, z) = (&Preconditioned(problem), problem.m.image(&r)?);
            drop(r);
            return run(&Problem { k, m: &Identity, space: problem.space.unweighted(), ..*problem }, z, x, monitor);
        }
        match (problem.m.projector(), projection) {
            (None, Projection::Required) => refuse!(Unsupported, "method={self} needs the option precond=constraint"),
            (None, Projection::Offered) | (_, Projection::Never) => run(problem, r, x, monitor),
            (Some(projector), Projection::Offered | Projection::Required) => {
                projected::run(run, problem, projector, r, x, monitor)
            }
        }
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
