//! The Schur complement on pressures that vary slowly along a pipe or a gap.
//!
//! They drive a flow that the walls hold back, as in Darcy's law. That gives the complement small eigenvalues, the more the
//! longer the channel is, and no mass matrix has them. On smooth forces A⁻¹ acts like the diagonal matrix of its row sums,
//! so B diag(A⁻¹ 1) Bᵀ has them too.

use std::sync::Arc;

use super::simple;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::precond::parts::Parts;
use crate::runtime::parallel;

/// An approximate inverse of B diag(A⁻¹ 1) Bᵀ + C. `a` approximates A⁻¹. Collective.
pub fn inverse(parts: &mut Parts, a: &dyn Operator) -> Result<Arc<dyn Operator>> {
    let (system, least) = (parts.system, simple::inverse_diagonal(parts.system));
    let flow = a.image(&Panel::from_fn(least.len(), 1, |_, _| 1.0))?;
    let flow = flow.values::<f64>();
    let mobility = parallel::tabulate(least.len(), |i| flow[i].abs().max(least[i]));
    // It is singular wherever the system is, and a factorisation would magnify those null vectors.
    parts.unnamed_multigrid(&simple::stand_in(system, simple::weighted(system, &mobility)))
}
