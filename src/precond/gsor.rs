//! Generalised successive overrelaxation, `[A/ω 0; −B Q/τ]` (Bai, Parlett and Wang 2005).

use std::sync::Arc;

use super::parameters::from_spectrum;
use super::schur;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::options::Scope;
use crate::precond::block_solver::{self, Aim, BuildContext};
use crate::sparse::Block;
use crate::sparse::SparseOperator;
use crate::system::BlockSystem;

struct Gsor {
    relaxation: [f64; 2],
    epsilon: f64,
    b: Arc<SparseOperator>,
    solvers: [Arc<dyn Operator>; 2],
}

pub fn build(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let q = system.attached("q")?.unwrap_or_else(|| schur::simple(system));
    let relaxation = from_spectrum((system, scope, setup), &q, ["omega", "tau"], |least, most| {
        let (low, high) = (least.sqrt(), most.sqrt());
        [4.0 * low * high / (low + high).powi(2), 1.0 / (low * high)]
    })?;
    let solver = |block: &Block, key: &str| block_solver::solver(block, &scope.child(key), setup, Aim::Exact);
    let solvers = [solver(&system.a, "a")?, solver(&Block::new(q), "s")?];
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
