//! The direct solver: a multifrontal factorisation of any square matrix, singular ones included.
//!
//! The matrix is equilibrated, ordered and factored as `L D Lᵀ` if it is symmetric and as `L D U` if not. A probe then
//! measures the factor, and decides on iterative refinement or on another attempt with stricter pivoting.

mod equilibrate;
mod factors;
mod front;
mod multifrontal;
mod ordering;
mod symbolic;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::equilibrate::Scaling;
use self::factors::Factors;
use self::front::Strategy;
pub use self::ordering::Ordering;
pub use self::symbolic::{Cost, DISSECTION_FLOPS, SymbolicCache};
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel, Precision, in_precision, random};
use crate::named::named_enum;
use crate::sparse::{Csr, SparseOperator};

named_enum! {
    /// A demand for more care than the factorisation would take by itself.
    pub enum Pivoting {
        /// Goes straight to the strictest pivoting, which also takes fewer small pivots for zero.
        Always = "always",
    }
}

/// What the report says of a factorisation.
pub type DirectSummary = String;

/// How to factor.
#[derive(Clone, Copy)]
pub struct DirectParams<'a> {
    /// `None` is minimum degree, and nested dissection too where the factorisation would take longer than that.
    pub ordering: Option<Ordering>,
    pub pivoting: Option<Pivoting>,
    pub max_bytes: usize,
    pub cache: &'a SymbolicCache,
    /// Allows iterative refinement, where the probe shows that it gains digits.
    pub refine: bool,
}

impl<'a> DirectParams<'a> {
    pub fn new(cache: &'a SymbolicCache, max_bytes: usize) -> Self {
        Self { ordering: None, pivoting: None, max_bytes, cache, refine: false }
    }
}

/// Solves with a matrix. For a singular one and a consistent right-hand side it gives the solution in which one unknown
/// for each null vector is zero.
pub struct Direct {
    matrix: SparseOperator,
    scaling: Scaling,
    factors: Factors,
    ordering: Ordering,
    refinements: usize,
}

/// A probe's relative residual that needs no refinement, and one that needs no further attempt.
const EXACT: f64 = 2e-13;
const USABLE: f64 = 1e-9;
const MOST_REFINEMENTS: usize = 3;
/// About what an ordering holds while it runs.
const ANALYSIS_BYTES_PER_ENTRY: usize = 100;

/// What factoring `a` will cost if no pivot has to be delayed.
pub fn estimate(a: &Csr, params: &DirectParams) -> Result<Cost> {
    Ok(params.cache.analyse(a, params.ordering)?.cost(a.is_symmetric()))
}

pub fn factor(a: &Arc<Csr>, params: &DirectParams) -> Result<Direct> {
    if a.nnz() > params.max_bytes / ANALYSIS_BYTES_PER_ENTRY {
        let (order, allowed) = (a.rows(), params.max_bytes as f64 / 1e6);
        refuse!(
            OutOfMemory,
            "even ordering a matrix of order {order} needs more than the {allowed:.1} MB that are allowed"
        );
    }
    let symbolic = params.cache.analyse(a, params.ordering)?;
    let symmetric = a.is_symmetric();
    let attempts = [Strategy::Diagonal, Strategy::Threshold, Strategy::Strict];
    let first = if params.pivoting.is_some() { 2 } else { usize::from(!symmetric) };
    let transpose = (!symmetric).then(|| a.transpose());
    let transpose = transpose.as_ref().unwrap_or(a);
    for &pivoting in &attempts[first..] {
        let scaling = Scaling::of(a, transpose);
        let input = multifrontal::Input { a, transpose, scaling: &scaling, symbolic: &symbolic, pivoting };
        let Some(factors) = input.factor(params.max_bytes)? else { continue };
        let matrix = SparseOperator::new(a.clone());
        let mut direct = Direct { matrix, scaling, factors, ordering: symbolic.ordering, refinements: 0 };
        let residual = direct.probe(params.refine);
        if residual <= USABLE || (pivoting == Strategy::Strict && residual < 1.0) {
            return Ok(direct);
        }
    }
    refuse!(SetupFailed, "the factorisation of a matrix of order {} overflowed or lost all accuracy", a.rows())
}

impl Direct {
    pub fn summary(&self) -> DirectSummary {
        let Factors { symmetric, entries, delayed, null, .. } = self.factors;
        let kind = if symmetric { "LDLT" } else { "LU" };
        let mut text = format!("multifrontal {kind}, {} ordering, {entries} entries", self.ordering.description());
        for (count, what) in [(delayed, "delayed pivots"), (null, "null pivots"), (self.refinements, "refinements")] {
            if count > 0 {
                text += &format!(", {what}: {count}");
            }
        }
        text
    }

    /// The number of pivots that were taken for zero: the nullity of the matrix, as far as rounding shows it.
    pub fn nullity(&self) -> usize {
        self.factors.null
    }

    fn substitute(&self, b: &Panel, x: &mut Panel) {
        self.factors.solve(&self.scaling, false, b, x);
    }

    /// One step of iterative refinement.
    fn improve(&self, b: &Panel, x: &mut Panel) {
        let mut correction = x.like();
        self.substitute(&self.matrix.added_to(b, -1.0, x), &mut correction);
        x.values_mut::<f64>().iter_mut().zip(correction.values::<f64>()).for_each(|(x, step)| *x += step);
    }

    /// Solves a consistent system, sets the number of refinements, and returns the equilibrated relative residual.
    fn probe(&mut self, refine: bool) -> f64 {
        let Scaling { rows, columns, .. } = &self.scaling;
        let size = |r: &Panel| r.values::<f64>().iter().zip(rows).map(|(r, s)| (r * s).powi(2)).sum::<f64>().sqrt();
        let mut x = Panel::from_fn(rows.len(), 1, |i, _| columns[i] * random::noise(0, i as u64));
        let b = self.matrix.times(&x);
        let residual = |x: &Panel| size(&self.matrix.added_to(&b, -1.0, x)) / size(&b).max(f64::MIN_POSITIVE);
        self.substitute(&b, &mut x);
        let (mut best, mut steps) = (residual(&x), 0);
        while best > EXACT && steps < MOST_REFINEMENTS {
            self.improve(&b, &mut x);
            match residual(&x) {
                next if next < 0.25 * best => (best, steps) = (next, steps + 1),
                _ => break,
            }
        }
        self.refinements = if refine { steps } else { 0 };
        best
    }
}

impl Operator for Direct {
    fn apply(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        in_precision(Precision::Double, b, x, |b, x| {
            self.substitute(b, x);
            (0..self.refinements).for_each(|_| self.improve(b, x));
            Ok(())
        })
    }

    fn apply_transposed(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        in_precision(Precision::Double, b, x, |b, x| {
            self.factors.solve(&self.scaling, true, b, x);
            Ok(())
        })
    }
}
