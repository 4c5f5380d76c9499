//! The least-squares commutator (Elman, Howle, Shadid, Shuttleworth and Tuminaro 2006).

use std::sync::Arc;

use super::simple::inverse_diagonal;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::precond::parts::Parts;
use crate::sparse::{Csr, SparseOperator};

/// L⁻¹ (B D⁻¹ F D⁻¹ Bᵀ + C) L⁻¹ for a velocity operator F, with D = diag(A) and L = B D⁻¹ Bᵀ + C.
pub struct Commutator {
    laplacian: Arc<dyn Operator>,
    f: Arc<dyn Operator>,
    gradient: SparseOperator,
    divergence: SparseOperator,
    /// −C.
    stabilisation: Option<Arc<SparseOperator>>,
}

impl Commutator {
    /// `laplacian` approximates L⁻¹.
    pub fn new(
        parts: &mut Parts,
        laplacian: Arc<dyn Operator>,
        f: Arc<dyn Operator>,
        stabilisation: Option<Arc<SparseOperator>>,
    ) -> Self {
        let inverse = inverse_diagonal(parts.system);
        let gradient = Csr::clone(&parts.system.block(0, 1)).rows_scaled(&inverse);
        let divergence = Csr::clone(&parts.system.block(1, 0)).columns_scaled(&inverse);
        parts.cost.bytes += gradient.bytes() + divergence.bytes();
        let operator = |matrix| SparseOperator::with_precision(matrix, parts.cost.working_precision());
        Self { laplacian, f, gradient: operator(gradient), divergence: operator(divergence), stabilisation }
    }

    /// The product between the two solves.
    pub fn middle(&self, p: &Panel) -> Result<Panel<'static>> {
        let mut t = self.divergence.times(&self.f.image(&self.gradient.times(p))?);
        if let Some(minus_c) = &self.stabilisation {
            minus_c.add(-1.0, p, &mut t);
        }
        Ok(t)
    }
}

impl Operator for Commutator {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        self.laplacian.apply(r, z)?;
        self.laplacian.apply(&self.middle(z)?, z)
    }
}
