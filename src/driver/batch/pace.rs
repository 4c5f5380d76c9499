//! Follows an iteration step by step, and says when a factorisation or another preconditioner has become the cheaper way.

use crate::runtime::memory;

/// GMRES often gains little in its first steps, and then speeds up. Two of the shortest cycles show whether it is only the
/// basis that is too short.
const LEAST_STEPS: usize = 17;
/// The iteration gets at least this share of the alternative's cost, as a forecast may be wrong, and at most this.
const LEAST_SHARE: f64 = 0.12;
const MOST_SHARE: f64 = 1.5;

/// The progress of one preconditioner on one batch.
#[derive(Default)]
pub struct Pace {
    /// The steps that the next candidate is worth, if that is known.
    alternative: Option<f64>,
    tolerance: f64,
    /// The worst relative residual after each step.
    residuals: Vec<f64>,
}

impl Pace {
    pub fn new(alternative: Option<f64>, tolerance: f64) -> Self {
        let room = alternative.map_or(0, |steps| (MOST_SHARE * steps) as usize + LEAST_STEPS);
        Self { alternative, tolerance, residuals: memory::with_capacity(room.min(1 << 12)) }
    }

    pub fn has_alternative(&self) -> bool {
        self.alternative.is_some()
    }

    pub fn record(&mut self, residual: f64) {
        if self.alternative.is_some() {
            memory::push(&mut self.residuals, residual);
        }
    }

    /// Whether the steps still needed, at the rate of the later half of those so far, cost more than the alternative.
    pub fn is_losing(&self) -> bool {
        let (steps, Some(alternative)) = (self.residuals.len(), self.alternative) else { return false };
        if steps < LEAST_STEPS || (steps as f64) < LEAST_SHARE * alternative {
            return false;
        }
        let (earlier, now) = (self.residuals[steps / 2 - 1], self.residuals[steps - 1]);
        let gain_per_step = (earlier / now).ln().max(0.0) / (steps - steps / 2) as f64;
        (now / self.tolerance).ln() > alternative * gain_per_step || steps as f64 > MOST_SHARE * alternative
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_iteration_is_given_up_early_and_a_fast_one_never() {
        let first_loss = |rate: f64, alternative: Option<f64>| {
            let mut pace = Pace::new(alternative, 1e-8);
            (1..).take_while(|&step| rate.powi(step) > 1e-8).find(|&step| {
                pace.record(rate.powi(step));
                pace.is_losing()
            })
        };
        assert_eq!(first_loss(0.95, Some(100.0)), Some(17));
        assert_eq!([first_loss(0.7, Some(100.0)), first_loss(0.95, Some(400.0)), first_loss(0.99, None)], [None; 3]);
    }
}
