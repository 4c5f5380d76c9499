//! Generalised successive overrelaxation, `[A/ω 0; −B Q/τ]` (Bai, Parlett and Wang 2005).

use std::sync::Arc;

use super::build::Purpose;
use super::parameters::from_spectrum;
use super::parts::Parts;
use super::schur;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::options::Parameter::{Omega, Tau};
use crate::sparse::{Block, SparseOperator};

/// Applies the inverse of the preconditioner.
struct Gsor {
    relaxation: [f64; 2],
    epsilon: f64,
    b: Arc<SparseOperator>,
    solvers: [Arc<dyn Operator>; 2],
}

pub fn gsor(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let system = parts.system;
    let q = schur::q_or_simple(system)?;
    let relaxation = from_spectrum(parts, &q, [Omega, Tau], |least, most| {
        let (low, high) = (least.sqrt(), most.sqrt());
        [4.0 * low * high / (low + high).powi(2), 1.0 / (low * high)]
    })?;
    let solvers = [parts.solver_a(&system.a, Purpose::Exact)?, parts.solver_s(&Block::new(q), Purpose::Exact)?];
    Ok(Arc::new(Gsor { relaxation, epsilon: system.signs[1], b: system.product(1, 0), solvers }))
}

impl Operator for Gsor {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let Self { relaxation: [omega, tau], epsilon, b, solvers: [a, q] } = self;
        let n = r.rows() - b.rows();
        let ((r1, r2), (mut z1, mut z2)) = (r.split(n), z.split_mut(n));
        a.apply(&r1, &mut z1)?;
        z1.scale(*omega);
        q.apply(&b.added_to(&r2, -epsilon, &z1), &mut z2)?;
        z2.scale(-epsilon * tau);
        Ok(())
    }
}
