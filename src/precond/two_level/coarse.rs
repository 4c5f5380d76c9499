//! The system on the linear elements, and its factorisation. Collective.
//!
//! Linear velocities cannot carry all the pressures. What the edges would have carried goes into the (2,2) block, as when
//! the bubbles of the MINI element are condensed (Arnold, Brezzi and Fortin 1984).

use std::sync::Arc;

use crate::direct::{self, Direct, DirectParams, DirectSummary};
use crate::error::Result;
use crate::kernel::{Operator, Panel, Precision};
use crate::options::Tuning;
use crate::precond::block_solver::direct_params;
use crate::precond::build::{BuildContext, Purpose};
use crate::precond::schur::inverse_diagonal;
use crate::runtime::{parallel, world};
use crate::sparse::Csr;
use crate::sparse::nesting::Nesting;
use crate::system::BlockSystem;

/// The edges' block has an inverse of about so many times that of its diagonal, on what a pressure's gradient makes.
/// Fitted to the flows and solids of `make bench`, most of which took fewer steps with 2 than with 1.
const INVERSE_OVER_DIAGONAL: f64 = 2.0;

/// The whole coarse matrix, the same on every rank.
pub struct CoarseSystem {
    matrix: Csr,
    /// Where each rank's unknowns of the two fields start in it.
    starts: [Vec<u64>; 2],
}

/// Solves with the coarse matrix. Every rank holds all the factors, and keeps its own rows of the result.
pub struct CoarseSolver {
    factors: Direct,
    starts: [Vec<u64>; 2],
}

impl CoarseSystem {
    /// `restrict` is the transpose of the nesting's interpolation.
    pub fn new(system: &BlockSystem, nesting: &Nesting, restrict: &Csr) -> Self {
        let (prolong, copies) = (&nesting.prolong, system.a.copies);
        let a = restrict.times_both(&system.a.matrix, prolong).repeated(copies);
        let starts = [a.rows(), system.size(1)].map(world::offsets);
        if system.sizes[1] == 0 {
            return Self { matrix: a.gathered(), starts };
        }
        let b = system.block(1, 0).times(&prolong.repeated(copies));
        let bt = restrict.repeated(copies).times(&system.block(0, 1));
        let c = system.block(1, 1).plus(-INVERSE_OVER_DIAGONAL, &edges_share(system, nesting));
        let [a, bt, b, c] = [a, bt, b, c].map(Csr::gathered);
        Self { matrix: Csr::from_blocks(&[&[Some(&a), Some(&bt)], &[Some(&b), Some(&c)]]), starts }
    }

    pub fn factor(self, asked: &Tuning, context: &BuildContext) -> Result<CoarseSolver> {
        // The cycle is only an approximation anyway, and its solves are bound by the size of the factors.
        let single_from_flops_per_entry =
            if context.precision == Some(Precision::Double) { f64::INFINITY } else { 0.0 };
        let params = DirectParams {
            refine: false,
            single_from_flops_per_entry,
            ..direct_params(asked, Purpose::Approximate, context)
        };
        Ok(CoarseSolver { factors: direct::factor(&Arc::new(self.matrix), &params)?, starts: self.starts })
    }
}

/// B diag(A)⁻¹ Bᵀ over the unknowns on the edges alone.
fn edges_share(system: &BlockSystem, nesting: &Nesting) -> Csr {
    let inverse = inverse_diagonal(system);
    let inverse =
        parallel::tabulate(inverse.len(), |k| if nesting.is_on_edge(k / system.a.copies) { inverse[k] } else { 0.0 });
    let (b, bt) = (system.block(1, 0), system.block(0, 1));
    let inverse = b.with_ghosts(&inverse);
    b.filtered(|_, k, _| inverse[k] != 0.0).times_weighted(|k| inverse[k], &bt)
}

impl CoarseSolver {
    pub fn summary(&self) -> DirectSummary {
        self.factors.summary()
    }

    /// See [`Direct::condition`].
    pub fn condition(&self) -> f64 {
        self.factors.condition()
    }
}

impl Operator for CoarseSolver {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        if !world::is_distributed() {
            return self.factors.apply(r, z);
        }
        let own =
            self.starts.each_ref().map(|starts| starts[world::rank()] as usize..starts[world::rank() + 1] as usize);
        let [primal, multipliers] = self.starts.each_ref().map(|starts| starts[world::size()] as usize);
        let (r1, r2) = r.split(own[0].len());
        let mut whole = r.with_rows(primal + multipliers);
        let (top, bottom) = whole.bytes_mut().split_at_mut(primal * r.row_bytes());
        top.copy_from_slice(&world::gather(r1.bytes()));
        bottom.copy_from_slice(&world::gather(r2.bytes()));
        let solution = self.factors.image(&whole)?;
        let (mut z1, mut z2) = z.split_mut(own[0].len());
        z1.copy_from(&solution.view(own[0].clone()));
        z2.copy_from(&solution.view(primal + own[1].start..primal + own[1].end));
        Ok(())
    }
}
