//! Judges one column from its recomputed residuals: done, worth another run, or stuck.

use crate::error::Status;
use crate::krylov::Progress;

/// The plain and the equilibrated norm of one column.
#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub plain: f64,
    pub weighted: f64,
}

/// Where the plain test holds and only rounding, or a defect that small, keeps the second from it, the second may miss
/// by this factor.
const LENIENCE: f64 = 30.0;
/// The second test is relative to the equilibrated solution where that is larger than the right-hand side, which bounds
/// the error just as well. This is the most that it may gain so, lest an iterate that has blown up pass.
pub const MOST_ALLOWANCE: f64 = 30.0;
/// The plain norm steers the iteration only within this factor of the equilibrated one; beyond it, it is mostly rounding.
pub const MOST_EMPHASIS: f64 = 100.0;
/// An iterate that outgrows the right-hand side by more has probably blown up, and says nothing about what is attainable.
const MOST_GROWTH: f64 = 1e8;
const MAX_STALLED_RUNS: usize = 3;

/// What is known of one column between the runs of the method.
#[derive(Clone, Debug)]
pub struct ColumnState {
    /// The norms of the right-hand side, the second without the prescribed unknowns.
    pub reference: Pair,
    tolerance: f64,
    /// The equilibrated rounding error of the starting residual.
    noise: f64,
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
    /// About the least equilibrated residual that rounding leaves.
    floor: f64,
}

const UNKNOWN: Standing =
    Standing { residual: Pair { plain: f64::INFINITY, weighted: f64::INFINITY }, allowance: 1.0, floor: 0.0 };

impl ColumnState {
    pub fn new(reference: Pair, tolerance: f64, noise: f64, safety: f64) -> Self {
        let (now, saved, lowest) = (UNKNOWN, UNKNOWN, f64::INFINITY);
        Self {
            reference,
            tolerance,
            noise,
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
        let weighted = (self.tolerance * standing.allowance * self.reference.weighted).max(self.noise);
        Pair { plain: self.tolerance * self.reference.plain, weighted }
    }

    fn standing(&self, residual: Pair, size: f64) -> Standing {
        let growth = size / self.reference.weighted;
        let allowance = if growth > 1.0 { growth.min(MOST_ALLOWANCE) } else { 1.0 };
        Standing {
            residual,
            allowance,
            floor: f64::EPSILON * size.max(self.reference.weighted).min(MOST_GROWTH * self.reference.weighted),
        }
    }

    /// Whether a residual that is about to be accepted may be small by an accident of rounding. `growth` is the
    /// equilibrated iterate over the equilibrated right-hand side.
    pub fn is_doubtful(&self, residual: Pair, growth: f64) -> bool {
        let most = MOST_ALLOWANCE * self.tolerance;
        f64::EPSILON * growth > most && residual.weighted <= LENIENCE * most * self.reference.weighted
    }

    pub fn passes(&self) -> bool {
        let (now, target) = (self.now.residual, self.target(self.now));
        now.plain <= target.plain && now.weighted <= target.weighted
    }

    /// One number for both tests: the larger relative residual.
    fn merit(&self, Standing { residual, allowance, .. }: Standing) -> f64 {
        let weighted = residual.weighted / self.reference.weighted.max(self.noise).max(f64::MIN_POSITIVE);
        (weighted / allowance).max((residual.plain / self.reference.plain).min(MOST_EMPHASIS * weighted))
    }

    pub fn relative(&self) -> f64 {
        self.merit(self.now)
    }

    /// Takes the norms of the residual and the equilibrated norm of the iterate after a run that ended in `progress`, or
    /// before any. Says whether this iterate is the best so far.
    pub fn observe(&mut self, residual: Pair, size: f64, progress: Option<Progress>) -> bool {
        self.now = self.standing(residual, size);
        let finite = residual.weighted.is_finite() && !residual.plain.is_nan();
        self.gain = self.relative() / self.lowest;
        let (enough, stalled_runs) = match progress {
            None => (f64::INFINITY, 0),
            Some(Progress::Running) => (0.999, 1),
            Some(Progress::Reached) => (0.7, 1),
            Some(Progress::BrokeDown | Progress::Stalled) => (0.9, 2),
        };
        self.broke_down = progress == Some(Progress::BrokeDown) || !finite;
        self.stalled_runs = if self.gain < enough { 0 } else { self.stalled_runs + stalled_runs };
        if !finite || self.gain > 1e8 {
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

    /// The reduction to ask of the next run.
    pub fn goal(&self) -> f64 {
        (self.safety * self.shortfall()).max((0.1 * self.now.floor / self.now.residual.weighted).min(0.1))
    }

    /// Whether another preconditioner would gain little, as the residual is nearly all rounding.
    pub fn is_near_floor(&self) -> bool {
        self.now.residual.weighted <= (100.0 * self.now.floor).min(1e-5 * self.reference.weighted)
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
    }

    /// Whether the saved iterate is far larger than the right-hand side.
    pub fn is_large(&self) -> bool {
        self.saved.allowance >= MOST_ALLOWANCE
    }

    pub fn forget_iterate(&mut self) {
        self.saved = UNKNOWN;
    }

    /// The status of a stuck column whose residual may be all `rounding`; `None` if that does not explain it.
    pub fn at_rounding_level(&self, rounding: Pair) -> Option<Status> {
        let (now, target) = (self.now.residual, self.target(self.now));
        // An iterate that has blown up has a large rounding error too.
        let second_at_floor = now.weighted <= rounding.weighted && now.weighted <= 1e-5 * self.reference.weighted;
        if now.weighted <= target.weighted && now.plain <= rounding.plain
            || now.plain <= target.plain && second_at_floor && now.weighted <= LENIENCE * target.weighted
        {
            return Some(Status::Ok);
        }
        second_at_floor.then_some(Status::Stagnated)
    }

    /// The status of a column of which only the share `removable` lies in the range of a singular matrix, once the rest
    /// is all that keeps it from passing.
    pub fn beyond_range(&self, removable: f64) -> Option<Status> {
        let exhausted = removable <= 1e-5 || removable <= 1e-2 && removable <= self.shortfall();
        let (now, target) = (self.now.residual, self.target(self.now));
        let tolerable = now.plain <= target.plain && now.weighted <= LENIENCE * target.weighted;
        exhausted.then_some(if tolerable { Status::Ok } else { Status::Inconsistent })
    }

    pub fn failure(&self) -> Status {
        if self.broke_down { Status::Breakdown } else { Status::Stagnated }
    }
}
