//! What every method is given.

use super::Monitor;
use crate::error::Result;
use crate::kernel::{Operator, Panel, Space};

/// What a method works with.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub k: &'a dyn Operator,
    /// Applies the inverse of the preconditioner.
    pub m: &'a dyn Operator,
    pub space: Space<'a>,
    pub restart: usize,
    pub left: bool,
    /// CG and MINRES report √(rᵀM⁻¹r) in place of ‖r‖.
    pub preconditioned_norm: bool,
}

/// One run on `K X = R` from zero. It uses up `R` and overwrites `X`, which may be in a higher precision.
///
/// A run may end short of its goal, as a cycle of GMRES does. The caller then recomputes the residual and runs again.
pub type Run = fn(&Problem, Panel<'static>, &mut Panel, &mut Monitor) -> Result<()>;
