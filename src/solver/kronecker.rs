//! Systems `(Σ Gᵢ ⊗ Kᵢ) vec(X) = vec(B)`, solved as the matrix equation `Σ Kᵢ X Gᵢᵀ = B` (Badahmane 2019, chapter 2).
//!
//! One term separates into `X = K₀⁻¹ B G₀⁻ᵀ`. More terms, as in a stochastic Galerkin system, take global FGMRES with
//! the mean-based preconditioner `G₀ ⊗ P`. No Kronecker product is formed.

use std::sync::Arc;

use super::{Precond, Solver, handle};
use crate::Matrix;
use crate::direct::{self, Direct, DirectParams, SymbolicCache};
use crate::driver::{Detected, ResidualCheck};
use crate::error::{Result, Status, refuse};
use crate::kernel::{Operator, Panel, Scalars, Space, normaliser};
use crate::krylov::{self, Goal, Method, NextRun, Problem};
use crate::options::{Guess, Options};
use crate::runtime::{guest, limits, memory, parallel};
use crate::sparse::{Csr, columns};

const RESTART: usize = 30;
/// A cycle that leaves more than this share of the residual has stagnated.
const STAGNATION: f64 = 0.99;

/// `X ↦ Σ Kᵢ X Gᵢᵀ`, on `vec(X)` as a panel of one column.
struct KroneckerSum<'a>(Vec<(Arc<Csr>, &'a Matrix)>);

impl Operator for KroneckerSum<'_> {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        y.clear();
        let mut product = x.like();
        for (g, k) in &self.0 {
            let n = k.rows();
            k.multiply(g.rows(), x.values(), n, product.values_mut(), n)?;
            let product = product.values::<f64>();
            parallel::chunks_mut(y.values_mut::<f64>(), n, |start, column| {
                for (j, weight) in g.row(start / n) {
                    column.iter_mut().zip(&product[j * n..]).for_each(|(sum, term)| *sum += weight * term);
                }
            });
        }
        Ok(())
    }
}

/// `X = Y G⁻ᵀ` for columns of `n` numbers. Stored by columns, `Y` is the panel `Yᵀ`.
fn unmix(g: &Direct, n: usize, y: &Panel, x: &mut Panel) -> Result<()> {
    g.apply(&y.reshaped(n), &mut x.reshaped_mut(n))
}

/// `R ↦ P⁻¹ R G₀⁻ᵀ`.
struct MeanBased<'a>(&'a Direct, Precond);

impl Operator for MeanBased<'_> {
    fn apply(&self, r: &Panel, z: &mut Panel) -> Result<()> {
        let n = self.1.rows();
        unmix(self.0, n, r, z)?;
        self.1.apply_in_place(r.rows() / n, z.values_mut(), n)
    }
}

/// Solves `Σ Kᵢ X Gᵢᵀ = B` for the `terms` `(Gᵢ, Kᵢ)`, the mean first, and returns the status and the steps taken.
///
/// `B` and `X` have a row for each row of `Kᵢ` and a column for each row of `Gᵢ`. The options under `precond` choose
/// the preconditioner of `K₀`. [`Status::Ok`] says that the recomputed residual meets the tolerance in the Frobenius
/// norm, both as it is and with equilibrated rows.
pub fn solve_kronecker(
    terms: &[(&Matrix, &Matrix)],
    options: &str,
    b: &[f64],
    ldb: usize,
    x: &mut [f64],
    ldx: usize,
) -> Result<(Status, usize)> {
    let Some(&(g0, k0)) = terms.first() else { refuse!(BadArgument, "terms = 0, expected at least the mean term") };
    terms.iter().flat_map(|&(g, k)| [g, k]).try_for_each(|matrix| matrix.require_one_rank("saddle_solve_kronecker"))?;
    let (parsed, mut context) = guest::protect(|| handle::open(k0, options))?;
    let (n, s) = (k0.rows(), g0.rows());
    context.enter(|| {
        let sum =
            KroneckerSum(terms.iter().enumerate().map(|(i, &term)| checked(i, term, s, n)).collect::<Result<_>>()?);
        let given: Vec<&[f64]> = columns::split("b", n, s, b, ldb)?.collect();
        let targets = columns::split_mut("x", n, s, x, ldx)?;
        if n * s == 0 {
            return Ok((Status::Ok, 0));
        }
        memory::expect_rows(n);
        let largest = given.iter().copied().flatten().fold(0.0, |largest: f64, b| largest.max(b.abs()));
        let factor = normaliser(largest);
        let b = Panel::from_fn(n * s, 1, |e, _| factor * given[e / n][e % n]);
        let (targets, mut solution): (Vec<&mut [f64]>, _) = (targets.collect(), b.zeros_like());
        if terms.len() == 1 && parsed.settings.guess == Guess::Given {
            solution.fill_rows(|e, entry| entry[0] = factor * targets[e / n][e % n]);
        }
        let (mut status, steps) = match b.values::<f64>().iter().all(|b| b.is_finite()) {
            true => iterate(&sum, (options, &parsed), factor, &b, &mut solution)?,
            false => (Status::NotFinite, 0),
        };
        for (target, column) in targets.into_iter().zip(solution.values::<f64>().chunks(n)) {
            target.iter_mut().zip(column).for_each(|(x, scaled)| *x = scaled / factor);
            if !target.iter().all(|x| x.is_finite()) {
                status = Status::NotFinite;
                target.fill(0.0);
            }
        }
        Ok((status, steps))
    })
}

