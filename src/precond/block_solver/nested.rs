//! A Krylov method as the solver of a block.

use std::sync::Arc;

use super::{Aim, BuildContext};
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel, Precision, Scalars, Space, in_precision};
use crate::krylov::{Goal, Method, Monitor, Needs, Problem, Progress};
use crate::options::Scope;
use crate::runtime::context;
use crate::sparse::Block;

struct Nested {
    method: &'static Method,
    k: Arc<dyn Operator>,
    m: Arc<dyn Operator>,
    rtol: f64,
    max_iter: usize,
    restart: usize,
    global: bool,
    left: bool,
    preconditioned_norm: bool,
}

/// The tolerance of a method that stands in for a factorisation. Short recurrences and projections need a fixed operator.
const EXACT: f64 = 1e-12;

/// With `exact`, it stands in for a factorisation.
pub fn solver(
    block: &Block,
    name: &str,
    scope: &Scope,
    setup: &BuildContext,
    exact: bool,
) -> Result<Arc<dyn Operator>> {
    let method = Method::named(name)?;
    if method.needs != Needs::Nothing && !block.is_symmetric() {
        refuse!(
            Unsupported,
            "{}={name} needs a symmetric block, and this one is not; use gmres or bicgstab",
            scope.key("")
        );
    }
    let own = BuildContext { symmetric: method.needs != Needs::Nothing, tally: setup.tally.clone(), ..*setup };
    let m = super::solver(block, &scope.child("precond"), &own, Aim::Rough)?;
    setup.tally.set(own.tally.get());
    setup.record(0, Some(Precision::Double), 0.0);
    Ok(Arc::new(Nested {
        method,
        k: block.operator(),
        m,
        rtol: if exact && !scope.is_given("rtol") { EXACT } else { scope.real("rtol").unwrap_or_default() },
        max_iter: scope.count("max_iter").unwrap_or_default(),
        restart: if method.panels_per_step > 0 { scope.count("restart").unwrap_or(1) } else { 1 },
        global: scope.word_or("scalars", || if setup.global { "global" } else { "column" }) == "global",
        left: method.has_sides() && scope.word("side") == "left",
        preconditioned_norm: scope.word("stop") == "preconditioned",
    }))
}

impl Nested {
    /// Falling short of the tolerance is no error here: the outer iteration judges the result.
    fn solve(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        let Self { restart, left, preconditioned_norm, global, .. } = *self;
        let space = Space { global, weights: None };
        let problem = Problem { k: &*self.k, m: &*self.m, space, restart, left, preconditioned_norm };
        let mut monitor = Monitor::new(Goal::Reduction(Scalars::splat(self.rtol)), self.max_iter, None);
        self.method.run(&problem, b.duplicate(), x, &mut monitor)?;
        context::count_inner_steps(monitor.steps);
        while monitor.progress.contains(&Progress::Running) && monitor.remaining() > 0 && monitor.steps > 0 {
            let (mut r, mut correction) = (b.like(), x.like());
            self.k.residual(b, x, &mut r)?;
            monitor = Monitor::new(Goal::Level(monitor.levels), monitor.remaining(), None);
            self.method.run(&problem, r, &mut correction, &mut monitor)?;
            context::count_inner_steps(monitor.steps);
            x.add_scaled(1.0, &correction);
        }
        Ok(())
    }
}

impl Operator for Nested {
    fn apply(&self, b: &Panel, x: &mut Panel) -> Result<()> {
        in_precision(Precision::Double, b, x, |b, x| self.solve(b, x))
    }
}
