//! Block diagonal and block triangular preconditioners (Murphy, Golub and Wathen 2000; P_D and P_T in Badahmane 2019).

use std::sync::Arc;

use super::build::Purpose;
use super::parts::Parts;
use super::schur;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::options::Shape;
use crate::sparse::SparseOperator;

/// Which blocks the preconditioner keeps.
enum Form {
    /// `[A 0; 0 S]`.
    Diagonal,
    /// `[A 0; εB −εS]`, with B.
    Lower(Arc<SparseOperator>),
    /// `[A Bᵀ; 0 −εS]`, with Bᵀ.
    Upper(Arc<SparseOperator>),
}

/// Applies the inverse of the preconditioner, with approximate inverses of A and S.
struct Blocks {
    n: usize,
    epsilon: f64,
    a: Arc<dyn Operator>,
    s: Arc<dyn Operator>,
    /// S⁻¹ is `s` times this.
    factor: f64,
    form: Form,
}

fn build(parts: &mut Parts, form: Form) -> Result<Arc<dyn Operator>> {
    let system = parts.system;
    let a = parts.solver_a(&system.a, Purpose::Approximate)?;
    let (s, factor) = schur::inverse(parts, &*a)?;
    Ok(Arc::new(Blocks { n: system.size(0), epsilon: system.signs[1], a, s, factor, form }))
}

pub fn diagonal(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    build(parts, Form::Diagonal)
}

pub fn triangular(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    parts.settled.shape = parts.asked.shape;
    let form = match parts.asked.shape {
        Some(Shape::Upper) => Form::Upper(parts.system.product(0, 1)),
        Some(Shape::Lower) | None => Form::Lower(parts.system.product(1, 0)),
    };
    build(parts, form)
}

impl Operator for Blocks {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let Self { n, epsilon, ref a, ref s, factor, ref form } = *self;
        let ((r1, r2), (mut z1, mut z2)) = (r.split(n), z.split_mut(n));
        let mut last = -epsilon * factor;
        match form {
            Form::Diagonal => {
                a.apply(&r1, &mut z1)?;
                s.apply(&r2, &mut z2)?;
                last = factor;
            }
            Form::Lower(b) => {
                a.apply(&r1, &mut z1)?;
                s.apply(&b.added_to(&r2, -epsilon, &z1), &mut z2)?;
            }
            Form::Upper(bt) => {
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
