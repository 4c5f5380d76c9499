//! Block diagonal and block triangular preconditioners (Murphy, Golub and Wathen 2000; P_D and P_T in Badahmane 2019).

use std::sync::Arc;

use super::schur;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::options::Scope;
use crate::precond::block_solver::{self, Aim, BuildContext};
use crate::sparse::SparseOperator;
use crate::system::BlockSystem;

enum Shape {
    /// `[A 0; 0 S]`.
    Diagonal,
    /// `[A 0; εB −εS]`, with B.
    Lower(Arc<SparseOperator>),
    /// `[A Bᵀ; 0 −εS]`, with Bᵀ.
    Upper(Arc<SparseOperator>),
}

struct Blocks {
    n: usize,
    epsilon: f64,
    a: Arc<dyn Operator>,
    s: Arc<dyn Operator>,
    /// S⁻¹ is `s` times this.
    factor: f64,
    shape: Shape,
}

fn build(system: &BlockSystem, scope: &Scope, setup: &BuildContext, shape: Shape) -> Result<Arc<dyn Operator>> {
    let a = block_solver::solver(&system.a, &scope.child("a"), setup, Aim::Rough)?;
    let (s, factor) = schur::inverse(system, &*a, scope, setup)?;
    Ok(Arc::new(Blocks { n: system.size(0), epsilon: system.signs[1], a, s, factor, shape }))
}

pub fn diagonal(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    build(system, scope, setup, Shape::Diagonal)
}

pub fn triangular(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let upper = scope.word("shape") == "upper";
    build(
        system,
        scope,
        setup,
        if upper { Shape::Upper(system.product(0, 1)) } else { Shape::Lower(system.product(1, 0)) },
    )
}

impl Operator for Blocks {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let Self { n, epsilon, ref a, ref s, factor, ref shape } = *self;
        let ((r1, r2), (mut z1, mut z2)) = (r.split(n), z.split_mut(n));
        let mut last = -epsilon * factor;
        match shape {
            Shape::Diagonal => {
                a.apply(&r1, &mut z1)?;
                s.apply(&r2, &mut z2)?;
                last = factor;
            }
            Shape::Lower(b) => {
                a.apply(&r1, &mut z1)?;
                s.apply(&b.added_to(&r2, -epsilon, &z1), &mut z2)?;
            }
            Shape::Upper(bt) => {
                s.apply(&r2, &mut z2)?;
                a.apply(&bt.added_to(&r1, -last, &z2), &mut z1)?;
            }
        }
        if last != 1.0 {
            z2.scale(last);
        }
        Ok(())
    }
}
