//! P_{ε,α,Q} = [A Bᵀ; εB αQ] (Badahmane 2019, chapter 1), with the (2,2) block of K added to αQ.

use std::sync::Arc;

use super::schur;
use crate::error::{Result, refuse};
use crate::inner::{self, Aim, Setup};
use crate::kernel::{Operator, Panel, memory, world};
use crate::options::Scope;
use crate::sparse::{Csr, Multiplier};
use crate::system::{Block, System};

/// `[A Bᵀ; εB D]` for a diagonal D, by elimination of the second block.
struct Augmented {
    epsilon: f64,
    b: Arc<Multiplier>,
    bt: Arc<Multiplier>,
    inverse_d: Multiplier,
    /// Solves with A − ε Bᵀ D⁻¹ B.
    reduced: Arc<dyn Operator>,
}

pub fn build(system: &System, scope: &Scope, setup: &Setup) -> Result<Arc<dyn Operator>> {
    let epsilon = system.signs[1];
    if setup.symmetric && epsilon < 0.0 {
        refuse!(
            Unsupported,
            "precond=augmented is symmetric only for constraint rows +B, and these are −B; use method=gmres or precond=block_diagonal"
        );
    }
    if system.a.implicit.is_some() {
        refuse!(
            Unsupported,
            "precond=augmented needs the entries of A, which is a callback; use precond=block_triangular"
        );
    }
    let q = system.attached("q")?.unwrap_or_else(|| Csr::scaled_identity(system.size(1), 1.0));
    let alpha = scope.real_or("alpha", || {
        let size =
            world::max(schur::diagonal(system).iter().zip(q.diagonal()).fold(0.0, |size: f64, (s, q)| size.max(s / q)));
        size * if setup.symmetric { 20.0 } else { 1e-3 }
    });
    let d = q.scaled(alpha).plus(epsilon, &system.block(1, 1));
    let (a, b, bt) = (system.block(0, 0), system.block(1, 0), system.block(0, 1));
    if !d.is_diagonal() {
        let p = Csr::from_blocks(&[&[Some(&a), Some(&bt)], &[Some(&Csr::clone(&b).scaled(epsilon)), Some(&d)]]);
        return inner::solver(&Block::new(p), &scope.child("a"), setup, Aim::Exact);
    }
    let inverse_d = memory::collect(d.diagonal().into_iter().map(f64::recip));
    let reduced = a.plus(-epsilon, &bt.times(&Csr::clone(&b).rows_scaled(&inverse_d)));
    Ok(Arc::new(Augmented {
        epsilon,
        b: system.product(1, 0),
        bt: system.product(0, 1),
        inverse_d: Multiplier::diagonal(inverse_d),
        reduced: inner::solver(&Block::new(reduced), &scope.child("a"), setup, Aim::Exact)?,
    }))
}

impl Operator for Augmented {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let ((r1, r2), (mut z1, mut z2)) = (r.split(self.bt.rows()), z.split_mut(self.bt.rows()));
        self.inverse_d.set(&r2, &mut z2);
        self.reduced.apply(&self.bt.added_to(&r1, -1.0, &z2), &mut z1)?;
        self.inverse_d.add(-self.epsilon, &self.b.times(&z1), &mut z2);
        Ok(())
    }
}
