//! The loop round the runs of a method: recompute the residual, run from zero, add the correction.

use super::{Goal, Method, Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// What one more run is to do.
pub struct NextRun {
    /// The residual, with each column times its entry of `factors`.
    pub residual: Panel<'static>,
    pub factors: Scalars,
    pub goal: Goal,
}

/// Improves `x` for as long as `next` asks for another run and steps are left, and returns the steps taken. Collective.
///
/// `next` sees the iterate and the monitor of the run before. It is also called after the last run.
pub fn restart(
    method: Method,
    problem: &Problem,
    x: &mut Panel,
    max_steps: usize,
    mut next: impl FnMut(&mut Panel, Option<&Monitor>) -> Result<Option<NextRun>>,
) -> Result<usize> {
    let (mut steps, mut last): (usize, Option<Monitor>) = (0, None);
    let mut is_stuck = false;
    while let Some(NextRun { residual, factors, goal }) = next(x, last.as_ref())? {
        if steps >= max_steps || is_stuck {
            break;
        }
        let (mut monitor, mut correction) = (Monitor::new(goal, max_steps - steps, None), x.like());
        method.run(problem, residual, &mut correction, &mut monitor)?;
        x.add_scaled(Scalars::ONE / factors, &correction);
        steps += monitor.steps;
        is_stuck = monitor.steps == 0;
        last = Some(monitor);
    }
    Ok(steps)
}
