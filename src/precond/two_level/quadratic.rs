//! Two levels for elements of higher order, with the whole system on the linear elements as the coarse one. Collective.
//!
//! The unknowns on the edges make a well-conditioned block (Bank and Dupont 1980), which the smoother solves. Linear
//! velocities cannot carry all the pressures. What the edges would have carried goes into the (2,2) block, as when the
//! bubbles of the MINI element are condensed (Arnold, Brezzi and Fortin 1984).

use std::sync::Arc;

use super::coarse::CoarseSolver;
use super::cycle::{CoarseLevel, Cycle};
use crate::error::{Result, refuse};
use crate::kernel::Operator;
use crate::precond::parts::Parts;
use crate::precond::schur::{inverse_diagonal, sparse_product};
use crate::runtime::{parallel, world};
use crate::sparse::Csr;
use crate::sparse::nesting::Nesting;
use crate::system::BlockSystem;

/// With a larger share of the unknowns on the coarse level, that costs about as much as a factorisation of them all.
const MOST_COARSE_SHARE: f64 = 0.6;
/// Constraints on no more than this share of the unknowns are ties, contact or supports, and not a pressure. All that they
/// touch stays on the coarse level, which then meets them exactly.
const MOST_TIED_SHARE: f64 = 0.2;
/// Smaller systems are taken whatever their elements, as nothing is lost on them.
const LEAST_REFUSED_ROWS: usize = 2000;
/// The edges' block has an inverse of about so many times that of its diagonal, on what a pressure's gradient makes.
/// Fitted to the flows and solids of `make bench`, most of which took fewer steps with 2 than with 1.
const INVERSE_OVER_DIAGONAL: f64 = 2.0;

pub fn quadratic(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    parts.require_entries()?;
    let (system, context) = (parts.system, parts.context());
    let (a, has_constraints) = (&system.a, system.sizes[1] > 0);
    if context.symmetric && has_constraints {
        refuse!(Unsupported, "precond=two_level is not definite on a matrix with constraints; use method=gmres");
    }
    let bt = system.block(0, 1);
    let is_constrained = |i: usize| (0..a.copies).any(|c| !bt.columns(i * a.copies + c).is_empty());
    let constrained = world::count((0..a.matrix.rows()).filter(|&i| is_constrained(i)).count());
    let are_ties = (constrained as f64) < MOST_TIED_SHARE * world::count(a.matrix.rows()) as f64;
    let nesting =
        Nesting::of(&a.matrix, a.labels.as_ref().map(|labels| &labels[..]), |i| are_ties && is_constrained(i));
    let rows = [a.rows(), nesting.prolong.cols * a.copies].map(|primal| world::count(primal) + system.sizes[1]);
    if rows[0] > LEAST_REFUSED_ROWS && rows[1] as f64 > MOST_COARSE_SHARE * rows[0] as f64 {
        refuse!(
            SetupFailed,
            "precond=two_level needs quadratic elements, but only {} of {} unknowns lie on edges",
            rows[0] - rows[1],
            rows[0]
        );
    }
    let restrict = nesting.prolong.transpose();
    let starts = [restrict.rows() * a.copies, system.size(1)].map(world::offsets);
    let solver = CoarseSolver::new(coarse_matrix(system, &nesting, &restrict), starts, &parts.asked.whole, &context)?;
    let level = CoarseLevel { prolong: nesting.prolong, restrict, solver, has_multipliers: has_constraints };
    Ok(Arc::new(Cycle::new(parts, level)?))
}

/// The whole coarse matrix, the same on every rank. `restrict` is the transpose of the nesting's interpolation.
fn coarse_matrix(system: &BlockSystem, nesting: &Nesting, restrict: &Csr) -> Csr {
    let (prolong, copies) = (&nesting.prolong, system.a.copies);
    let a = restrict.times_both(&system.a.matrix, prolong).repeated(copies);
    if system.sizes[1] == 0 {
        return a.gathered();
    }
    let b = system.block(1, 0).times(&prolong.repeated(copies));
    let bt = restrict.repeated(copies).times(&system.block(0, 1));
    let (inverse, factor) = (inverse_diagonal(system), if nesting.has_bubbles { 1.0 } else { INVERSE_OVER_DIAGONAL });
    let inverse = parallel::tabulate(inverse.len(), |k| if nesting.is_fine[k / copies] { inverse[k] } else { 0.0 });
    let c = system.block(1, 1).plus(-factor, &sparse_product(system, &inverse));
    let [a, bt, b, c] = [a, bt, b, c].map(Csr::gathered);
    Csr::from_blocks(&[&[Some(&a), Some(&bt)], &[Some(&b), Some(&c)]])
}
