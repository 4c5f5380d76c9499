//! Judges one column from its recomputed residuals: done, worth another run, or stuck.

use crate::direct::STABLE;
use crate::error::Status;
use crate::kernel::Precision;
use crate::krylov::Progress;

/// The plain and the equilibrated norm of one column.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub plain: f64,
    pub weighted: f64,
}

/// A defect outside the range of a singular matrix that passes the plain test may miss the second by this factor.
const LENIENCE: f64 = 30.0;
/// The second test is relative to the equilibrated solution where that is larger than the right-hand side, which bounds
/// the error just as well. This is the most that it may gain so, lest an iterate that has blown up pass.
pub const MOST_ALLOWANCE: f64 = 30.0;
/// The plain norm steers the iteration only within this factor of the equilibrated one; beyond it, it is mostly rounding.
pub const MOST_EMPHASIS: f64 = 100.0;
/// The estimated error of each field may be so many times the tolerance.
const MODEST_FACTOR: f64 = 100.0;
/// A run that follows a rejected estimate aims this far below what would just do, and at no more than this reduction.
const ERROR_SAFETY: f64 = 0.5;
const MOST_TIGHTENING: f64 = 1e-6;
/// A run must leave at most this share of the residual to count as progress: at the end of a cycle, at its goal, and
/// after a breakdown or a stall.
const CYCLE_GAIN: f64 = 0.999;
const GOAL_GAIN: f64 = 0.7;
const TROUBLED_GAIN: f64 = 0.9;
/// A residual that has grown by this factor has blown up.
const BLOW_UP: f64 = 1e8;
const MAX_STALLED_RUNS: usize = 3;

/// What is known of one column between the runs of the method.
#[derive(Clone, Debug)]
pub struct ColumnState {
    /// The norms of the right-hand side, the second without the prescribed unknowns.
    pub reference: Pair,
    tolerance: f64,
    /// What the equilibrated residual must reach, after an estimate of the error was too large.
    tightened: f64,
    /// The last estimate of each field's relative error.
    pub errors: [f64; 3],
    pub now: Standing,
    /// Of the iterate that the caller's array holds.
    pub saved: Standing,
    lowest: f64,
    /// The last run's reduction of the residual.
    gain: f64,
    /// Aims a run below the target, as a method's own norm is neither of the two.
    safety: f64,
    stalled_runs: usize,
    broke_down: bool,
    pub steps: usize,
    pub status: Option<Status>,
}

/// An iterate's residual, and the factor by which its size loosens the second test.
#[derive(Clone, Copy, Debug)]
pub struct Standing {
    pub residual: Pair,
    pub allowance: f64,
    /// The equilibrated norm of the rounding levels of the rows.
    floor: f64,
}

const UNKNOWN: Standing =
    Standing { residual: Pair { plain: f64::INFINITY, weighted: f64::INFINITY }, allowance: 1.0, floor: 0.0 };

impl ColumnState {
    pub fn new(reference: Pair, tolerance: f64, safety: f64) -> Self {
        let (now, saved, lowest) = (UNKNOWN, UNKNOWN, f64::INFINITY);
        Self {
            reference,
            tolerance,
            tightened: f64::INFINITY,
            errors: [f64::NAN; 3],
            now,
            saved,
            lowest,
            gain: 0.0,
            safety,
            stalled_runs: 0,
            broke_down: false,
            steps: 0,
            status: None,
        }
    }

    pub fn is_running(&self) -> bool {
        self.status.is_none()
    }

    fn target(&self, standing: Standing) -> Pair {
        let weighted = (self.tolerance * standing.allowance * self.reference.weighted).min(self.tightened);
        Pair { plain: self.tolerance * self.reference.plain, weighted }
    }

    fn standing(&self, residual: Pair, size: f64, floor: f64) -> Standing {
        let growth = size / self.reference.weighted;
        Standing { residual, allowance: if growth > 1.0 { growth.min(MOST_ALLOWANCE) } else { 1.0 }, floor }
    }

    /// The relative error that a field may have.
    fn allowed_error(&self) -> f64 {
        MODEST_FACTOR * self.tolerance
    }

    pub fn allows(&self, error: f64) -> bool {
        self.allowed_error() >= 1.0 || error <= self.allowed_error()
    }

    /// Asks for as much less residual as the estimated `error` is too large.
    pub fn tighten(&mut self, error: f64) {
        let factor = ERROR_SAFETY * self.allowed_error() / error;
        self.tightened = self.now.residual.weighted * factor.max(MOST_TIGHTENING);
    }

    /// Whether it goes on only because its error could not be confirmed.
    pub fn is_unconfirmed(&self) -> bool {
        self.tightened.is_finite() && self.status != Some(Status::Ok)
    }

    /// The status of a column that passes, given the plain norms of its whole residual and of that in empty rows.
    pub fn final_status(&self, residual: f64, defect: f64) -> Status {
        let target = self.tolerance * self.reference.plain;
        if defect > target {
            Status::Inconsistent
        } else if residual > target && self.tolerance < f64::EPSILON {
            // The caller has asked for more digits than a double has.
            Status::Stagnated
        } else {
            Status::Ok
        }
    }

    pub fn passes(&self) -> bool {
        let (now, target) = (self.now.residual, self.target(self.now));
        now.plain <= target.plain && now.weighted <= target.weighted
    }

    /// One number for both tests: the larger relative residual.
    fn merit(&self, Standing { residual, allowance, .. }: Standing) -> f64 {
        let weighted = residual.weighted / self.reference.weighted.max(f64::MIN_POSITIVE);
        (weighted / allowance).max((residual.plain / self.reference.plain).min(MOST_EMPHASIS * weighted))
    }

    pub fn relative(&self) -> f64 {
        self.merit(self.now)
    }

