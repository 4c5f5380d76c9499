//! The Schur stand-in of `auto` for flow and elasticity: one term for each part of A.
//!
//! - Viscosity gives a matrix like the pressure mass matrix. Its diagonal is taken from B diag(A)⁻¹Bᵀ, which also knows
//!   the weak pressures in corners and the local viscosity. An attached matrix lends the couplings.
//! - Mass, from a time step, gives the inverse of a pressure Laplacian (Cahouet and Chabard 1988).
//! - Convection gives the least-squares commutator of the skew part. The commutator of all of A would need more steps
//!   on each finer mesh.
//! - Without those two, the friction at the walls gives a Laplacian of its own; see [`channel`].

use std::sync::Arc;

use super::commutator::Commutator;
use super::level::levelled;
use super::{channel, simple};
use crate::detect::BlockTraits;
use crate::error::Result;
use crate::input::Attachment;
use crate::kernel::{Operator, Panel, Space};
use crate::precond::build::{Purpose, Remark};
use crate::precond::parts::Parts;
use crate::runtime::parallel;
use crate::sparse::{Block, Csr, SparseOperator};
use crate::system::BlockSystem;

/// The mean eigenvalue that the preconditioned Schur complement is given: among those of the preconditioned A.
const MEAN_EIGENVALUE: f64 = 0.7;
/// The share of a mass matrix's couplings that took the fewest steps on Taylor-Hood elements, and the same where the
/// walls' term sees to the smooth pressures.
const COUPLING: f64 = 0.5;
const COUPLING_WITH_WALLS: f64 = 0.8;
/// The stand-in for a channel is two to three times too stiff on simplices, and right on a staggered grid.
const CHANNEL_WEIGHT: f64 = 1.5;

/// The sum of the terms, each with its factor.
struct Sum {
    viscous: Arc<dyn Operator>,
    viscosity: f64,
    laplacian: Arc<dyn Operator>,
    weight: f64,
    convective: Option<Commutator>,
}

/// The inverse, and a factor for its results. `a` approximates A⁻¹.
pub fn inverse(parts: &mut Parts, a: &dyn Operator) -> Result<(Arc<dyn Operator>, f64)> {
    let (system, context) = (parts.system, parts.context());
    let attached = system.attached(Attachment::Schur).unwrap_or_else(|mismatch| {
        parts.remark(Remark::Ignored(mismatch));
        None
    });
    let attached = attached.map(Block::new);
    let a_traits = BlockTraits::measure(&system.a);
    let terms = context.choices.fitted_terms(&a_traits, attached.as_ref().map(BlockTraits::measure).as_ref(), &context);
    let matrix = match attached {
        Some(attached) if terms.attached_is_complete => attached,
        Some(attached) => {
            let coupling = if terms.walls { COUPLING_WITH_WALLS } else { COUPLING };
            Block::new(shaped(&simple::diagonal(system), &attached.matrix, coupling))
        }
        None => Block::new(Csr::from_diagonal(simple::diagonal(system))),
    };

    // The key `s` goes to the Laplacian if there is one.
    let needs_laplacian = terms.mass || terms.convection;
    let viscous =
        if needs_laplacian { parts.unnamed_solver(&matrix)? } else { parts.solver_s(&matrix, Purpose::Approximate)? };
    let mut viscosity = MEAN_EIGENVALUE / mean_eigenvalue(system, a, &*viscous)?;
    if !viscosity.is_normal() {
        viscosity = 1.0;
    } else if context.symmetric {
        viscosity = viscosity.abs();
    }
    parts.remark(Remark::Fitted(terms, viscosity));
    if !needs_laplacian {
        let viscous = levelled(system, a, viscous, MEAN_EIGENVALUE / viscosity)?;
        if !terms.walls {
            return Ok((viscous, viscosity));
        }
        let laplacian = channel::inverse(parts, a)?;
        return Ok((Arc::new(Sum { viscous, viscosity, laplacian, weight: CHANNEL_WEIGHT, convective: None }), 1.0));
    }

    let laplacian = simple::inverse(parts)?;
    let weight = if terms.mass { a_traits.row_sum_ratio } else { 0.0 };
    let convective = terms.convection.then(|| {
        let skew = system.a.matrix.plus(-1.0, &system.a.matrix.transpose()).scaled(0.5);
        parts.cost.bytes += skew.bytes();
        let skew = SparseOperator::with_precision(skew, parts.cost.working_precision()).repeated(system.a.copies);
        Commutator::new(parts, laplacian.clone(), Arc::new(skew), None)
    });
    Ok((Arc::new(Sum { viscous, viscosity, laplacian, weight, convective }), 1.0))
}

/// The couplings of `given`, relative to its diagonal and weakened, around another diagonal.
fn shaped(diagonal: &[f64], given: &Csr, coupling: f64) -> Csr {
    let old = given.diagonal();
    let ratio = |i: usize| {
        let ratio = (diagonal[i] / old[i].abs()).sqrt();
        if ratio.is_finite() { ratio } else { 0.0 }
    };
    let (columns, rows) = (
        parallel::tabulate(old.len(), ratio),
        parallel::tabulate(old.len(), |i| coupling * ratio(i) * old[i].signum()),
    );
    let rest = parallel::tabulate(old.len(), |i| diagonal[i] - rows[i] * old[i] * columns[i]);
    given.clone().rows_scaled(&rows).columns_scaled(&columns).plus(1.0, &Csr::from_diagonal(rest))
}

/// A Rayleigh quotient of `s · (B a Bᵀ + C)` for a random vector.
fn mean_eigenvalue(system: &BlockSystem, a: &dyn Operator, s: &dyn Operator) -> Result<f64> {
    let (n, noise) = (system.size(0), system.random_loads(6, 1));
    let r = noise.view(n..n + system.size(1));
    let z = s.image(&r)?;
    let mut image = system.product(1, 0).times(&a.image(&system.product(0, 1).times(&z))?);
    system.product(1, 1).add(-1.0, &z, &mut image);
    let [energy, reference] = Space::default().dots(&z, [&image, &r]);
    Ok(energy[0] / reference[0])
}

impl Operator for Sum {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let potential = self.laplacian.image(r)?;
        self.viscous.apply(r, z)?;
        z.update(self.viscosity, &[(self.weight.into(), &potential)]);
        if let Some(commutator) = &self.convective {
            z.add_scaled(1.0, &self.laplacian.image(&commutator.middle(&potential)?)?);
        }
        Ok(())
    }
}
