//! The constraint preconditioner `[G Bᵀ; εB −εC]` (Orban 2008; with G = I, Taherian and Toutounian 2022).

use std::sync::Arc;

use super::{require_entries, require_one_rank};
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel, Projector};
use crate::options::Scope;
use crate::precond::block_solver::{self, Aim, BuildContext};
use crate::runtime::{memory, world};
use crate::sparse::Block;
use crate::sparse::{Csr, SparseOperator};
use crate::system::BlockSystem;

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

fn choose_g(system: &BlockSystem, scope: &Scope) -> Result<Csr> {
    let attached = system.attached("g")?;
    Ok(match scope.word_or("g", || if attached.is_some() { "given" } else { "identity" }).as_str() {
        "identity" => Csr::scaled_identity(system.size(0), 1.0),
        "diagonal" => Csr::from_diagonal(system.positive_diagonal()),
        "symmetric" => {
            require_entries(system, scope)?;
            let a = system.a.whole();
            a.plus(1.0, &a.transpose()).scaled(0.5)
        }
        _ => match attached {
            Some(g) => g,
            None => refuse!(
                Unsupported,
                "precond.g=given needs a matrix in the role g; attach one, or use identity, diagonal or symmetric"
            ),
        },
    })
}

pub fn build(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let (g, b, bt) = (choose_g(system, scope)?, system.block(1, 0), system.block(0, 1));
    let minus_c = system.block(1, 1).shifted(-scope.real("delta").unwrap_or_default());
    let inverse = memory::collect(g.diagonal().into_iter().map(f64::recip));
    let (inverse_g, key, matrix) = if g.is_diagonal() && world::all(inverse.iter().all(|entry| entry.is_finite())) {
        let schur = Csr::clone(&b).columns_scaled(&inverse).times(&bt).plus(-1.0, &minus_c);
        (Some(SparseOperator::diagonal(inverse)), "s", schur)
    } else {
        require_one_rank(scope)?;
        (None, "a", Csr::from_blocks(&[&[Some(&g), Some(&bt)], &[Some(&b), Some(&minus_c)]]))
    };
    Ok(Arc::new(Constraint {
        epsilon: system.signs[1],
        b: system.product(1, 0),
        bt: system.product(0, 1),
        stabilised: system.has_block(1, 1),
        inverse_g,
        solver: block_solver::solver(&Block::new(matrix), &scope.child(key), setup, Aim::Exact)?,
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
