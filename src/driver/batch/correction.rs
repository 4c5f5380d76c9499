//! One run of the method on a batch's residual: its norm, its goal, and the part that no correction can remove.

use super::{Batch, Stop, Watcher};
use crate::driver::column_state::{ColumnState, MOST_ALLOWANCE, MOST_EMPHASIS};
use crate::driver::columns::normaliser;
use crate::error::Result;
use crate::kernel::{Panel, Precision, Scalars, Space};
use crate::krylov::{Goal, Monitor, Progress};
use crate::runtime::{memory, parallel};

pub struct Outcome {
    pub progress: Vec<Progress>,
    pub stopped: bool,
}

impl Batch<'_> {
    /// One run of the method on the residual `r`, whose result is added to the iterate.
    pub(super) fn correct(&mut self, r: Panel<'static>, watcher: Watcher) -> Result<Outcome> {
        let (prepared, criteria, count) = (self.driver.prepared(), self.criteria, self.states.len());
        let column = |value: &dyn Fn(&ColumnState) -> f64| {
            Scalars::from_fn(|j| self.states.get(j).filter(|v| v.is_running()).map_or(0.0, value))
        };
        let own_scale = criteria.tuned && criteria.stop == Stop::Column;
        let factors = column(&|state| if own_scale { normaliser(state.now.residual.weighted) } else { 1.0 });
        let mut work = prepared.system.gather(&r, &factors, prepared.precision);
        drop(r);

        let mut goals = column(&ColumnState::goal);
        let weights = own_scale.then(|| self.inner_product());
        let space = Space { global: false, weights: weights.as_deref() };
        if !prepared.null.left.is_empty() {
            let whole = space.norm(&work);
            prepared.null.left.project_out(&mut work);
            let removable = space.norm(&work) / whole;
            goals = (goals / removable).map(|goal| goal.min(0.5));
            let beyond = |j: usize| {
                self.states[j].beyond_range(removable[j]).filter(|_| whole[j] > 0.0 && criteria.stop == Stop::Column)
            };
            let statuses: Vec<_> = (0..count).map(beyond).collect();
            if statuses.iter().any(Option::is_some) {
                work.scale(Scalars::from_fn(|j| f64::from(statuses.get(j) == Some(&None))));
                self.iterate.save(&|j| statuses[j].is_some());
                for j in (0..count).filter(|&j| statuses[j].is_some()) {
                    let state = &mut self.states[j];
                    (state.status, state.saved) = (statuses[j], state.now);
                    self.residuals[j] = (self.latest / self.sizes)[j];
                }
            }
        }
        let running = self.marks(ColumnState::is_running);
        if prepared.global && criteria.stop == Stop::Column {
            // The Frobenius norm bounds every column's, so the column that must get lowest sets the goal.
            let norms = space.norm(&work);
            let lowest = (0..count).filter(|&j| running(j)).map(|j| goals[j] * norms[j]).fold(f64::INFINITY, f64::min);
            goals = Scalars::splat(lowest) / norms.0.iter().map(|norm| norm * norm).sum::<f64>().sqrt();
        } else if prepared.global {
            goals = goals.0.into_iter().fold(0.0, f64::max).into();
        }
        let floor = if prepared.precision == Precision::Single { 1e-6 } else { 1e-15 };
        let goal = match criteria.stop {
            Stop::Preconditioned => self.levels.map_or(Goal::Reduction(criteria.rtol.into()), Goal::Level),
            _ => Goal::Reduction(goals.map(|goal| goal.max(floor))),
        };

        let relative = Scalars::from_fn(|j| if running(j) { self.states[j].relative() } else { 0.0 });
        let mut step = self.steps;
        let mut observer = |reductions: &Scalars| {
            step += 1;
            watcher(step, (relative * *reductions).0.into_iter().fold(0.0, f64::max))
        };
        let allowance = self
            .driver
            .step_allowance()
            .map_or(usize::MAX, |steps| steps.saturating_sub(self.steps - self.prepared_at).max(1));
        let mut monitor = Monitor::new(goal, allowance.min(criteria.max_iter - self.steps), Some(&mut observer));
        let mut correction = Panel::scratch(work.rows(), work.width(), prepared.correction_precision());
        prepared.run(space.weights, work, &mut correction, &mut monitor)?;
        prepared.system.scatter_add(
            &correction,
            &Scalars::from_fn(|j| if running(j) { 1.0 / factors[j] } else { 0.0 }),
            &mut self.iterate.x,
        );

        (0..count).filter(|&j| running(j)).for_each(|j| self.states[j].steps = self.steps + monitor.column_steps[j]);
        self.steps += monitor.steps;
        self.levels = Some(monitor.levels);
        Ok(Outcome { progress: memory::copied(&monitor.progress), stopped: monitor.stopped })
    }

    /// Squared row weights for a norm in which each row counts as much as the stricter of the two tests makes it.
    fn inner_product(&self) -> Vec<f64> {
        let running = || (0..self.states.len()).filter(|&j| self.states[j].is_running());
        let mean = |value: &dyn Fn(usize) -> f64| {
            (running().map(|j| value(j).ln()).sum::<f64>() / running().count() as f64).exp()
        };
        let plain =
            mean(&|j| self.states[j].reference.weighted / self.states[j].reference.plain * self.iterate.units[j]);
        let allowance = if self.steps == 0 { MOST_ALLOWANCE } else { mean(&|j| self.states[j].now.allowance) };
        let system = &self.driver.prepared().system;
        parallel::tabulate(system.rows(), |i| {
            let (weight, plain) = (system.weight(i), plain / system.row_factors[i].abs());
            (weight / allowance).max(plain.min(MOST_EMPHASIS * weight)).powi(2)
        })
    }
}
