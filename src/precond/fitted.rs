//! The Schur stand-in of `auto` for flow and elasticity: one term for each part of A.
//!
//! - Viscosity gives a matrix like the pressure mass matrix. Its diagonal is taken from B diag(A)⁻¹Bᵀ, which also knows
//!   the weak pressures in corners and the local viscosity. An attached matrix lends the couplings.
//! - Mass, from a time step, gives the inverse of a pressure Laplacian (Cahouet and Chabard 1988).
//! - Convection gives the least-squares commutator of the skew part. The commutator of all of A would need more steps
//!   on each finer mesh.

use std::sync::Arc;

use super::level::levelled;
use super::schur::{self, Commutator};
use crate::error::Result;
use crate::kernel::{Operator, Panel, Space};
use crate::options::Scope;
use crate::precond::block_solver::{self, Aim, BuildContext, MASS_LIKE_ROW_SUM};
use crate::runtime::{parallel, world};
use crate::sparse::Block;
use crate::sparse::{Csr, SparseOperator};
use crate::system::BlockSystem;

/// The mean eigenvalue that the preconditioned Schur complement is given: among those of the preconditioned A.
const MEAN_EIGENVALUE: f64 = 0.7;
/// The share of a mass matrix's couplings that took the fewest steps on Taylor-Hood elements.
const COUPLING: f64 = 0.5;
/// A term is added once it matters across the whole mesh, which these measure.
const LEAST_REYNOLDS: f64 = 5.0;
const LEAST_INERTIA: f64 = 30.0;

struct Sum {
    viscous: Arc<dyn Operator>,
    viscosity: f64,
    laplacian: Arc<dyn Operator>,
    mass: f64,
    convective: Option<Commutator>,
}

/// The inverse, and a factor for its results. `a` approximates A⁻¹.
pub fn inverse(
    system: &BlockSystem,
    a: &dyn Operator,
    scope: &Scope,
    setup: &BuildContext,
) -> Result<(Arc<dyn Operator>, f64)> {
    let given = system.attached("schur").unwrap_or_else(|mismatch| {
        scope.note(format!("ignored: {mismatch}"));
        None
    });
    let stored = system.a.implicit.is_none();
    // An attached matrix that is no mass matrix knows more than we do.
    let (matrix, complete) = match given.map(Block::new) {
        Some(given) if stored && given.row_sum_ratio() > MASS_LIKE_ROW_SUM => {
            (shaped(&schur::diagonal(system), &given.matrix), false)
        }
        Some(given) => (Csr::clone(&given.matrix), true),
        None => (Csr::from_diagonal(schur::diagonal(system)), false),
    };
    let nodes = world::count(system.a.matrix.rows()) as f64;
    let mass = Some(system.a.row_sum_ratio()).filter(|share| !complete && stored && share * nodes > LEAST_INERTIA);
    let convective = !complete && stored && !setup.symmetric && system.a.skewness() * nodes.powf(0.4) > LEAST_REYNOLDS;
    let composite = mass.is_some() || convective;

    // The key `s` goes to the Laplacian if there is one.
    let viscous = match composite {
        true => block_solver::cheap(&Block::new(matrix), setup)?,
        false => block_solver::solver(&Block::new(matrix), &scope.child("s"), setup, Aim::Rough)?,
    };
    let viscosity =
        Some(MEAN_EIGENVALUE / mean_eigenvalue(system, a, &*viscous)?).filter(|f| f.is_normal()).unwrap_or(1.0);
    let viscosity = if setup.symmetric { viscosity.abs() } else { viscosity };
    let terms = [(true, "viscosity"), (mass.is_some(), "mass"), (convective, "convection")];
    let terms: Vec<&str> = terms.into_iter().filter_map(|(present, name)| present.then_some(name)).collect();
    scope.note(format!("terms for {}; the first is multiplied by {viscosity:.2}", terms.join(", ")));
    if !composite {
        return Ok((levelled(system, a, viscous, MEAN_EIGENVALUE / viscosity)?, viscosity));
    }
    let laplacian = schur::laplacian(system, scope, setup)?;
    let convective = convective.then(|| {
        let skew = system.a.matrix.plus(-1.0, &system.a.matrix.transpose()).scaled(0.5);
        setup.record(skew.bytes(), None, 0.0);
        let skew = SparseOperator::with_precision(skew, setup.working_precision()).repeated(system.a.copies);
        Commutator::new(system, laplacian.clone(), Arc::new(skew), None, setup)
    });
    Ok((Arc::new(Sum { viscous, viscosity, laplacian, mass: mass.unwrap_or(0.0), convective }), 1.0))
}

/// The couplings of `given`, relative to its diagonal and weakened, around another diagonal.
fn shaped(diagonal: &[f64], given: &Csr) -> Csr {
    let old = given.diagonal();
    let ratio = |i: usize| Some((diagonal[i] / old[i].abs()).sqrt()).filter(|ratio| ratio.is_finite()).unwrap_or(0.0);
    let (columns, rows) = (
        parallel::tabulate(old.len(), ratio),
        parallel::tabulate(old.len(), |i| COUPLING * ratio(i) * old[i].signum()),
    );
    let rest = parallel::tabulate(old.len(), |i| diagonal[i] - rows[i] * old[i] * columns[i]);
    given.clone().rows_scaled(&rows).columns_scaled(&columns).plus(1.0, &Csr::from_diagonal(rest))
}

/// A Rayleigh quotient of `s · (B a Bᵀ + C)` for a random vector.
fn mean_eigenvalue(system: &BlockSystem, a: &dyn Operator, s: &dyn Operator) -> Result<f64> {
    let (n, noise) = (system.size(0), system.noise(6, 1));
    let r = Panel::from_fn(system.size(1), 1, |i, _| noise.values::<f64>()[n + i] / system.weight(n + i).powi(2));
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
        z.update(self.viscosity, &[(self.mass.into(), &potential)]);
        if let Some(commutator) = &self.convective {
            z.add_scaled(1.0, &self.laplacian.image(&commutator.middle(&potential)?)?);
        }
        Ok(())
    }
}
