//! Smoothers, and the test that chooses among them.

use std::sync::Arc;

use crate::error::Result;
use crate::incomplete::{self, Incomplete};
use crate::kernel::rows::{self, Base, Sweep};
use crate::kernel::{Direction, Operator, Panel, Precision, Real, Schedule, Space, random};
use crate::named::named_enum;
use crate::runtime::parallel;
use crate::sparse::graph::sample;
use crate::sparse::{Csr, Halo, Packed, SparseOperator};

/// Damps the errors that a coarser level cannot represent. Collective.
pub trait Smoother: Send + Sync {
    /// Smooths from a zero start, and returns the residual.
    fn start(&self, b: &Panel, x: &mut Panel) -> Result<Panel<'static>>;
    /// Improves `x` by the adjoint of [`Self::start`].
    fn finish(&self, b: &Panel, x: &mut Panel) -> Result<()>;
}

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
/// A row's diagonal is raised to this share of its entries on other ranks, which lies between the ½ that makes the sweep
/// converge and the 1 of the ℓ₁ smoother.
const GHOST_DOMINANCE: f64 = 0.75;

impl SmootherKind {
    pub fn build(self, a: &Csr, precision: Precision) -> Result<Box<dyn Smoother>> {
        Ok(match (self, precision) {
            (Self::Ilu, _) => {
                let factors = incomplete::lu_coloured(a, precision)?;
                Box::new(Correction { a: SparseOperator::with_precision(a.clone(), precision), factors })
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
) -> Result<(SmootherKind, Box<dyn Smoother>)> {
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

/// What becomes of the diagonal in Gauss-Seidel.
#[derive(Clone, Copy, PartialEq)]
enum Diagonal {
    /// It takes the place of a row's smallest entries, up to this share of it in all.
    Lumping(f64),
    /// It is raised to the row's absolute sum.
    Dominant,
}

fn gauss_seidel(a: &Csr, diagonal: Diagonal, precision: Precision) -> Box<dyn Smoother> {
    match precision {
        Precision::Single => Box::new(GaussSeidel::<f32>::new(a, diagonal)),
        Precision::Double => Box::new(GaussSeidel::<f64>::new(a, diagonal)),
    }
}

/// Gauss-Seidel, if `thin` without the negligible entries, which are more than half of a Galerkin product. The coarse
/// matrices keep them, and row sums are kept, so errors that are locally constant do not notice.
fn cheapest(a: &Csr, thin: bool, precision: Precision) -> Box<dyn Smoother> {
    gauss_seidel(a, Diagonal::Lumping(if thin { THINNING } else { 0.0 }), precision)
}

/// For each row, the size up to which its entries sum to no more than `share` of the diagonal; none if few rows gain.
fn negligible_sizes(a: &Csr, diagonal: &[f64], share: f64) -> Option<Vec<f64>> {
    let size = |i: usize| {
        let (bounds, mut sums) = ([0.1, 0.03, 0.01].map(|step| step * share * diagonal[i].abs()), [0.0; 3]);
        for size in a.values(i).iter().map(|value| value.abs()) {
            (0..3).for_each(|k| sums[k] += size * f64::from(size <= bounds[k]));
        }
        (0..3).find(|&k| sums[k] <= share * diagonal[i].abs()).map_or(0.0, |k| bounds[k])
    };
    let counts = |i: usize| (a.values(i).iter().filter(|value| value.abs() <= size(i)).count(), a.values(i).len());
    let (small, all) = sample(a.rows()).step_by(6).map(counts).fold((0, 0), |sum, row| (sum.0 + row.0, sum.1 + row.1));
    (5 * small > all).then(|| parallel::tabulate(a.rows(), size))
}

/// The first smoother that shrinks a random error step after step, or else the sturdiest.
fn first_that_converges(a: &Csr, thin: bool, precision: Precision) -> Result<(SmootherKind, Box<dyn Smoother>)> {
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

/// Gauss-Seidel in the order of a [`Schedule`], with other ranks' unknowns held fixed during a sweep.
///
/// A sweep from zero reads only the lower part, and its residual is minus the upper part times the result. So smoothing
/// and the residual together cost one pass over the matrix.
struct GaussSeidel<T> {
    schedule: Schedule,
    lower: Packed<T>,
    /// Includes what a raised diagonal entry lacks of the true one.
    upper: Packed<T>,
    ghosts: Option<(Arc<Halo>, Packed<T>, SparseOperator)>,
    inverse_diagonal: Vec<T>,
}

impl<T: Real> GaussSeidel<T> {
    fn new(a: &Csr, treatment: Diagonal) -> Self {
        let (rows, schedule, mut diagonal) = (a.rows(), Schedule::coloured(&a.ptr, &a.idx), a.diagonal());
        let mut turn = schedule.turns();
        let cuts = match treatment {
            Diagonal::Lumping(share) if share > 0.0 => negligible_sizes(a, &diagonal, share),
            _ => None,
        };
        let thin = cuts.map(|mut cuts| {
            cuts.resize(a.all_cols(), 0.0);
            let kept = |i: usize, j: usize, value: f64| (value.abs() > cuts[i]) | (value.abs() > cuts[j]);
            let lumped = |i: usize| a.row(i).map(|(j, value)| value * f64::from(!kept(i, j, value))).sum::<f64>();
            diagonal = parallel::tabulate(rows, |i| diagonal[i] + lumped(i));
            a.filtered(kept)
        });
        let a = thin.as_ref().unwrap_or(a);
        // Against the ghosts this is Jacobi, which needs a large enough diagonal (Baker et al. 2011).
        let raised = parallel::tabulate(rows, |i| {
            let others =
                |from: usize| a.row(i).filter(|&(j, _)| j >= from && j != i).map(|entry| entry.1.abs()).sum::<f64>();
            let least = match treatment {
                Diagonal::Dominant => others(0),
                _ if a.columns(i).last().is_some_and(|&j| j as usize >= rows) => GHOST_DOMINANCE * others(rows),
                _ => 0.0,
            };
            diagonal[i].abs().max(least).copysign(diagonal[i])
        });
        turn.resize(a.all_cols(), u32::MAX);
        let (turn, later) = (&turn[..], |i: usize, j: usize| (turn[j] > turn[i]) & (j < rows));
        let lower = Packed::filtered(a, |i, j, _| turn[j] < turn[i]);
        let upper = match raised == diagonal {
            true => Packed::filtered(a, |i, j, _| later(i, j)),
            false => {
                let excess = Csr::from_diagonal(parallel::tabulate(rows, |i| diagonal[i] - raised[i]));
                Packed::new(Csr { halo: None, ..a.filtered(|i, j, _| later(i, j)) }.plus(1.0, &excess))
            }
        };
        let ghosts = a
            .halo
            .clone()
            .map(|halo| (halo, Packed::ghosts(a, rows, |i| i), SparseOperator::new(a.filtered(|_, j, _| j >= rows))));
        let inverse_diagonal =
            parallel::tabulate(rows, |i| T::from_f64(if raised[i] == 0.0 { 0.0 } else { 1.0 / raised[i] }));
        Self { schedule, lower, upper, ghosts, inverse_diagonal }
    }

    fn sweep(&self, direction: Direction) -> Sweep<'_, T> {
        Sweep {
            schedule: &self.schedule,
            direction,
            parts: &[],
            outside: None,
            inverse_diagonal: Some(&self.inverse_diagonal),
        }
    }
}

impl<T: Real> Smoother for GaussSeidel<T> {
    fn start(&self, b: &Panel, x: &mut Panel) -> Result<Panel<'static>> {
        Sweep { parts: &[self.lower.rows()], ..self.sweep(Direction::Forward) }.run(Some(b), x);
        let mut r = b.like();
        rows::multiply::<T, T>(self.upper.rows(), None, -1.0, x, Base::Zero, &mut r);
        self.ghosts.iter().for_each(|(_, _, product)| product.add(-1.0, x, &mut r));
        Ok(r)
    }

    fn finish(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        let ghosts = self.ghosts.as_ref().map(|(halo, entries, _)| (entries.rows(), halo.import(x, &mut || ())));
        let outside = ghosts.as_ref().map(|(entries, values)| (*entries, values));
        Sweep { parts: &[self.lower.rows(), self.upper.rows()], outside, ..self.sweep(Direction::Backward) }
            .run(Some(b), x);
        Ok(())
    }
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
