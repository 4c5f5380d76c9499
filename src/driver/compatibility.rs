//! Refuses the combinations of method, preconditioner and matrix that cannot work, and names one that can.

use crate::detect::Traits;
use crate::error::{Result, refuse};
use crate::krylov::{Method, Needs, Projection};
use crate::options::{Family, Recipe, Side};
use crate::precond::{self, BuildCost};
use crate::system::BlockSystem;

/// Refuses what no matrix could make work.
pub fn check_recipe(recipe: &Recipe, side: Side) -> Result<()> {
    if recipe.method == Some(Method::Fgmres) && side == Side::Left {
        refuse!(Unsupported, "method=fgmres preconditions from the right only; use method=gmres with side=left");
    }
    let (Some(method), Some(family)) = (recipe.method, recipe.precond.family) else { return Ok(()) };
    if method.projection() == Projection::Required && family != Family::Constraint {
        refuse!(
            Unsupported,
            "method={method} projects with its preconditioner, and precond={family} cannot; use precond=constraint"
        );
    }
    if method.needs() != Needs::Nothing && !precond::properties(family).symmetric {
        refuse!(
            Unsupported,
            "method={method} needs a symmetric positive definite preconditioner, and precond={family} is none; use method=gmres, or precond=block_diagonal"
        );
    }
    Ok(())
}

/// Refuses a matrix that lacks what `method` needs. Collective.
pub fn check_matrix(method: Method, family: Option<Family>, system: &BlockSystem, traits: &Traits) -> Result<()> {
    if method.needs() != Needs::Nothing && !system.is_symmetric() {
        refuse!(
            Unsupported,
            "method={method} needs a symmetric matrix, and this one is not; use method=gmres or bicgstab"
        );
    }
    if method == Method::ProjectedCg && !system.has_symmetric_form() {
        refuse!(
            Unsupported,
            "method={method} needs a symmetric matrix, and this one is not; use method=projected_bicgstab"
        );
    }
    let absorbs_constraints = matches!(family, Some(Family::Direct | Family::Constraint));
    if method.needs() == Needs::Definite && traits.constraints > 0 && !absorbs_constraints {
        refuse!(
            Unsupported,
            "method={method} needs a definite matrix, and this one has constraints; use method=minres or projected_cg"
        );
    }
    Ok(())
}

/// Refuses a preconditioner that has turned out to lack what `method` needs.
pub fn check_preconditioner(method: Method, cost: &BuildCost) -> Result<()> {
    if method.needs() != Needs::Nothing && cost.unsymmetric {
        refuse!(
            Unsupported,
            "method={method} needs a symmetric preconditioner, and ilu with a drop tolerance is none; use ic, or method=gmres"
        );
    }
    Ok(())
}
