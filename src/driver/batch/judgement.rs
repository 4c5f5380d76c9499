//! Decides which columns are done: the residual must meet the tolerance, and the estimated errors must be small too.
//!
//! Both leave out the entries of the residual that are within the rounding of their own row. So an answer at the rounding
//! floor passes as soon as it is reached, and the rounding of stiff rows does not hide what is left in the others.

use super::Batch;
use crate::driver::accuracy::{Evidence, PerGroup};
use crate::driver::column_state::Pair;
use crate::driver::residual::Measure;
use crate::error::{Result, Status};
use crate::kernel::{Panel, Scalars};
use crate::krylov::Progress;
use crate::options::{Guess, Stop};

/// An iterate whose rounding exceeds this share of the right-hand side has blown up, and its rounding excuses nothing.
/// Factors without a null pivot cannot blow up unless the solution does, so they may go on while any digit is left.
const MOST_ROUNDING: f64 = 1e-5;
const MOST_ROUNDING_WITH_FACTORS: f64 = 1.0;
/// The plain test only keeps the letter of the tolerance, so it also ends once the whole residual is within so many times
/// the rounding. In mixed units that is often far above `rtol`.
const PLAIN_ROUNDINGS: f64 = 4.0;
/// The next run starts from the residual without its rounding if that is no more than this share of the whole.
const MOSTLY_ROUNDING: f64 = 0.5;

