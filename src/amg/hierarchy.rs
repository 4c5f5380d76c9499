//! Coarsens until the matrix is small, with Galerkin products.

use std::sync::Arc;

use super::aggregation::Aggregation;
use super::classical::Classical;
use super::coarsest;
use super::params::{AmgParams, Coarsening};
use crate::runtime::{memory, parallel, world};
use crate::sparse::{Block, Csr};

/// Gives the interpolation from the next level to that of its argument, and remembers what the coarse unknowns stand for.
type Coarsener = Box<dyn FnMut(&Csr) -> Csr>;

/// The matrices of one level.
pub struct LevelMatrices {
    pub a: Arc<Csr>,
    pub prolong: Csr,
    pub restrict: Csr,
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
            Box::new(move |a| classical.prolongation(a))
        }
        Coarsening::Aggregation => {
            let mut aggregation = Aggregation::new(block, strength);
            Box::new(move |a| aggregation.prolongation(a))
        }
    }
}

impl Hierarchy {
    /// Collective.
    pub fn new(block: &Block, params: &AmgParams) -> Self {
        let (mut coarsen, mut a, mut levels) = (coarsener(block, params), block.matrix.clone(), Vec::new());
        // For each unknown, the sum of the finest diagonal entries that it stands for, before any cancel.
        let mut gross = a.absolute_diagonal();
        let largest = world::max(gross.iter().copied().fold(0.0, f64::max));
        let inverse_of_least = world::max(gross.iter().filter(|&&d| d > 0.0).fold(0.0, |most, d| d.recip().max(most)));
        let contrast = largest * inverse_of_least;
        let mut condition = if largest.max(inverse_of_least) < SINGLE_RANGE { 1.0 } else { f64::INFINITY };
        let mut held = a.bytes();

        while world::count(a.rows()) > COARSEST_ROWS && levels.len() < MOST_LEVELS {
            let room = memory::allowance().saturating_sub(held);
            let prolong = memory::within(room, || coarsen(&a));
            let coarse_rows = world::count(prolong.cols);
            if coarse_rows == 0 || 10 * coarse_rows >= 9 * world::count(a.rows()) {
                break;
            }
            let restrict = prolong.transpose();
            let mut coarse = memory::within(room, || restrict.times_both(&a, &prolong));
            // Each level is held a second time by its smoother.
            held += 2 * (coarse.bytes() + prolong.bytes());
            let finer = restrict.with_ghosts(&gross).into_owned();
            gross = parallel::tabulate(coarse.rows(), |i| {
                restrict.row(i).map(|(j, weight)| weight * weight * finer[j]).sum()
            });
            condition = condition.max(clear_null_rows(&mut coarse, &gross));
            levels.push(LevelMatrices { a: std::mem::replace(&mut a, Arc::new(coarse)), prolong, restrict });
        }
        if world::count(a.rows()) > MAX_DENSE_COARSE_ROWS {
            levels.push(LevelMatrices { a, prolong: Csr::default(), restrict: Csr::default() });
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