fn checked<'a>(i: usize, (g, k): (&Matrix, &'a Matrix), s: usize, n: usize) -> Result<(Arc<Csr>, &'a Matrix)> {
    for (name, matrix, order) in [("g", g, s), ("k", k, n)] {
        if (matrix.rows(), matrix.cols()) != (order, order) {
            refuse!(
                BadArgument,
                "{name} of term {i} is {} x {}, expected {order} x {order}",
                matrix.rows(),
                matrix.cols()
            );
        }
    }
    let g = g.snapshot();
    if g.callback.is_some() {
        refuse!(BadArgument, "g of term {i} is a callback matrix, expected stored entries");
    }
    Ok((g.k, k))
}

/// `factor` is what `b` has been multiplied by.
fn iterate(
    sum: &KroneckerSum,
    (options, parsed): (&str, &Options),
    factor: f64,
    b: &Panel,
    x: &mut Panel,
) -> Result<(Status, usize)> {
    let ((g0, k0), cache) = (&sum.0[0], SymbolicCache::default());
    let (n, settings) = (k0.rows(), &parsed.settings);
    let g =
        direct::factor(g0, &DirectParams::new(&cache, settings.max_memory.unwrap_or_else(|| limits::available(1))))?;
    if g.summary().null > 0 {
        refuse!(BadArgument, "g of term 0 is singular, expected the regular matrix of the mean term first");
    }
    let natural = ResidualCheck::new(&Detected::new(k0.snapshot())?, false).natural;
    let weights = parallel::tabulate(b.rows(), |e| natural[e % n].powi(2));
    let spaces = [Space::default(), Space { global: false, weights: Some(&weights) }];
    let sizes = spaces.map(|space| space.norm(b)[0]);
    let (tolerance, max_iter) = (settings.rtol.max(factor * settings.atol / sizes[0]), settings.max_iter);
    let measure = |x: &Panel| -> Result<(Panel<'static>, Scalars)> {
        let mut r = b.like();
        sum.residual(b, x, &mut r)?;
        let relative =
            Scalars::from_fn(|j| if j < 2 && sizes[j] > 0.0 { spaces[j].norm(&r)[0] / sizes[j] } else { 0.0 });
        Ok((r, relative))
    };

    let mut steps = 0;
    if sum.0.len() == 1 {
        let (mut solver, mut y) = (Solver::new(k0, options)?, b.zeros_like());
        // The guess for Y = X Gᵀ.
        let guess = x.values::<f64>();
        y.fill_rows(|e, entry| entry[0] = g0.row(e / n).map(|(j, weight)| weight * guess[j * n + e % n]).sum());
        let status = solver.solve(g0.rows(), b.values(), n, y.values_mut(), n)?;
        unmix(&g, n, &y, x)?;
        steps = solver.report().iterations();
        if status != Status::Ok {
            return Ok((status, steps));
        }
    }
    let passes = |relative: Scalars| relative[0] <= tolerance && relative[1] <= tolerance;
    if passes(measure(x)?.1) {
        return Ok((Status::Ok, steps));
    }

    let (m, restart) = (&MeanBased(&g, Precond::new(k0, options)?), parsed.recipe.restart.unwrap_or(RESTART));
    let problem = Problem { k: sum, m, space: spaces[1], restart, left: false, preconditioned_norm: false };
    let (mut status, mut lowest, mut iterate) = (Status::Stagnated, f64::INFINITY, x.duplicate());
    steps += krylov::restart(Method::Fgmres, &problem, &mut iterate, max_iter.saturating_sub(steps), |iterate, _| {
        let (residual, relative) = measure(iterate)?;
        let has_gained = relative[1] < STAGNATION * lowest;
        if !has_gained {
            return Ok(None);
        }
        x.copy_from(iterate);
        lowest = relative[1];
        if passes(relative) {
            status = Status::Ok;
            return Ok(None);
        }
        let goal = Goal::Reduction((0.5 * tolerance / relative.largest()).into());
        Ok(Some(NextRun { residual, factors: Scalars::ONE, goal }))
    })?;
    Ok((if status != Status::Ok && steps >= max_iter { Status::IterationLimit } else { status }, steps))
}
