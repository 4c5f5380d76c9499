//! The outer method, its precision and the length of its basis.

use crate::detect::Traits;
use crate::kernel::Precision;
use crate::krylov::Method;
use crate::options::{Family, Scale, Settings, Side, Stop};
use crate::precond::{self, BuildCost};

/// A shorter basis loses too much at each restart.
pub const LEAST_RESTART: usize = 8;
/// Beside multigrid in single precision, a longer basis costs more than the steps that it saves.
pub const LONGEST_SINGLE_RESTART: usize = 36;
const DOUBLE_RESTART: usize = 60;
/// Flexible GMRES keeps two panels for each step, which pays if it still has room for so many steps.
const FLEXIBLE_RESTART: usize = 30;
/// With multigrid, all that we hold stays within this multiple of the caller's arrays. With the buffers that come and
/// go, the peak is then about five times those arrays.
const MEMORY_FACTOR: f64 = 4.4;
/// Two levels take the place of a factorisation, which would need more, and lose more by a restart.
const TWO_LEVEL_MEMORY_FACTOR: f64 = 6.0;
const LEAST_TWO_LEVEL_RESTART: usize = 20;
/// A cycle that leaves more of the residual is stalled by its restarts. Saving memory then costs too many steps.
const STALLING_CYCLE: f64 = 0.25;
/// A good preconditioner takes no more steps with so short a basis, and memory that is never touched costs no time. A longer
/// one is used as far as it fits in this share of all else that we hold, or in so many bytes.
const LEAST_EARLY_RESTART: usize = 12;
const EARLY_BASIS_SHARE: f64 = 0.25;
const LEAST_EARLY_BASIS_BYTES: f64 = 4e6;
/// So many bytes are never worth saving.
const NEGLIGIBLE_BYTES: f64 = 32e6;

/// Beside rows with fewer entries, the interpolations and patterns that serve new values take over half of the matrix's bytes.
const LEAST_ROW_FOR_SPARE_COARSENING: usize = 12;

/// Whether to keep a coarsening for new values that may never come. Otherwise the first of them pay for a new one.
pub fn keeps_first_coarsening(traits: &Traits) -> bool {
    traits.entries >= LEAST_ROW_FOR_SPARE_COARSENING * traits.rows()
}

/// The bytes that bear on the length of a basis.
#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    /// The caller's matrix, right-hand sides and solutions.
    pub callers: usize,
    /// All that we hold before the first step.
    pub fixed: usize,
    pub per_step: usize,
}

fn has_coarse_factors(family: Option<Family>) -> bool {
    family.is_some_and(|family| precond::properties(family).has_coarse_factors)
}

/// The method that suits any preconditioner.
pub fn general_method(side: Side) -> Method {
    match side {
        Side::Left => Method::Gmres,
        Side::Right => Method::Fgmres,
    }
}

/// The method to use once the preconditioner is built, given the restart length of the [`general_method`].
pub fn method(family: Option<Family>, side: Side, general_restart: usize) -> Method {
    // Coarse factors in single precision are not quite the same map from step to step.
    if general_restart < FLEXIBLE_RESTART && !has_coarse_factors(family) { Method::Gmres } else { general_method(side) }
}

/// The precision of the Krylov vectors. Restarts in double precision make up for a basis in single.
pub fn precision(method: Method, precond: &BuildCost, settings: &Settings) -> Precision {
    let restarts = matches!(method, Method::Gmres | Method::Fgmres) && settings.side == Side::Right;
    let our_own_test = settings.scale == Scale::Auto && settings.stop == Stop::Column;
    if restarts && our_own_test { precond.working_precision() } else { Precision::Double }
}

/// A longer basis, if a cycle of `restart` steps has left this share of the residual and so needs one.
pub fn longer_restart(restart: usize, left: f64) -> Option<usize> {
    (restart < LONGEST_SINGLE_RESTART && left > STALLING_CYCLE).then_some(LONGEST_SINGLE_RESTART)
}

/// The step at which a cycle of GMRES that is going well should restart, if its whole basis would take much of the memory.
pub fn early_restart(
    family: Option<Family>,
    is_symmetric: bool,
    restart: usize,
    footprint: Footprint,
) -> Option<usize> {
    // With convection and multigrid, GMRES speeds up as its basis grows.
    if !is_symmetric && !has_coarse_factors(family) {
        return None;
    }
    let bytes = (EARLY_BASIS_SHARE * footprint.fixed as f64).max(LEAST_EARLY_BASIS_BYTES) as usize;
    let steps = (bytes / footprint.per_step).max(LEAST_EARLY_RESTART);
    (steps < restart && restart <= LONGEST_SINGLE_RESTART).then_some(steps)
}

/// The steps between restarts.
pub fn restart(family: Option<Family>, precision: Precision, footprint: Footprint) -> usize {
    let (factor, least) = match precision {
        _ if has_coarse_factors(family) => (TWO_LEVEL_MEMORY_FACTOR, LEAST_TWO_LEVEL_RESTART),
        Precision::Double => return DOUBLE_RESTART,
        Precision::Single => (MEMORY_FACTOR, LEAST_RESTART),
    };
    let allowed = (factor * footprint.callers as f64).max(NEGLIGIBLE_BYTES) as usize;
    (allowed.saturating_sub(footprint.fixed) / footprint.per_step).clamp(least, LONGEST_SINGLE_RESTART)
}
