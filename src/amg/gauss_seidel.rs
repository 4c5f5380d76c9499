//! What a smoother does, and the usual one: Gauss-Seidel.

use std::sync::Arc;

use crate::error::Result;
use crate::kernel::rows::{self, Base, Sweep};
use crate::kernel::{Direction, Panel, Real, Schedule};
use crate::runtime::parallel;
use crate::sparse::graph::sample;
use crate::sparse::{Csr, Halo, Packed, SparseOperator};

/// A row's diagonal is raised to this share of its entries on other ranks, which lies between the ½ that makes the sweep
/// converge and the 1 of the ℓ₁ smoother.
const GHOST_DOMINANCE: f64 = 0.75;

/// Damps the errors that a coarser level cannot represent. Collective.
pub trait Smoother: Send + Sync {
    /// Smooths from a zero start, and returns the residual.
    fn start(&self, b: &Panel, x: &mut Panel) -> Result<Panel<'static>>;
    /// Improves `x` by the adjoint of [`Self::start`].
    fn finish(&self, b: &Panel, x: &mut Panel) -> Result<()>;

    /// The same smoother for new values in the same pattern, if that is quicker than a new one.
    fn with_values_of(&self, _a: &Csr) -> Option<Arc<dyn Smoother>> {
        None
    }
}

/// What becomes of the diagonal in Gauss-Seidel.
#[derive(Clone, Copy, PartialEq)]
pub enum Diagonal {
    /// It takes the place of a row's smallest entries, up to this share of it in all.
    Lumping(f64),
    /// It is raised to the row's absolute sum.
    Dominant,
}

/// Gauss-Seidel in the order of a [`Schedule`], with other ranks' unknowns held fixed during a sweep.
///
/// A sweep from zero reads only the lower part, and its residual is minus the upper part times the result. So smoothing
/// and the residual together cost one pass over the matrix.
pub struct GaussSeidel<T> {
    schedule: Schedule,
    lower: Packed<T>,
    /// Includes what a raised diagonal entry lacks of the true one.
    upper: Packed<T>,
    ghosts: Option<(Arc<Halo>, Packed<T>, SparseOperator)>,
    inverse_diagonal: Vec<T>,
    treatment: Diagonal,
}

impl<T: Real> GaussSeidel<T> {
    pub fn new(a: &Csr, treatment: Diagonal) -> Self {
        let (rows, schedule, mut diagonal) = (a.rows(), Schedule::coloured(&a.ptr, &a.idx), a.diagonal());
        let mut turn = schedule.turns();
        let cuts = match treatment {
            Diagonal::Lumping(share) if share > 0.0 => negligible_sizes(a, &diagonal, share),
            _ => None,
        };
        let treatment =
            if cuts.is_none() && treatment != Diagonal::Dominant { Diagonal::Lumping(0.0) } else { treatment };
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
        Self { schedule, lower, upper, ghosts, inverse_diagonal, treatment }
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

    fn with_values_of(&self, a: &Csr) -> Option<Arc<dyn Smoother>> {
        let (Diagonal::Lumping(share), None) = (self.treatment, &self.ghosts) else { return None };
        let (lower, upper) = (self.lower.with_values_of(a), self.upper.with_values_of(a));
        let inverse_diagonal = parallel::tabulate(a.rows(), |i| {
            let lumped = || a.values(i).iter().sum::<f64>() - lower.row_sum(i) - upper.row_sum(i);
            let diagonal = if share > 0.0 { lumped() } else { a.get(i, i) };
            T::from_f64(if diagonal == 0.0 { 0.0 } else { 1.0 / diagonal })
        });
        Some(Arc::new(Self { schedule: self.schedule.clone(), lower, upper, ghosts: None, inverse_diagonal, ..*self }))
    }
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
