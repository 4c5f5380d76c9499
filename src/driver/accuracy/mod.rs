//! Estimates the error in each field, which a small residual alone does not bound. All of it is collective.
//!
//! The cheap estimate is the preconditioned residual. It is blind to errors that the preconditioner cannot see, so it is
//! trusted only for one that stands for the inverse, and has converged quickly on rows of even sizes. Any other first
//! has to remove a known error, which shows how much error a residual leaves. Wrongly distrusting it costs only that time.

mod groups;
mod stiffness;

pub use self::groups::{Groups, PerGroup};
use super::prepared::PreparedSolver;
use super::singular::{self, Purifier};
use super::task::Task;
use crate::error::Result;
use crate::kernel::{Operator, Panel, Precision, Scalars, Space, normaliser};
use crate::options::Family;
use crate::precond;
use crate::runtime::parallel;

/// A preconditioner that needs more steps has slow modes, and may have some that it does not move at all.
const TRUSTED_STEPS: usize = 120;
/// Random loads from which a factorisation's gains are taken. One alone may happen to miss the weakest mode.
const RANDOM_LOADS: usize = 4;
/// Each known error has a part of about ½ along every direction. Once all of it is below this, one that the iteration
/// cannot move would have shown, but for one time in a hundred. Two of them cost little more than one.
const REMOVED_ERROR: f64 = 0.01;
const KNOWN_ERRORS: usize = 2;
/// A run that exhausts a small space ends at rounding, far below its goal. What lies beyond this share of the goal tells
/// nothing of the error before it.
const MOST_OVERSHOOT: f64 = 1e-3;
/// The known error gets so many steps, or twice those of the solve.
const LEAST_PROBE_STEPS: usize = 400;

/// How the error follows from the residual, for one preconditioner and one set of values.
#[derive(Clone, Debug, PartialEq)]
pub enum Estimator {
    Preconditioned,
    /// Each group's error for an equilibrated residual of norm one.
    Gains(Vec<f64>),
    /// The larger of those two.
    Both(Vec<f64>),
    /// The iteration could not remove a known error. Only a residual that is all rounding shows that it is done.
    Blind,
}

/// A batch whose residual has met the tolerance.
pub struct Evidence<'a> {
    pub x: &'a Panel<'a>,
    pub sizes: &'a PerGroup,
    /// The steps that the present preconditioner needs from zero.
    pub steps: usize,
    /// The preconditioner was built for these values.
    pub is_fresh: bool,
}

impl Estimator {
    /// It may add to the null vectors of `prepared`.
    pub fn choose(task: &Task, prepared: &mut PreparedSolver, groups: &Groups, evidence: &Evidence) -> Result<Self> {
        if prepared.factorisation().is_some() && evidence.is_fresh {
            return gains_of_inverse(prepared, groups);
        }
        let is_inverse = match prepared.recipe.precond.family {
            // It keeps each field's residual within that field.
            Some(Family::BlockDiagonal) => prepared.system.sizes[1] == 0,
            family => family.is_some_and(|family| precond::properties(family).is_inverse),
        };
        let is_stiff = || stiffness::has_stiff_rows(&task.matrix, groups, evidence.x, evidence.sizes);
        if is_inverse && evidence.steps <= TRUSTED_STEPS && !groups.has_split_field() && !is_stiff() {
            return Ok(Self::Preconditioned);
        }
        let steps = LEAST_PROBE_STEPS.max(2 * evidence.steps);
        let (mut estimator, rest) = remove_known_error(prepared, groups, steps, is_inverse)?;
        // What is left may be a null vector, along which no solution is better than another.
        if estimator == Self::Blind && prepared.system.annihilates(&rest)? {
            if task.may_transform() && singular::search(prepared)? > 0 {
                estimator = remove_known_error(prepared, groups, steps, is_inverse)?.0;
            }
            if estimator == Self::Blind {
                estimator =
                    if is_inverse { Self::Preconditioned } else { gains_of_solution(prepared, groups, evidence)? };
            }
        }
        Ok(match estimator {
            Self::Gains(gains) if is_inverse => Self::Both(gains),
            other => other,
        })
    }

