//! The constraint preconditioner `[G Bᵀ; εB −εC]` (Orban 2008; with G = I, Taherian and Toutounian 2022).

use std::sync::Arc;

use super::build::Purpose;
use super::parts::Parts;
use crate::error::{Result, refuse};
use crate::input::Attachment;
use crate::kernel::{Operator, Panel, Projector};
use crate::options::{ConstraintG, Parameter};
use crate::runtime::{memory, world};
use crate::sparse::{Block, Csr, SparseOperator};

/// Applies the inverse of the preconditioner.
struct Constraint {
    epsilon: f64,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    stabilised: bool,
    /// G⁻¹, if G is diagonal.
    inverse_g: Option<SparseOperator>,
    /// Then it solves with B G⁻¹ Bᵀ + C, and otherwise with the whole symmetric form.
    solver: Arc<dyn Operator>,
}

fn matrix_g(parts: &mut Parts) -> Result<Csr> {
    let system = parts.system;
    let attached = system.attached(Attachment::G)?;
    let default = if attached.is_some() { ConstraintG::Given } else { ConstraintG::Identity };
    Ok(match *parts.settled.g.insert(parts.asked.g.unwrap_or(default)) {
        ConstraintG::Identity => Csr::scaled_identity(system.size(0), 1.0),
        ConstraintG::Diagonal => Csr::from_diagonal(system.positive_diagonal()),
        ConstraintG::Symmetric => {
            parts.require_entries()?;
            let a = system.a.whole();
            a.plus(1.0, &a.transpose()).scaled(0.5)
        }
        ConstraintG::Given => match attached {
            Some(g) => g,
            None => refuse!(
                Unsupported,
                "precond.g=given needs a matrix in the role g; attach one, or use identity, diagonal or symmetric"
            ),
        },
    })
}

pub fn constraint(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let system = parts.system;
    let (g, b, bt) = (matrix_g(parts)?, system.block(1, 0), system.block(0, 1));
    let minus_c = system.block(1, 1).shifted(-parts.given(Parameter::Delta).unwrap_or(0.0));
    let inverse = memory::collect(g.diagonal().into_iter().map(f64::recip));
    let (inverse_g, solver) = if g.is_diagonal() && world::all(inverse.iter().all(|entry| entry.is_finite())) {
        let schur = Csr::clone(&b).columns_scaled(&inverse).times(&bt).plus(-1.0, &minus_c);
        (Some(SparseOperator::diagonal(inverse)), parts.solver_s(&Block::new(schur), Purpose::Exact)?)
    } else {
        parts.require_one_rank()?;
        let whole = Csr::from_blocks(&[&[Some(&g), Some(&bt)], &[Some(&b), Some(&minus_c)]]);
        (None, parts.solver_a(&Block::new(whole), Purpose::Exact)?)
    };
    Ok(Arc::new(Constraint {
        epsilon: system.signs[1],
        b: system.product(1, 0),
        bt: system.product(0, 1),
        stabilised: system.has_block(1, 1),
        inverse_g,
        solver,
    }))
}

impl Constraint {
    /// (R₁, ε R₂).
    fn with_sign(&self, r: &Panel) -> Panel<'static> {
        let mut signed = r.duplicate();
        signed.split_mut(self.bt.rows()).1.scale(self.epsilon);
        signed
    }
}

impl Operator for Constraint {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let n = self.bt.rows();
        let Some(inverse_g) = &self.inverse_g else { return self.solver.apply(&self.with_sign(r), z) };
        let ((r1, r2), (mut z1, mut z2)) = (r.split(n), z.split_mut(n));
        inverse_g.set(&r1, &mut z1);
        self.solver.apply(&self.b.added_to(&r2, -self.epsilon, &z1), &mut z2)?;
        z2.scale(-self.epsilon);
        inverse_g.set(&self.bt.added_to(&r1, -1.0, &z2), &mut z1);
        Ok(())
    }

    /// Without its sign the preconditioner is symmetric.
    fn apply_transposed(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        self.apply(&self.with_sign(r), z)?;
        z.split_mut(self.bt.rows()).1.scale(self.epsilon);
        Ok(())
    }

    fn projector(&self) -> Option<Projector<'_>> {
        let inverse_g = self.inverse_g.as_ref().map(|inverse| inverse as &dyn Operator);
        Some(Projector { primal: self.bt.rows(), bt: &*self.bt, inverse_g, stabilised: self.stabilised })
    }
}
