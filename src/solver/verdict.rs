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
const LENIENCE: f64 = 1e3;
const MOST_STRIKES: usize = 3;

#[derive(Clone, Debug)]
pub struct Verdict {
    /// The norms of the right-hand side, the second without the prescribed unknowns.
    pub reference: Pair,
    target: Pair,
    pub now: Pair,
    /// The norms of the iterate that the caller's array holds.
    pub saved: Pair,
    lowest: Pair,
    /// The last run's reduction of the residual.
    gain: f64,
    /// Aims a run below the target, as a method's own norm is neither of the two.
    safety: f64,
    strikes: usize,
    broke_down: bool,
    pub steps: usize,
    pub status: Option<Status>,
}

const UNKNOWN: Pair = Pair { plain: f64::INFINITY, weighted: f64::INFINITY };

impl Verdict {
    /// `noise` is the equilibrated rounding error of the starting residual.
    pub fn new(reference: Pair, tolerance: f64, noise: f64, safety: f64) -> Self {
        let target = Pair { plain: tolerance * reference.plain, weighted: (tolerance * reference.weighted).max(noise) };
        Self {
            reference,
            target,
            now: UNKNOWN,
            saved: UNKNOWN,
            lowest: UNKNOWN,
            gain: 0.0,
            safety,
            strikes: 0,
            broke_down: false,
            steps: 0,
            status: None,
        }
    }

    pub fn is_running(&self) -> bool {
        self.status.is_none()
    }

    pub fn passes(&self) -> bool {
        self.now.plain <= self.target.plain && self.now.weighted <= self.target.weighted
    }

    fn is_finite(&self) -> bool {
        self.now.weighted.is_finite() && !self.now.plain.is_nan()
    }

    /// Takes the norms after a run that ended in `progress`, and says whether this iterate is the best so far.
    pub fn observe(&mut self, now: Pair, progress: Option<Progress>) -> bool {
        self.now = now;
        let second_holds = now.weighted <= self.target.weighted;
        self.gain =
            (now.weighted / self.lowest.weighted).min(if second_holds { now.plain / self.lowest.plain } else { 1e300 });
        let (enough, strikes) = match progress {
            None => (f64::INFINITY, 0),
            Some(Progress::Running) => (0.999, 1),
            Some(Progress::Reached) => (0.5, 1),
            Some(Progress::BrokeDown | Progress::Stalled) => (0.9, 2),
        };
        self.broke_down = progress == Some(Progress::BrokeDown) || !self.is_finite();
        self.strikes = if self.gain < enough { 0 } else { self.strikes + strikes };
        if !self.is_finite() || self.gain > 1e8 {
            self.strikes = MOST_STRIKES;
            return false;
        }
        if progress == Some(Progress::Reached) {
            self.safety = (0.3 * self.safety).max(1e-3);
        }
        self.lowest.weighted = self.lowest.weighted.min(now.weighted);
        if second_holds {
            self.lowest.plain = self.lowest.plain.min(now.plain);
        }
        let settled = self.saved.weighted <= self.target.weighted;
        self.passes()
            || if settled { second_holds && now.plain < self.saved.plain } else { now.weighted < self.saved.weighted }
    }

    /// The factor by which the residual has yet to fall.
    pub fn shortfall(&self) -> f64 {
        (self.target.plain / self.now.plain).min(self.target.weighted / self.now.weighted).min(1.0)
    }

    /// The reduction to ask of the next run.
    pub fn goal(&self) -> f64 {
        self.safety * self.shortfall()
    }

    /// The larger of the two relative residuals.
    pub fn relative(&self) -> f64 {
        (self.now.plain / self.reference.plain).max(self.now.weighted / self.reference.weighted)
    }

    pub fn is_stuck(&self) -> bool {
        self.is_running() && self.strikes >= MOST_STRIKES
    }

    /// The steps still needed at the rate of the last run, which took `steps`.
    pub fn forecast(&self, steps: usize) -> f64 {
        if self.gain < 1.0 { steps as f64 * self.shortfall().ln() / self.gain.ln() } else { f64::INFINITY }
    }

    /// Starts counting again, as with another preconditioner.
    pub fn pardon(&mut self) {
        (self.strikes, self.lowest, self.gain) = (0, UNKNOWN, 0.0);
    }

    pub fn forget_iterate(&mut self) {
        self.saved = UNKNOWN;
    }

    /// The status of a stuck column whose residual may be all `rounding`; `None` if that does not explain it.
    pub fn at_rounding_level(&self, rounding: Pair) -> Option<Status> {
        let (now, target) = (self.now, self.target);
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
        let tolerable = self.now.plain <= self.target.plain && self.now.weighted <= LENIENCE * self.target.weighted;
        exhausted.then_some(if tolerable { Status::Ok } else { Status::Inconsistent })
    }

    pub fn failure(&self) -> Status {
        if self.broke_down { Status::Breakdown } else { Status::Stagnated }
    }
}
