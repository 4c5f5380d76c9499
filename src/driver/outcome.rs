//! How the solve of one column ended.

use crate::error::Status;

/// The outcome for one right-hand side.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub(crate) status: Status,
    pub(crate) iterations: usize,
    pub(crate) residual: f64,
    /// The relative residual of the equilibrated system, which explains a failure that the plain one does not.
    pub(crate) equilibrated: f64,
}

impl Column {
    pub(super) fn new(status: Status, iterations: usize, residual: f64) -> Self {
        Self { status, iterations, residual, equilibrated: residual }
    }

    pub(super) fn with_equilibrated(self, equilibrated: f64) -> Self {
        Self { equilibrated, ..self }
    }

    /// Whether it converged, and if not, why.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The steps of the outer method that it took part in.
    pub fn iterations(&self) -> usize {
        self.iterations
    }

    /// ‖b − Kx‖ / ‖b‖, recomputed. For [`Status::Inconsistent`] this is the size of the defect.
    pub fn residual(&self) -> f64 {
        self.residual
    }
}
