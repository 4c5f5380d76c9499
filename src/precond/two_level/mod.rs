//! Two levels for quadratic elements: a smoother on A, and a factorisation of the whole system on the linear elements.
//!
//! The unknowns on the edges make a well-conditioned block (Bank and Dupont 1980), which the smoother solves. All else is
//! in the coarse system, multipliers included. So slender parts, stiff inclusions, floating bodies and long channels,
//! which trouble multigrid and every stand-in for the Schur complement, are the factorisation's business.

mod coarse;

use std::sync::Arc;

use self::coarse::{CoarseSolver, CoarseSystem};
use super::build::{BuildCost, Remark};
use super::parts::Parts;
use crate::amg::{self, Smoother};
use crate::detect::BlockTraits;
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel, Precision, in_precision};
use crate::runtime::world;
use crate::sparse::SparseOperator;
use crate::sparse::nesting::Nesting;

/// With a larger share of the unknowns on the coarse level, that costs about as much as a factorisation of them all.
const MOST_COARSE_SHARE: f64 = 0.6;
/// Constraints on no more than this share of the unknowns are ties, contact or supports, and not a pressure. All that they
/// touch stays on the coarse level, which then meets them exactly.
const MOST_TIED_SHARE: f64 = 0.2;
/// Smaller systems are taken whatever their elements, as nothing is lost on them.
const LEAST_REFUSED_ROWS: usize = 2000;
/// The steps for one column that take as long as the set-up.
const SETUP_STEPS: f64 = 50.0;
/// The fine level's condition number over the coarse one's.
const CONDITION_RATIO: f64 = 8.0;

/// One cycle.
struct TwoLevel {
    /// The unknowns of the first field, and the components that one scalar matrix serves.
    n: usize,
    copies: usize,
    epsilon: f64,
    smoother: Box<dyn Smoother>,
    sweeps: usize,
    restrict: SparseOperator,
    prolong: SparseOperator,
    b: Arc<SparseOperator>,
    bt: Arc<SparseOperator>,
    has_constraints: bool,
    coarse: CoarseSolver,
    precision: Precision,
}

pub fn two_level(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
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
    let coarse = CoarseSystem::new(system, &nesting, &restrict).factor(&parts.asked.whole, &context)?;

    let params = context.choices.multigrid(&BlockTraits::measure(a), &parts.asked.whole, &context);
    let precision = params.precision.given(CONDITION_RATIO * coarse.condition(), 1.0);
    let (kind, smoother) = amg::smoother_for(&a.matrix, a.is_symmetric(), params.smoother, false, precision)?;
    let (asked, summary) = (parts.asked.whole, coarse.summary());
    let settled = &mut parts.settled.whole;
    (settled.smoother, settled.sweeps, settled.ordering, settled.pivoting) =
        (asked.smoother, Some(params.sweeps), asked.ordering, asked.pivoting);
    let bytes =
        a.matrix.nnz() * (4 + precision.bytes()) + 2 * restrict.bytes() + summary.entries * summary.precision.bytes();
    parts.cost.add(BuildCost::new(bytes, SETUP_STEPS, precision));
    parts.remark(Remark::TwoLevels { rows, precision, smoother: kind });
    parts.remark(Remark::Factorisation(summary));
    Ok(Arc::new(TwoLevel {
        n: system.size(0),
        copies: a.copies,
        epsilon: system.signs[1],
        smoother,
        sweeps: params.sweeps,
        restrict: SparseOperator::with_precision(restrict, precision).repeated(a.copies),
        prolong: SparseOperator::with_precision(nesting.prolong, precision).repeated(a.copies),
        b: system.product(1, 0),
        bt: system.product(0, 1),
        has_constraints,
        coarse,
        precision,
    }))
}

impl TwoLevel {
    fn cycle(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let ((r1, r2), (mut z1, mut z2)) = (r.split(self.n), z.split_mut(self.n));
        let scalar_width = r.width() * self.copies;
        let rest = amg::presmooth(
            &*self.smoother,
            self.sweeps,
            &r1.reshaped(scalar_width),
            &mut z1.reshaped_mut(scalar_width),
        )?;

        let coarse_primal = self.restrict.rows();
        let mut coarse_r = r.with_rows(coarse_primal + r2.rows());
        let (mut top, mut bottom) = coarse_r.split_mut(coarse_primal);
        self.restrict.set(&rest.reshaped(r.width()), &mut top);
        drop(rest);
        if self.has_constraints {
            bottom.assign(&[(self.epsilon.into(), &r2)]);
            self.b.add(-1.0, &z1, &mut bottom);
        }
        drop((top, bottom));
        let coarse_z = self.coarse.image(&coarse_r)?;
        let (top, bottom) = coarse_z.split(coarse_primal);
        self.prolong.add(1.0, &top, &mut z1);
        z2.copy_from(&bottom);

        let load = self.has_constraints.then(|| self.bt.added_to(&r1, -1.0, &z2));
        let load = load.as_ref().map_or_else(|| r1.reshaped(scalar_width), |load| load.reshaped(scalar_width));
        (0..self.sweeps).try_for_each(|_| self.smoother.finish(&load, &mut z1.reshaped_mut(scalar_width)))
    }
}

impl Operator for TwoLevel {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        in_precision(self.precision, r, z, |r, z| self.cycle(r, z))
    }
}
