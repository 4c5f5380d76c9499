//! Smoothers, and the test that chooses among them.

use std::sync::Arc;

use super::gauss_seidel::{Diagonal, GaussSeidel, Smoother};
use crate::error::Result;
use crate::incomplete::{self, Incomplete};
use crate::kernel::{Operator, Panel, Precision, Space, random};
use crate::named::named_enum;
use crate::sparse::{Csr, SparseOperator};

named_enum! {
    /// The smoothers that there are.
    pub enum SmootherKind {
        GaussSeidel = "gauss_seidel",
        /// Gauss-Seidel with each diagonal entry raised to its row's absolute sum.
        Damped = "damped",
        Ilu = "ilu",
    }
}

/// The share of its diagonal that a row's dropped entries may sum to. It cost no steps on the problems of `make bench`.
const THINNING: f64 = 0.12;
/// A smoother is tried for so many sweeps, in none of which the error may grow by more than this.
const TRIAL_SWEEPS: usize = 6;
const TOLERATED_GROWTH: f64 = 1.02;

impl SmootherKind {
    pub fn build(self, a: &Csr, precision: Precision) -> Result<Arc<dyn Smoother>> {
        Ok(match (self, precision) {
            (Self::Ilu, _) => {
                let factors = incomplete::lu_coloured(a, precision)?;
                Arc::new(Correction { a: SparseOperator::with_precision(a.clone(), precision), factors })
            }
            (Self::Damped, _) => gauss_seidel(a, Diagonal::Dominant, precision),
            (Self::GaussSeidel, _) => gauss_seidel(a, Diagonal::Lumping(0.0), precision),
        })
    }
}

/// The smoother that was `asked` for, or else the cheapest that converges. With `thin` it may drop negligible entries.
pub fn smoother_for(
    a: &Csr,
    symmetric: bool,
    asked: Option<SmootherKind>,
    thin: bool,
    precision: Precision,
) -> Result<(SmootherKind, Arc<dyn Smoother>)> {
    match asked {
        Some(kind) => Ok((kind, kind.build(a, precision)?)),
        None if symmetric => Ok((SmootherKind::GaussSeidel, cheapest(a, thin, precision))),
        None => first_that_converges(a, thin, precision),
    }
}

/// So many sweeps from a zero start. Returns the residual.
pub fn presmooth(smoother: &dyn Smoother, sweeps: usize, b: &Panel, x: &mut Panel) -> Result<Panel<'static>> {
    let mut r = smoother.start(b, x)?;
    for _ in 1..sweeps {
        let mut correction = x.like();
        r = smoother.start(&r, &mut correction)?;
        x.add_scaled(1.0, &correction);
    }
    Ok(r)
}

fn gauss_seidel(a: &Csr, diagonal: Diagonal, precision: Precision) -> Arc<dyn Smoother> {
    match precision {
        Precision::Single => Arc::new(GaussSeidel::<f32>::new(a, diagonal)),
        Precision::Double => Arc::new(GaussSeidel::<f64>::new(a, diagonal)),
    }
}

/// Gauss-Seidel, if `thin` without the negligible entries, which are more than half of a Galerkin product. The coarse
/// matrices keep them, and row sums are kept, so errors that are locally constant do not notice.
fn cheapest(a: &Csr, thin: bool, precision: Precision) -> Arc<dyn Smoother> {
    gauss_seidel(a, Diagonal::Lumping(if thin { THINNING } else { 0.0 }), precision)
}

/// The first smoother that shrinks a random error step after step, or else the sturdiest.
fn first_that_converges(a: &Csr, thin: bool, precision: Precision) -> Result<(SmootherKind, Arc<dyn Smoother>)> {
    let (sizes, first) = (a.absolute_diagonal(), a.first_id());
    let natural = |i: usize| if sizes[i] > 0.0 { sizes[i].sqrt().recip() } else { 0.0 };
    let space = Space { global: false, weights: Some(&sizes) };
    let start =
        Panel::from_fn(a.rows(), 1, |i, _| natural(i) * random::noise(4, first + i as u64)).converted(precision);
    let (zero, weights) = (start.zeros_like(), space.norm(&start)[0]);
    let converges = |smoother: &dyn Smoother| -> Result<bool> {
        let (mut error, mut norm) = (start.duplicate(), weights);
        for _ in 0..TRIAL_SWEEPS {
            smoother.finish(&zero, &mut error)?;
            match space.norm(&error)[0] {
                next if next <= TOLERATED_GROWTH * norm => norm = next,
                _ => return Ok(false),
            }
        }
        Ok(true)
    };
    let smoother = cheapest(a, thin, precision);
    if converges(&*smoother)? {
        return Ok((SmootherKind::GaussSeidel, smoother));
    }
    if let Ok(smoother) = SmootherKind::Ilu.build(a, precision)
        && converges(&*smoother)?
    {
        return Ok((SmootherKind::Ilu, smoother));
    }
    Ok((SmootherKind::Damped, SmootherKind::Damped.build(a, precision)?))
}

/// `x += M⁻¹ (b − A x)` with an incomplete factorisation M.
struct Correction {
    a: SparseOperator,
    factors: Incomplete,
}

impl Smoother for Correction {
    fn start(&self, b: &Panel, x: &mut Panel) -> Result<Panel<'static>> {
        self.factors.apply(b, x)?;
        Ok(self.a.added_to(b, -1.0, x))
    }

    fn finish(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        let correction = self.factors.image(&self.a.added_to(b, -1.0, x))?;
        x.add_scaled(1.0, &correction);
        Ok(())
    }
}
