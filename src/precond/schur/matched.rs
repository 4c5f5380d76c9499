//! The Schur stand-in for optimal control (Pearson and Wathen 2012). Collective.
//!
//! The constraints are a state equation `K y = N u`, and A has the mass matrices M and β M of the state y and the control u.
//! Then S = K M⁻¹ Kᵀ + N M⁻¹ Nᵀ / β is of fourth order, which multigrid cannot solve. The product L M⁻¹ Lᵀ with
//! L = K + M / √β matches both its terms, and is within a factor of two of it for every β.

use std::sync::Arc;

use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel};
use crate::precond::build::Purpose;
use crate::precond::parts::Parts;
use crate::runtime::{parallel, world};
use crate::sparse::{Block, Csr, SparseOperator};

/// `right · mass · left`, where the two outer ones are approximate inverses.
struct Product {
    left: Arc<dyn Operator>,
    mass: SparseOperator,
    right: Arc<dyn Operator>,
}

pub fn inverse(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    parts.require_entries()?;
    let system = parts.system;
    let (a, b, bt, c) = (system.block(0, 0), system.block(1, 0), system.block(0, 1), system.block(1, 1));
    let states = pick_states(&b, &system.positive_diagonal());
    let owners = states.transpose();
    if !world::all((0..owners.rows()).all(|k| owners.columns(k).len() <= 1)) {
        refuse!(SetupFailed, "precond.schur=matched needs a state of its own for each constraint; use simple");
    }
    let (mass, left, right) = (states.times_both(&a, &owners), b.times(&owners), states.times(&bt));

    // Lumping makes each term a diagonal matrix, which has a square root.
    let lumped = |matrix: &Csr, i: usize| matrix.values(i).iter().map(|value| value.abs()).sum::<f64>();
    let is_control = |k: usize| owners.columns(k).is_empty() && lumped(&a, k) > 0.0;
    let controls = parallel::tabulate(a.rows(), |k| if is_control(k) { lumped(&bt, k) / lumped(&a, k) } else { 0.0 });
    let controls = b.with_ghosts(&controls);
    let shift = Csr::from_diagonal(parallel::tabulate(b.rows(), |i| {
        let cost = b.row(i).map(|(k, value)| value.abs() * controls[k]).sum::<f64>() + lumped(&c, i);
        (cost * lumped(&mass, i)).sqrt().copysign(left.get(i, i))
    }));
    let is_symmetric = left.mirror_sign(&right.transpose()) == Some(1.0);
    let left = parts.solver_s(&Block::new(left.plus(1.0, &shift)), Purpose::Approximate)?;
    let right = if is_symmetric {
        left.clone()
    } else {
        parts.solver_s(&Block::new(right.plus(1.0, &shift)), Purpose::Approximate)?
    };
    parts.cost.bytes += mass.bytes();
    Ok(Arc::new(Product { left, mass: SparseOperator::new(mass), right }))
}

/// The matrix that picks each constraint's state: the unknown that it weighs on most.
fn pick_states(b: &Csr, diagonal: &[f64]) -> Csr {
    let diagonal = b.with_ghosts(diagonal);
    let weight = |&(k, value): &(usize, f64)| value * value / diagonal[k];
    let state = |i: usize| b.row(i).max_by(|x, y| weight(x).total_cmp(&weight(y))).map(|(k, _)| (k, 1.0));
    Csr::from_rows(b.rows(), b.cols, |i| state(i).into_iter()).with_halo_of(b)
}

impl Operator for Product {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        self.right.apply(&self.mass.times(&self.left.image(r)?), z)
    }
}