    /// Takes the norms of the residual, and the equilibrated ones of the iterate and of the rounding, after a run that ended in `progress`, or
    /// before any. Says whether this iterate is the best so far.
    pub fn observe(&mut self, residual: Pair, size: f64, floor: f64, progress: Option<Progress>) -> bool {
        self.now = self.standing(residual, size, floor);
        let finite = residual.weighted.is_finite() && !residual.plain.is_nan();
        self.gain = self.relative() / self.lowest;
        let (enough, stalled_runs) = match progress {
            None => (f64::INFINITY, 0),
            Some(Progress::Running) => (CYCLE_GAIN, 1),
            Some(Progress::Reached) => (GOAL_GAIN, 1),
            Some(Progress::BrokeDown | Progress::Stalled) => (TROUBLED_GAIN, 2),
        };
        self.broke_down = progress == Some(Progress::BrokeDown) || !finite;
        self.stalled_runs = if self.gain < enough { 0 } else { self.stalled_runs + stalled_runs };
        if !finite || self.gain > BLOW_UP {
            self.stalled_runs = MAX_STALLED_RUNS;
            return self.saved.residual.weighted.is_infinite() && progress.is_none();
        }
        if progress == Some(Progress::Reached) && self.gain > 1e-3 {
            self.safety = (0.3 * self.safety).max(1e-3);
        }
        self.lowest = self.lowest.min(self.relative());
        self.passes() || self.relative() < self.merit(self.saved)
    }

    /// The factor by which the residual has yet to fall.
    pub fn shortfall(&self) -> f64 {
        let (now, target) = (self.now.residual, self.target(self.now));
        (target.plain / now.plain).min(target.weighted / now.weighted).min(1.0)
    }

    /// The reduction to ask of the next run. It need not go far below the rounding of the rows.
    pub fn goal(&self) -> f64 {
        let to_floor = 0.1 * self.now.floor / self.now.residual.weighted;
        (self.safety * self.shortfall()).max(if to_floor < 0.1 { to_floor } else { 0.0 })
    }

    pub fn gain(&self) -> f64 {
        self.gain
    }

    pub fn is_stuck(&self) -> bool {
        self.is_running() && self.stalled_runs >= MAX_STALLED_RUNS
    }

    /// The steps still needed at the rate of the last run, which took `steps`.
    pub fn forecast(&self, steps: usize) -> f64 {
        if self.gain < 1.0 { steps as f64 * self.shortfall().ln() / self.gain.ln() } else { f64::INFINITY }
    }

    /// Starts counting again, as with another preconditioner.
    pub fn reset_stall_count(&mut self) {
        (self.stalled_runs, self.lowest, self.gain) = (0, f64::INFINITY, 0.0);
        self.tightened = f64::INFINITY;
    }

    /// Whether the saved iterate is far larger than the right-hand side.
    pub fn is_large(&self) -> bool {
        self.saved.allowance >= MOST_ALLOWANCE
    }

    pub fn forget_iterate(&mut self) {
        self.saved = UNKNOWN;
    }

    /// For a column that exact factors take no further: a success, if the equilibrated residual of the saved iterate is no
    /// larger than rounding would leave, though not in every row. Single precision must also show a small backward error.
    pub fn end_at_floor(&mut self, factors: Precision, backward_error: f64) {
        if factors == Precision::Double || backward_error <= STABLE {
            self.now = self.saved;
            // The weights rest on a guess of the fields, so they alone must not excuse a row.
            let Pair { plain, weighted } = self.now.residual;
            self.status = (weighted <= self.now.floor && plain <= self.target(self.now).plain).then_some(Status::Ok);
        }
    }

    /// The status of a column of which only the share `removable` lies in the range of a singular matrix, once the rest
    /// is all that keeps it from passing. A success is yet to be confirmed by its error.
    pub fn beyond_range(&self, removable: f64) -> Option<Status> {
        let exhausted = removable <= 1e-5 || removable <= 1e-2 && removable <= self.shortfall();
        let (now, reference) = (self.now.residual, self.reference);
        let tolerable = now.plain <= self.tolerance * reference.plain
            && now.weighted <= LENIENCE * self.tolerance * self.now.allowance * reference.weighted;
        exhausted.then_some(if tolerable { Status::Ok } else { Status::Inconsistent })
    }

    pub fn failure(&self) -> Status {
        if self.broke_down { Status::Breakdown } else { Status::Stagnated }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn factors_in_single_precision_end_at_the_floor_only_with_a_small_backward_error() {
        let succeeds = |residual: f64, factors: Precision, backward_error: f64| {
            let mut state = ColumnState::new(Pair { plain: 1.0, weighted: 1.0 }, 1e-12, 1.0);
            state.saved = state.standing(Pair { plain: 0.0, weighted: residual }, 1.0, 1e-8);
            state.end_at_floor(factors, backward_error);
            state.status == Some(Status::Ok)
        };
        assert!(succeeds(1e-10, Precision::Single, 1e-15) && succeeds(1e-10, Precision::Double, 1e-12));
        assert!(!succeeds(1e-10, Precision::Single, 1e-12) && !succeeds(1e-10, Precision::Single, f64::NAN));
        assert!(!succeeds(1e-7, Precision::Single, 1e-15) && !succeeds(1e-7, Precision::Double, 1e-15));
    }

    #[test]
    fn a_residual_that_only_the_weights_make_small_is_not_at_the_floor() {
        let mut state = ColumnState::new(Pair { plain: 1.0, weighted: 1.0 }, 1e-8, 1.0);
        state.saved = state.standing(Pair { plain: 0.9, weighted: 1e-150 }, 1.0, 1e-14);
        state.end_at_floor(Precision::Double, 1e-16);
        assert_eq!(state.status, None);
    }
}
