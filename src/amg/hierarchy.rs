//! Coarsens until the matrix is small, with Galerkin products.

use std::sync::Arc;

use super::{aggregation, classical, coarsest, row_sizes};
use crate::runtime::{parallel, world};
use crate::sparse::Block;
use crate::sparse::Csr;

/// Chooses coarse unknowns, and remembers what they stand for.
pub trait Coarsening {
    /// The interpolation from the next level to that of `a`.
    fn prolongation(&mut self, a: &Csr) -> Csr;
}

pub struct Level {
    pub a: Arc<Csr>,
    pub prolong: Csr,
    pub restrict: Csr,
}

pub struct Hierarchy {
    pub levels: Vec<Level>,
    pub coarsest: Option<Csr>,
    /// The most by which a coarse unknown's energy falls short of the diagonal entries that it sums: an estimate of the
    /// condition number after diagonal scaling. Infinite if the entries do not fit single precision.
    pub condition: f64,
    /// The largest diagonal entry of the finest matrix over the smallest.
    pub contrast: f64,
}

/// A matrix of so many rows is inverted; the larger limit holds if it will not coarsen.
const SMALL: usize = 100;
const MAX_DENSE_COARSE_ROWS: usize = 500;
const MOST_LEVELS: usize = 30;

impl Hierarchy {
    pub fn new(block: &Block, strength: f64) -> Self {
        let mut coarsening: Box<dyn Coarsening> = match block.near_null.is_empty() {
            true => Box::new(classical::Classical {
                labels: block.labels.as_deref().cloned(),
                strength,
                symmetric: block.is_symmetric(),
                least_weight: if block.rough { 0.3 } else { 0.0 },
            }),
            false => Box::new(aggregation::Aggregation::new(block, strength)),
        };
        let (mut a, mut levels) = (block.matrix.clone(), Vec::new());
        let mut gross = row_sizes(&a);
        let most = |size: fn(f64) -> f64| {
            world::max(gross.iter().filter(|&&d| d > 0.0).fold(0.0, |most, &d| size(d).max(most)))
        };
        let (largest, inverse) = (most(|d| d), most(f64::recip));
        let (mut condition, contrast) =
            (if largest.max(inverse) < 1e16 { 1.0 } else { f64::INFINITY }, largest * inverse);
        loop {
            let rows = world::count(a.rows());
            let prolong = (rows > SMALL).then(|| coarsening.prolongation(&a));
            let coarse_rows = prolong.as_ref().map_or(0, |p| world::count(p.cols));
            let shrinks = coarse_rows > 0 && 10 * coarse_rows < 9 * rows && levels.len() < MOST_LEVELS;
            let Some(prolong) = prolong.filter(|_| shrinks) else {
                if rows > MAX_DENSE_COARSE_ROWS {
                    levels.push(Level { a, prolong: Csr::default(), restrict: Csr::default() });
                    return Self { levels, coarsest: None, condition, contrast };
                }
                let (inverse, last) = coarsest::invert(&a, &gross);
                return Self { levels, coarsest: Some(inverse), condition: condition.max(last), contrast };
            };
            let restrict = prolong.transpose();
            let mut coarse = restrict.times_both(&a, &prolong);
            let finer = restrict.with_ghosts(&gross).into_owned();
            gross = parallel::tabulate(coarse.rows(), |i| {
                restrict.row(i).map(|(j, weight)| weight * weight * finer[j]).sum()
            });
            // An unknown that spans a whole floating region has no energy, and its row is only rounding.
            let net = row_sizes(&coarse);
            let null = |i: usize| net[i] <= coarsest::NULL * gross[i];
            coarse.rewrite_rows(|i, _, val| val.iter_mut().filter(|_| null(i)).for_each(|value| *value = 0.0));
            condition =
                world::max((0..net.len()).filter(|&i| !null(i)).fold(condition, |c, i| c.max(gross[i] / net[i])));
            levels.push(Level { a: std::mem::replace(&mut a, Arc::new(coarse)), prolong, restrict });
        }
    }
}