    /// The errors that go with the residual `r`, whose equilibrated norms are `norms`. `margin` is for the cheap estimate.
    pub fn errors(
        &self,
        prepared: &PreparedSolver,
        groups: &Groups,
        r: &Panel,
        norms: Scalars,
        margin: f64,
    ) -> Result<PerGroup> {
        Ok(match self {
            Self::Gains(gains) => gains.iter().map(|&gain| norms * gain).collect(),
            Self::Both(gains) => {
                let preconditioned = Self::Preconditioned.errors(prepared, groups, r, norms, 1.0)?;
                preconditioned
                    .into_iter()
                    .zip(gains)
                    .map(|(errors, &gain)| errors.zip(norms * gain, f64::max))
                    .collect()
            }
            Self::Blind => vec![norms.map(|norm| if norm == 0.0 { 0.0 } else { f64::INFINITY }); groups.len()],
            Self::Preconditioned => {
                let factors = norms.map(normaliser);
                let mut load = prepared.system.gather(r, &factors, prepared.precision);
                prepared.null.left.project_out(&mut load);
                let mut correction = prepared.slow_modes.around(&*prepared.precond).image(&load)?;
                prepared.null.right.project_out(&mut correction);
                let norms = groups.norms_of_unknowns(&prepared.system, &correction);
                norms.into_iter().map(|norm| norm * (Scalars::splat(margin) / factors)).collect()
            }
        })
    }
}

/// Solves for random loads with a factorisation (Kenney and Laub 1994).
fn gains_of_inverse(prepared: &PreparedSolver, groups: &Groups) -> Result<Estimator> {
    let (system, weights) = (&prepared.system, prepared.system.squared_weights());
    let mut loads = system.random_loads(7, RANDOM_LOADS);
    prepared.null.left.project_out(&mut loads);
    let mut errors = prepared.precond.image(&loads)?;
    prepared.null.right.project_out(&mut errors);
    let norms = Space { global: false, weights: Some(&weights) }.norm(&loads);
    Ok(Estimator::Gains(
        groups.norms_of_unknowns(system, &errors).into_iter().map(|error| (error / norms).largest()).collect(),
    ))
}

/// For a matrix with more null vectors than can be held: the gains that the solutions themselves show.
fn gains_of_solution(prepared: &PreparedSolver, groups: &Groups, evidence: &Evidence) -> Result<Estimator> {
    let (system, weights) = (&prepared.system, prepared.system.squared_weights());
    let (mut x, values) = (Panel::scratch(system.rows(), evidence.x.width(), Precision::Double), evidence.x);
    x.fill_rows(|i, row| {
        values.read_row(system.ordering.order[i] as usize, row);
        row.iter_mut().for_each(|x| *x /= system.ordering.column_units[system.ordering.field_of(i)]);
    });
    let norms = Space { global: false, weights: Some(&weights) }.norm(&system.image(&x)?);
    Ok(Estimator::Gains((0..groups.len()).map(|group| (evidence.sizes[group] / norms).largest()).collect()))
}

/// Iterates on `K v = 0` from random `v`, which are then their own errors. Also returns the largest that is left.
fn remove_known_error(
    prepared: &PreparedSolver,
    groups: &Groups,
    steps: usize,
    is_inverse: bool,
) -> Result<(Estimator, Vec<f64>)> {
    let system = &prepared.system;
    let inverse_squares = parallel::tabulate(system.rows(), |i| system.natural_size(i).powi(-2));
    let (mut v, mut gains, mut left) = (system.noise(8, KNOWN_ERRORS), vec![0.0f64; groups.len()], f64::INFINITY);
    let (mut before, mut goal) = (None::<PerGroup>, Scalars::ZERO);
    Purifier { prepared, most_steps: steps, least_gain: 0.999 }.run(&mut v, |v, residual| {
        left = Space { global: false, weights: Some(&inverse_squares) }.norm(v).largest();
        let errors = groups.norms_of_unknowns(system, v);
        for (group, gain) in gains.iter_mut().enumerate() {
            // The slowest mode goes all at once, somewhere within a run. Where no second estimate would show it, the error
            // counts as halfway between that before the run and that after it.
            let earlier = before.as_ref().filter(|_| !is_inverse).unwrap_or(&errors)[group];
            let halfway = errors[group].sqrt() * earlier.sqrt() / residual.zip(goal * MOST_OVERSHOOT, f64::max);
            *gain = gain.max(halfway.largest()).max((errors[group] / residual).largest());
        }
        before = Some(errors);
        // The error falls more slowly than the residual.
        let reduction = Scalars::splat(0.1 * REMOVED_ERROR / left);
        goal = residual * reduction;
        (left > REMOVED_ERROR).then_some(reduction)
    })?;
    let rest = Space { global: false, weights: Some(&inverse_squares) }.norm(&v);
    let worst = (0..KNOWN_ERRORS).find(|&j| rest[j] == rest.largest()).unwrap_or(0);
    let rest = parallel::tabulate(v.rows(), |i| v.values::<f64>()[i * KNOWN_ERRORS + worst]);
    Ok((if left <= REMOVED_ERROR { Estimator::Gains(gains) } else { Estimator::Blind }, rest))
}
