//! Coarsens until the matrix is small, with Galerkin products.

use std::sync::Arc;

use super::aggregation::Aggregation;
use super::classical::Classical;
use super::coarsest;
use super::kept::Transfer;
use super::params::{AmgParams, Coarsening};
use crate::runtime::{memory, parallel, world};
use crate::sparse::nesting::Nesting;
use crate::sparse::{Block, Csr, ProductPattern};

/// Gives the interpolation from the next level to that of its argument, and remembers what the coarse unknowns stand for.
type Coarsener = Box<dyn FnMut(&Csr) -> Csr>;

/// The matrices of one level.
pub struct LevelMatrices {
    pub a: Arc<Csr>,
    /// None on a last level that is only smoothed.
    pub transfer: Option<Arc<Transfer>>,
}

/// The matrices of all levels, and what they show of the finest.
pub struct Hierarchy {
    pub levels: Vec<LevelMatrices>,
    pub coarsest: Option<Csr>,
    /// The most by which a coarse unknown's energy falls short of the diagonal entries that it sums: an estimate of the
    /// condition number after diagonal scaling. Infinite if the entries do not fit single precision.
    pub condition: f64,
    /// The largest diagonal entry of the finest matrix over the smallest.
    pub contrast: f64,
}

/// A matrix of so many rows is inverted densely at the cost of about one cycle; the larger limit holds if it will not
/// coarsen.
const COARSEST_ROWS: usize = 100;
const MAX_DENSE_COARSE_ROWS: usize = 500;
const MOST_LEVELS: usize = 30;
/// Diagonal entries between this and its inverse leave room for products in single precision.
const SINGLE_RANGE: f64 = 1e16;

fn coarsener(block: &Block, params: &AmgParams) -> Coarsener {
    let strength = params.strength;
    match params.coarsening {
        Coarsening::Classical { least_weight } => {
            let labels = block.labels.as_deref().cloned();
            let mut classical = Classical { labels, strength, symmetric: block.is_symmetric(), least_weight };
            let mut is_quadratic = params.through_linear_elements;
            Box::new(move |a| match std::mem::take(&mut is_quadratic) {
                true => Nesting::of(a, None, |_| false).prolong,
                false => classical.prolongation(a),
            })
        }
        Coarsening::Aggregation | Coarsening::AdaptiveAggregation => {
            let mut aggregation =
                Aggregation::new(block, strength, params.coarsening == Coarsening::AdaptiveAggregation);
            Box::new(move |a| aggregation.prolongation(a))
        }
    }
}

/// Where the transfers come from.
enum Source {
    New(Coarsener),
    Earlier(std::vec::IntoIter<Arc<Transfer>>),
}

impl Source {
    /// The transfer below `a` and the coarse matrix, unless `a` will not coarsen.
    fn next(&mut self, a: &Csr, keeps_pattern: bool) -> Option<(Arc<Transfer>, Csr)> {
        let (prolong, restrict) = match self {
            Self::New(coarsen) => {
                let prolong = coarsen(a);
                let coarse_rows = world::count(prolong.cols);
                if coarse_rows == 0 || 10 * coarse_rows >= 9 * world::count(a.rows()) {
                    return None;
                }
                let restrict = prolong.transpose();
                (prolong, restrict)
            }
            Self::Earlier(transfers) => {
                let transfer = transfers.next()?;
                if let Some(coarse) = transfer.pattern.product(&transfer.restrict, a, &transfer.prolong) {
                    return Some((transfer, coarse));
                }
                (transfer.prolong.clone(), transfer.restrict.clone())
            }
        };
        let coarse = restrict.times_both(a, &prolong);
        let pattern = if keeps_pattern { ProductPattern::of(&coarse, a) } else { ProductPattern::default() };
        Some((Arc::new(Transfer { prolong, restrict, pattern }), coarse))
    }
}

impl Hierarchy {
    /// Coarsens, unless there are `earlier` transfers. Collective.
    pub fn new(block: &Block, params: &AmgParams, earlier: Option<Vec<Arc<Transfer>>>, keeps_patterns: bool) -> Self {
        let (mut a, mut levels) = (block.matrix.clone(), Vec::new());
        let mut source = match earlier {
            Some(transfers) => Source::Earlier(transfers.into_iter()),
            None => Source::New(coarsener(block, params)),
        };
        // For each unknown, the sum of the finest diagonal entries that it stands for, before any cancel.
        let mut gross = a.absolute_diagonal();
        let largest = world::max(gross.iter().copied().fold(0.0, f64::max));
        let inverse_of_least = world::max(gross.iter().filter(|&&d| d > 0.0).fold(0.0, |most, d| d.recip().max(most)));
        let contrast = largest * inverse_of_least;
        let mut condition = if largest.max(inverse_of_least) < SINGLE_RANGE { 1.0 } else { f64::INFINITY };
        let mut held = a.bytes();

        while world::count(a.rows()) > COARSEST_ROWS && levels.len() < MOST_LEVELS {
            let room = memory::allowance().saturating_sub(held);
            let Some((transfer, mut coarse)) = memory::within(room, || source.next(&a, keeps_patterns)) else {
                break;
            };
            let Transfer { prolong, restrict, .. } = &*transfer;
            // Each level is held a second time by its smoother.
            held += 2 * (coarse.bytes() + prolong.bytes());
            let finer = restrict.with_ghosts(&gross).into_owned();
            gross = parallel::tabulate(coarse.rows(), |i| {
                restrict.row(i).map(|(j, weight)| weight * weight * finer[j]).sum()
            });
            condition = condition.max(clear_null_rows(&mut coarse, &gross));
            levels.push(LevelMatrices { a: std::mem::replace(&mut a, Arc::new(coarse)), transfer: Some(transfer) });
        }
        if world::count(a.rows()) > MAX_DENSE_COARSE_ROWS {
            levels.push(LevelMatrices { a, transfer: None });
            return Self { levels, coarsest: None, condition, contrast };
        }
        let (inverse, last_condition) = coarsest::invert(&a, &gross);
        Self { levels, coarsest: Some(inverse), condition: condition.max(last_condition), contrast }
    }
}

/// An unknown that spans a whole floating region has no energy, and its row is only rounding. Clears such rows, and
/// returns the most by which any other's diagonal falls short of `gross`.
fn clear_null_rows(coarse: &mut Csr, gross: &[f64]) -> f64 {
    let net = coarse.absolute_diagonal();
    let is_null = |i: usize| net[i] <= coarsest::NULL * gross[i];
    coarse.rewrite_rows(|i, _, values| {
        if is_null(i) {
            values.fill(0.0);
        }
    });
    world::max((0..net.len()).filter(|&i| !is_null(i)).map(|i| gross[i] / net[i]).fold(0.0, f64::max))
}
