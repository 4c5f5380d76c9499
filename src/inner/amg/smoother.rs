//! Smoothers, and the test that chooses among them.

use std::sync::Arc;

use super::row_sizes;
use crate::error::Result;
use crate::inner::incomplete::{self, Incomplete};
use crate::kernel::rows::{self, Base, Sweep};
use crate::kernel::{Direction, Operator, Panel, Precision, Real, Schedule, Space, parallel, random};
use crate::sparse::{Csr, Halo, Multiplier, Packed};

pub trait Smoother: Send + Sync {
    /// Smooths from a zero start, and returns the residual.
    fn start(&self, b: &Panel, x: &mut Panel) -> Result<Panel<'static>>;
    /// Improves `x` by the adjoint of [`Self::start`].
    fn finish(&self, b: &Panel, x: &mut Panel) -> Result<()>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    GaussSeidel,
    /// Gauss-Seidel with each diagonal entry raised to its row's absolute sum.
    Damped,
    Ilu,
}

const BY_COST: [Kind; 3] = [Kind::GaussSeidel, Kind::Ilu, Kind::Damped];

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::GaussSeidel => "gauss_seidel",
            Self::Damped => "damped",
            Self::Ilu => "ilu",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        BY_COST.into_iter().find(|kind| kind.name() == name)
    }

    pub fn build(self, a: &Csr, precision: Precision) -> Result<Box<dyn Smoother>> {
        Ok(match (self, precision) {
            (Self::Ilu, _) => {
                let factors = incomplete::lu_coloured(a, precision)?;
                Box::new(Correction { a: Multiplier::with_precision(a.clone(), precision), factors })
            }
            (_, Precision::Single) => Box::new(GaussSeidel::<f32>::new(a, self == Self::Damped)),
            (_, Precision::Double) => Box::new(GaussSeidel::<f64>::new(a, self == Self::Damped)),
        })
    }
}

/// The first smoother that shrinks a random error step after step, or else the sturdiest.
pub fn first_that_converges(a: &Csr, precision: Precision) -> Result<(Kind, Box<dyn Smoother>)> {
    let (sizes, first) = (row_sizes(a), a.first_id());
    let natural = |i: usize| if sizes[i] > 0.0 { sizes[i].sqrt().recip() } else { 0.0 };
    let space = Space { global: false, weights: Some(&sizes) };
    let start =
        Panel::from_fn(a.rows(), 1, |i, _| natural(i) * random::noise(4, first + i as u64)).converted(precision);
    let (zero, weights) = (start.zeros_like(), space.norm(&start)[0]);
    let converges = |smoother: &dyn Smoother| -> Result<bool> {
        let (mut error, mut norm) = (start.duplicate(), weights);
        for _ in 0..6 {
            smoother.finish(&zero, &mut error)?;
            match space.norm(&error)[0] {
                next if next <= 1.02 * norm => norm = next,
                _ => return Ok(false),
            }
        }
        Ok(true)
    };
    for kind in [Kind::GaussSeidel, Kind::Ilu] {
        if let Ok(smoother) = kind.build(a, precision)
            && converges(&*smoother)?
        {
            return Ok((kind, smoother));
        }
    }
    Ok((Kind::Damped, Kind::Damped.build(a, precision)?))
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
    ghosts: Option<(Arc<Halo>, Packed<T>, Multiplier)>,
    inverse_diagonal: Vec<T>,
}

impl<T: Real> GaussSeidel<T> {
    fn new(a: &Csr, damped: bool) -> Self {
        let (rows, schedule, diagonal) = (a.rows(), Schedule::coloured(&a.ptr, &a.idx), a.diagonal());
        // Against the ghosts this is Jacobi, which needs a large enough diagonal (Baker et al. 2011).
        let raised = parallel::tabulate(rows, |i| {
            let others = |from: usize| {
                a.row(i).filter(|entry| entry.0 >= from && entry.0 != i).map(|entry| entry.1.abs()).sum::<f64>()
            };
            let least = if damped {
                others(0)
            } else if a.halo.is_some() {
                0.75 * others(rows)
            } else {
                0.0
            };
            diagonal[i].abs().max(least).copysign(diagonal[i])
        });
        let order = &schedule;
        let lower = Packed::from_rows(rows, |i| a.row(i).filter(move |&(j, _)| j < rows && order.precedes(j, i)));
        let upper = Packed::from_rows(rows, |i| {
            let excess = Some((i, diagonal[i] - raised[i])).filter(|entry| entry.1 != 0.0);
            a.row(i).filter(move |&(j, _)| j < rows && order.precedes(i, j)).chain(excess)
        });
        let ghosts = a.halo.clone().map(|halo| {
            let outside = |i: usize| a.row(i).filter(|entry| entry.0 >= rows);
            let product = Multiplier::new(Csr::from_rows(rows, rows, outside).with_halo_of(a));
            (halo, Packed::from_rows(rows, |i| outside(i).map(|(j, value)| (j - rows, value))), product)
        });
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
    a: Multiplier,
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
