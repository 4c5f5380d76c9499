//! Approximate inverses of the Schur complement S = B A⁻¹ Bᵀ + C.

mod channel;
mod commutator;
mod fitted;
mod level;
mod matched;
mod simple;

use std::sync::Arc;

use self::commutator::Commutator;
pub use self::simple::{diagonal, inverse_diagonal, simple, sparse_product};
use super::build::{Purpose, Remark};
use super::parts::Parts;
use crate::detect::BlockTraits;
use crate::error::{Result, refuse};
use crate::input::Attachment;
use crate::kernel::Operator;
use crate::options::Schur;
use crate::sparse::{Block, Csr};
use crate::system::BlockSystem;

/// The approximate inverse that the recipe names, and a factor for its results. `a` approximates A⁻¹.
pub fn inverse(parts: &mut Parts, a: &dyn Operator) -> Result<(Arc<dyn Operator>, f64)> {
    let system = parts.system;
    let schur = parts.asked.schur.unwrap_or_else(|| choose(parts));
    parts.settled.schur = Some(schur);
    let inverse = match schur {
        Schur::Given => {
            let Some(given) = system.attached(Attachment::Schur)? else {
                refuse!(
                    Unsupported,
                    "precond.schur=given needs a matrix attached as schur; attach one, or use fitted, simple or lsc"
                );
            };
            parts.solver_s(&Block::new(given), Purpose::Approximate)?
        }
        Schur::Diagonal => parts.solver_s(&Block::new(Csr::from_diagonal(diagonal(system))), Purpose::Approximate)?,
        Schur::Simple => simple::inverse(parts)?,
        Schur::Lsc => {
            let laplacian = simple::inverse(parts)?;
            let stabilisation = system.has_block(1, 1).then(|| system.product(1, 1));
            Arc::new(Commutator::new(parts, laplacian, system.a.operator(), stabilisation))
        }
        Schur::Matched => matched::inverse(parts)?,
        Schur::Fitted => return fitted::inverse(parts, a),
    };
    Ok((inverse, 1.0))
}

/// The Q of the splitting methods: the attached matrix, or else [`simple`].
pub fn q_or_simple(system: &BlockSystem) -> Result<Csr> {
    Ok(system.attached(Attachment::Q)?.unwrap_or_else(|| simple(system)))
}

fn choose(parts: &mut Parts) -> Schur {
    let (system, context) = (parts.system, parts.context());
    let has_attached = system.snapshot.attached(Attachment::Schur).is_some();
    let (schur, reason) = context.choices.schur(&BlockTraits::measure(&system.a), has_attached, &context);
    parts.remark(Remark::Schur(schur, reason));
    schur
}