impl Batch<'_> {
    /// Judges the running columns, saves those that are at their best, and returns the residual to go on with.
    pub(super) fn observe(
        &mut self,
        mut r: Panel<'static>,
        measure: Measure,
        progress: Option<&[Progress]>,
    ) -> Result<Panel<'static>> {
        let is_ours = self.settings.stop == Stop::Column;
        let has_moved = self.steps > 0 || self.guessed || self.settings.guess == Guess::Given;
        let sizes = if is_ours && has_moved { self.driver.check.sizes(&self.iterate.x) } else { Scalars::ZERO };
        self.latest = measure.all.plain;
        let (mut best, mut passes, mut cleared) =
            (vec![false; self.states.len()], vec![false; self.states.len()], Scalars::ZERO);
        for j in 0..self.states.len() {
            if !self.states[j].is_running() {
                continue;
            }
            let (pair, floor) = self.judged(&measure, j);
            let (progress, state) = (progress.map(|progress| progress[j]), &mut self.states[j]);
            best[j] = state.observe(pair, sizes[j], floor, progress);
            passes[j] = state.passes();
            if self.settings.stop == Stop::Preconditioned {
                passes[j] = pair.weighted.is_finite() && (progress == Some(Progress::Reached) || pair.plain == 0.0);
                best[j] |= passes[j];
            }
            if best[j] {
                state.saved = state.now;
                (self.residuals[j], self.backward_errors[j]) =
                    ((measure.all.plain / self.sizes)[j], measure.backward_error[j]);
            }
            cleared[j] = f64::from(is_ours && pair.weighted <= MOSTLY_ROUNDING * measure.all.weighted[j]);
        }
        self.iterate.save(&|j| best[j]);

        let needs_errors = is_ours && passes.contains(&true);
        let mut errors = if needs_errors { Some(self.record_errors(&r, measure.all.weighted, &passes)?) } else { None };
        self.accept(errors.as_ref(), &measure, &mut passes);
        if cleared * self.of_running(|_| 1.0) != Scalars::ZERO {
            drop(r);
            r = self.iterate.residual(&self.driver.check, &cleared)?.0;
            if let Some((errors, _)) = errors.as_mut().filter(|_| passes.contains(&true)) {
                let norms = Scalars::from_fn(
                    |j| if cleared[j] > 0.0 { &measure.beyond_rounding } else { &measure.all }.weighted[j],
                );
                *errors = self.estimate(&r, norms)?;
            }
            self.accept(errors.as_ref(), &measure, &mut passes);
        }
        for j in (0..passes.len()).filter(|&j| passes[j]) {
            let (errors, sizes) = errors.as_ref().expect("only an estimate rejects");
            self.states[j].tighten(self.driver.worst_error(errors, sizes, j));
        }
        Ok(r)
    }

    /// For a singular matrix: takes back those of the successes in `ends` whose error is too large. Only the share
    /// `removable` of the residual `r` makes an error.
    pub(super) fn confirm_within_range(
        &mut self,
        r: &Panel,
        removable: &Scalars,
        ends: &mut [Option<Status>],
    ) -> Result<()> {
        let passes: Vec<bool> = ends.iter().map(|&end| end == Some(Status::Ok)).collect();
        if !passes.contains(&true) {
            return Ok(());
        }
        let norms = self.of_running(|state| state.now.residual.weighted) * *removable;
        let (errors, sizes) = self.record_errors(r, norms, &passes)?;
        for j in (0..passes.len()).filter(|&j| passes[j]) {
            let (error, state) = (self.driver.worst_error(&errors, &sizes, j), &mut self.states[j]);
            if !state.allows(error) {
                state.tighten(error / removable[j]);
                ends[j] = None;
            }
        }
        Ok(())
    }

    /// The norms that column `j` is judged by, and the norm of its rounding where that counts.
    fn judged(&self, measure: &Measure, j: usize) -> (Pair, f64) {
        let all = self.pair(&measure.all, j);
        if self.settings.stop != Stop::Column {
            return (all, 0.0);
        }
        let has_factors = self.driver.exact_factors().is_some();
        let share = if has_factors { MOST_ROUNDING_WITH_FACTORS } else { MOST_ROUNDING };
        let rounding = measure.rounding.weighted[j];
        if rounding <= share * self.states[j].reference.weighted + 10.0 * self.first_rounding[j] {
            let Pair { plain, weighted } = self.pair(&measure.beyond_rounding, j);
            let is_rounding = plain <= PLAIN_ROUNDINGS * measure.rounding.plain[j];
            (Pair { plain: if is_rounding { 0.0 } else { plain }, weighted }, rounding)
        } else {
            // A residual below its rounding is small by accident.
            (Pair { weighted: if all.weighted < rounding { rounding } else { all.weighted }, ..all }, 0.0)
        }
    }

    /// Estimates the errors for the report. Returns them, and the norms of the iterate, for each group.
    fn record_errors(&mut self, r: &Panel, norms: Scalars, passes: &[bool]) -> Result<(PerGroup, PerGroup)> {
        let sizes = self.driver.groups.norms(&self.iterate.x);
        let mut errors = vec![Scalars::ZERO; sizes.len()];
        if (0..passes.len()).any(|j| passes[j] && norms[j] > 0.0) {
            let (x, steps, is_fresh) =
                (&self.iterate.x, self.driver.usual_steps(self.effort()), !self.driver.reuse.is_stale);
            self.driver.prepare_estimator(&Evidence { x, sizes: &sizes, steps, is_fresh })?;
            errors = self.estimate(r, norms)?;
        }
        for j in (0..passes.len()).filter(|&j| passes[j]) {
            self.states[j].errors = self.driver.groups.field_errors(&errors, &sizes, j);
        }
        Ok((errors, sizes))
    }

    fn estimate(&self, r: &Panel, norms: Scalars) -> Result<PerGroup> {
        // The steps for each factor of e are about ½ √κ, and the preconditioner makes up to κ too little of an error.
        let gained = -self.worst_relative().clamp(f64::EPSILON, 0.1).ln();
        let margin = (2.0 * self.driver.usual_steps(self.effort()) as f64 / gained).max(1.0);
        let estimator = self.driver.estimator.as_ref().expect("chosen for the first estimate");
        estimator.errors(self.driver.prepared(), &self.driver.groups, r, norms, margin)
    }

    /// Ends those of the columns that pass whose errors, beside their sizes, are small enough, and takes them off the list.
    fn accept(&mut self, estimate: Option<&(PerGroup, PerGroup)>, measure: &Measure, passes: &mut [bool]) {
        for (j, state) in self.states.iter_mut().enumerate() {
            let is_small = |(errors, sizes): &(PerGroup, PerGroup)| {
                state.now.residual.weighted == 0.0 || state.allows(self.driver.worst_error(errors, sizes, j))
            };
            if passes[j] && estimate.is_none_or(is_small) {
                passes[j] = false;
                state.status = Some(state.final_status(measure.all.plain[j], measure.defect[j]));
            }
        }
    }
}
