//! A Krylov method as the solver of a block.

use std::sync::Arc;

use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel, Precision, Scalars, Space, in_precision};
use crate::krylov::{self, Goal, Method, Needs, NextRun, Problem, Progress};
use crate::options::{BlockRecipe, BlockSolver, NestedRecipe, Recurrence, Side, Stop};
use crate::precond::build::{BuildContext, BuildCost, Built, Purpose};
use crate::runtime::context;
use crate::sparse::Block;

/// Solves with `k` to a tolerance, preconditioned by `m`.
struct Nested {
    method: Method,
    k: Arc<dyn Operator>,
    m: Arc<dyn Operator>,
    rtol: f64,
    max_iter: usize,
    restart: usize,
    global: bool,
    left: bool,
    preconditioned_norm: bool,
}

pub fn build(
    block: &Block,
    method: Method,
    asked: &NestedRecipe,
    key: &str,
    context: &BuildContext,
) -> Result<Built<BlockRecipe>> {
    let symmetric = method.needs() != Needs::Nothing;
    if symmetric && !block.is_symmetric() {
        refuse!(Unsupported, "{key}={method} needs a symmetric block, and this one is not; use gmres or bicgstab");
    }
    // The method's preconditioner is a block solver again, and may be another Krylov method.
    let (inner_recipe, inner_key) = (asked.precond.clone().unwrap_or_default(), format!("{key}.precond"));
    let inner_context = BuildContext { symmetric, ..*context };
    let inner = super::build(block, &inner_recipe, &inner_key, Purpose::InsideKrylov, &inner_context)?;

    let like_outer = if context.global { Recurrence::Global } else { Recurrence::Column };
    let settled = NestedRecipe {
        precond: Some(Box::new(inner.recipe)),
        restart: asked.restart.filter(|_| method.has_basis()),
        // Each column has its own test, whatever its scalars.
        stop: asked.stop.filter(|&stop| stop != Stop::Frobenius),
        scalars: asked.scalars.or(Some(like_outer)),
        side: asked.side.filter(|_| method.has_sides()),
        ..*asked
    };
    let nested = Nested {
        method,
        k: block.operator(),
        m: inner.operator,
        rtol: settled.rtol.unwrap_or(NestedRecipe::RTOL),
        max_iter: settled.max_iter.unwrap_or(NestedRecipe::MAX_ITER),
        restart: settled.restart.unwrap_or(NestedRecipe::RESTART),
        global: settled.scalars == Some(Recurrence::Global),
        left: settled.side == Some(Side::Left),
        preconditioned_norm: settled.stop == Some(Stop::Preconditioned),
    };
    Ok(Built {
        operator: Arc::new(nested),
        cost: BuildCost { needs_double: true, ..inner.cost },
        recipe: BlockRecipe { nested: settled, ..BlockRecipe::of(BlockSolver::Krylov(method)) },
        notes: inner.notes,
    })
}

impl Nested {
    /// Falling short of the tolerance is no error here: the outer iteration judges the result.
    fn solve(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        let Self { method, restart, left, preconditioned_norm, global, max_iter, .. } = *self;
        let space = Space { global, weights: None };
        let problem = Problem { k: &*self.k, m: &*self.m, space, restart, left, preconditioned_norm };
        x.clear();
        let steps = krylov::restart(method, &problem, x, max_iter, |x, last| {
            let mut residual = b.like();
            let goal = match last {
                None => {
                    residual.copy_from(b);
                    Goal::Reduction(self.rtol.into())
                }
                Some(run) if run.progress.contains(&Progress::Running) && run.remaining() > 0 => {
                    self.k.residual(b, x, &mut residual)?;
                    Goal::Level(run.levels)
                }
                Some(_) => return Ok(None),
            };
            Ok(Some(NextRun { residual, factors: Scalars::ONE, goal }))
        })?;
        context::count_inner_steps(steps);
        Ok(())
    }
}

impl Operator for Nested {
    fn apply(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        in_precision(Precision::Double, b, x, |b, x| self.solve(b, x))
    }
}
