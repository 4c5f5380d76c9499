//! Where a batch starts: from zero, from the caller's guess, or from earlier solutions.

use super::{Batch, Demand};
use crate::driver::column_state::ColumnState;
use crate::driver::events::Event;
use crate::driver::history::Start;
use crate::driver::residual::{Measure, Norms};
use crate::error::{Result, Status};
use crate::kernel::{Panel, Scalars, Small};
use crate::options::{Guess, Scale, Stop};

/// An iterate's residual.
type Residual = (Panel<'static>, Measure);

impl Batch<'_> {
    /// Sets the starting iterate and the targets, and returns the residual.
    pub(super) fn start(&mut self) -> Result<Panel<'static>> {
        let check = &self.driver.check;
        let r = self.iterate.right_hand_side();
        let sizes = check.norms(&r, &self.iterate.units);
        if self.iterate.loads_presets || !matches!(self.demand, Demand::LoadsFrom(..)) {
            self.iterate.reset(check, &|_| true);
        }
        let mut residual = (r, Measure::of_right_hand_side(sizes));
        if self.iterate.loads_presets {
            residual = self.renewed(residual)?;
        }
        let reference = Norms { plain: sizes.plain, weighted: residual.1.all.weighted };
        self.iterate.least_sizes = reference.weighted / (self.driver.task.matrix.traits.rows() as f64).sqrt();
        (self.sizes, self.first_rounding) = (sizes.plain, residual.1.rounding.weighted);

        let (r, measure) = match self.demand {
            Demand::Loads(_) => self.move_to_best_start(residual, &reference.weighted)?,
            Demand::LoadsFrom(basis, first) => {
                self.iterate.start_from(&self.driver.check, basis, first);
                self.keep_if_better(residual, &reference.weighted)?
            }
            Demand::Tolerances(_) => residual,
        };
        let absolute = self.iterate.factors * self.iterate.units * self.settings.atol;
        let state = |j: usize| {
            let reference = self.pair(&reference, j);
            let tolerance = match self.demand {
                Demand::Tolerances(tolerances) => tolerances[j],
                Demand::Loads(_) | Demand::LoadsFrom(..) => {
                    self.settings.rtol.max(absolute[j] / reference.plain).min(1.0)
                }
            };
            let safety = if self.settings.stop == Stop::Column { 0.8 } else { 1.0 };
            let mut state = ColumnState::new(reference, tolerance, safety);
            state.steps = self.steps;
            state.status = (self.iterate.factors[j] == 0.0).then_some(Status::NotFinite);
            state
        };
        self.states = (0..self.iterate.count()).map(state).collect();
        self.iterate.save(&self.marks(|state| !state.is_running()));
        self.observe(r, measure, None)
    }

    fn renewed(&mut self, old: Residual) -> Result<Residual> {
        drop(old);
        self.iterate.residual(&self.driver.check, &Scalars::ZERO)
    }

    /// `residual` is that of the start from zero, and `reference` has its equilibrated norms.
    fn move_to_best_start(&mut self, mut residual: Residual, reference: &Scalars) -> Result<Residual> {
        let (count, remembers) = (self.iterate.count(), self.driver.update_history(self.iterate.x.width())?);
        let propose = |batch: &Self, (r, measure): &Residual| match remembers {
            true => batch.driver.history.start(r, &measure.all.weighted),
            false => Start { shares: vec![1.0; count], ..Start::default() },
        };
        let mut start = propose(self, &residual);
        self.known = start.coordinates.clone();

        if self.settings.guess == Guess::Given {
            self.iterate.load(&self.driver.check, &|_| true);
            residual = self.renewed(residual)?;
            let (improved, norms) = (propose(self, &residual), residual.1.all);
            let allowed = if self.settings.scale == Scale::Auto { 1.0 } else { 1e100 };
            let is_better = |j: usize| {
                improved.shares[j] * norms.weighted[j] <= allowed * start.shares[j] * reference[j]
                    && norms.plain[j].is_finite()
            };
            let keeps: Vec<bool> = (0..count).map(is_better).collect();
            residual = self.back_to_zero_unless(&keeps, residual)?;
            let chosen = |j: usize| if keeps.get(j) == Some(&true) { &improved } else { &start };
            let coordinates = Small::from_fn(self.known.rows, self.known.cols, |i, j| chosen(j).coordinates[(i, j)]);
            start = Start { coordinates, shares: (0..count).map(|j| chosen(j).shares[j]).collect() };
        }

        let is_useful = start.shares[..count].iter().any(|&share| share < 1.0);
        if is_useful {
            self.driver.history.add_to(&mut self.iterate.x, &start.coordinates);
            residual = self.keep_if_better(residual, reference)?;
            let share = (residual.1.all.weighted / *reference).largest();
            self.driver.note(Event::StartedFromHistory { vectors: self.driver.history.len(), share });
        }
        if remembers {
            self.driver.history.note_use(is_useful, count);
        }
        Ok(residual)
    }

    /// Call it once the iterate has been moved. The columns that are now worse than zero go back there.
    fn keep_if_better(&mut self, old: Residual, reference: &Scalars) -> Result<Residual> {
        self.guessed = true;
        let residual = self.renewed(old)?;
        let Norms { plain, weighted } = residual.1.all;
        let is_better = |j: usize| weighted[j] <= reference[j] && plain[j].is_finite();
        let keeps: Vec<bool> = (0..self.iterate.count()).map(is_better).collect();
        self.back_to_zero_unless(&keeps, residual)
    }

    fn back_to_zero_unless(&mut self, keeps: &[bool], residual: Residual) -> Result<Residual> {
        if !keeps.contains(&false) {
            return Ok(residual);
        }
        self.iterate.reset(&self.driver.check, &|j| keeps.get(j) != Some(&true));
        self.renewed(residual)
    }
}
