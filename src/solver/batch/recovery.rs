//! Notices that a batch is in trouble, and gets it going again or ends the columns that nothing can help.

use super::{Batch, Stop};
use crate::error::{Result, Status};
use crate::kernel::Panel;
use crate::solver::engine::Remedy;
use crate::solver::verdict::Verdict;

/// A session is given up, if there is another, once it has had so many steps and is forecast to need so many more.
const TRIAL_STEPS: usize = 40;
const HOPELESS_STEPS: f64 = 250.0;

impl Batch<'_> {
    /// What is wrong, if anything, after a run of `last` steps.
    pub(super) fn trouble(&self, last: usize) -> Option<&'static str> {
        let spent = self.steps - self.session_start;
        let slow = |verdict: &Verdict| {
            verdict.is_running() && !verdict.is_near_floor() && verdict.forecast(last) > HOPELESS_STEPS
        };
        match () {
            () if self.steps >= self.criteria.max_iter || !self.any(Verdict::is_running) => None,
            () if self.any(|verdict| verdict.is_stuck() && verdict.failure() == Status::Breakdown) => {
                Some("broke down")
            }
            () if self.any(Verdict::is_stuck) => Some("stalled"),
            () if self.engine.step_allowance().is_some_and(|allowance| spent >= allowance) => {
                Some("took too many steps")
            }
            () if self.hopeful && self.criteria.stop == Stop::Column && spent >= TRIAL_STEPS && self.any(slow) => {
                Some("was too slow")
            }
            () => None,
        }
    }

    /// Goes back to the best iterates, ends the columns that nothing can help, and returns the residual.
    pub(super) fn recover(&mut self, trouble: &str) -> Result<Panel<'static>> {
        let (stuck, failures): (_, Vec<Status>) =
            (self.marks(Verdict::is_stuck), self.verdicts.iter().map(Verdict::failure).collect());
        self.iterate.load(&self.engine.model, &self.marks(Verdict::is_running));
        let count = self.verdicts.len();
        if (0..count).any(&stuck) && self.criteria.stop == Stop::Column {
            let rounding = self.iterate.rounding(&self.engine.model);
            for j in (0..count).filter(|&j| stuck(j)) {
                let (rounding, verdict) = (self.pair(&rounding, j), &mut self.verdicts[j]);
                verdict.now = verdict.saved;
                verdict.status = verdict.at_rounding_level(rounding);
            }
        }
        // A guess may lie so far along a null vector that rounding alone keeps its column from passing.
        let misled: Vec<bool> = (self.verdicts.iter().enumerate())
            .map(|(j, verdict)| self.guessed && stuck(j) && verdict.status != Some(Status::Ok) && verdict.is_large())
            .collect();
        if misled.contains(&true) {
            self.guessed = false;
            self.iterate.reset(&self.engine.model, &|j| misled.get(j) == Some(&true));
            for j in (0..count).filter(|&j| misled[j]) {
                self.verdicts[j].status = None;
                self.verdicts[j].pardon();
            }
        }
        if self.any(Verdict::is_stuck) || !(0..count).any(&stuck) {
            match self.engine.remedy(trouble)? {
                Remedy::None => {
                    self.hopeful = false;
                    (0..count)
                        .filter(|&j| stuck(j))
                        .for_each(|j| _ = self.verdicts[j].status.get_or_insert(failures[j]));
                }
                remedy => {
                    if remedy == Remedy::NullSpace {
                        self.iterate.reset(&self.engine.model, &self.marks(Verdict::is_running));
                        self.verdicts.iter_mut().for_each(Verdict::forget_iterate);
                    }
                    self.verdicts.iter_mut().for_each(Verdict::pardon);
                    (self.session_start, self.levels) = (self.steps, None);
                }
            }
        }
        let (mut r, norms) = self.iterate.residual(&self.engine.model)?;
        self.observe(&mut r, norms, None)?;
        Ok(r)
    }
}
