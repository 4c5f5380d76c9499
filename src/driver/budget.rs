//! How much memory a session's iteration takes, and what fits.

use super::prepared::Means;
use crate::error::{Result, refuse};
use crate::kernel::{Panel, Precision};
use crate::krylov::Method;
use crate::runtime::world;

const LEAST_RESTART: usize = 8;
/// Beside multigrid a longer basis costs more than the steps that it saves.
const LONGEST_ROUGH_RESTART: usize = 36;
const USUAL_RESTART: usize = 60;
/// With multigrid, all that we hold stays within this multiple of the caller's arrays, or within so many bytes.
const MEMORY_FACTOR: f64 = 4.4;
const SMALL_CHANGE: f64 = 32e6;
/// Numberings, weights and the like.
const BYTES_PER_ROW: usize = 80;

/// Sizes in bytes, on the rank where they are largest.
pub struct Budget {
    rows: usize,
    matrix: usize,
    /// The blocks and the preconditioner.
    held: usize,
    precision: Precision,
    nrhs: usize,
    allowed: usize,
}

impl Budget {
    pub fn new(means: Means, held: usize, precision: Precision) -> Self {
        let most = |bytes: usize| world::max(bytes as f64) as usize;
        let (rows, matrix) = (most(means.check.rows()), most(means.check.snapshot.k.bytes()));
        Self {
            rows,
            matrix,
            held: most(held) + BYTES_PER_ROW * rows,
            precision,
            nrhs: means.nrhs,
            allowed: means.max_bytes,
        }
    }

    /// The bytes of a panel in double precision, of all that `method` needs before its first step, and of each step.
    fn needs(&self, method: &Method, batch: usize) -> [usize; 3] {
        let numbers = self.rows * Panel::width_for(self.nrhs.clamp(1, batch));
        let (wide, work) = (8 * numbers, self.precision.bytes() * numbers);
        [wide, self.held + 2 * wide + (method.panels + 2) * work, (method.panels_per_step * work).max(1)]
    }

    /// The restart length to use when the caller names none.
    pub fn restart(&self, method: &Method, batch: usize) -> usize {
        if self.precision == Precision::Double {
            return USUAL_RESTART;
        }
        let [wide, fixed, step] = self.needs(method, batch);
        let frugal = (MEMORY_FACTOR * (self.matrix + 2 * wide) as f64).max(SMALL_CHANGE) as usize;
        (frugal.saturating_sub(fixed + self.matrix + wide) / step).clamp(LEAST_RESTART, LONGEST_ROUGH_RESTART)
    }

    /// The widest batch up to `batch` that leaves room for `restart` steps, or for a few, and the steps that then fit.
    pub fn fit(
        &self,
        method: &Method,
        mut batch: usize,
        restart: Option<usize>,
        divisible: bool,
    ) -> Result<(usize, usize)> {
        let least = if method.panels_per_step == 0 { 0 } else { restart.unwrap_or(LEAST_RESTART) };
        loop {
            let ([wide, fixed, step], width) = (self.needs(method, batch), Panel::width_for(self.nrhs.clamp(1, batch)));
            // A cap must also cover the copy of `b` in a solve in place, the preconditioner's work panels and an ordering.
            let fixed = fixed + 3 * wide + BYTES_PER_ROW * self.rows;
            let needed = fixed.saturating_add(least.saturating_mul(step));
            if needed <= self.allowed {
                return Ok((batch, (self.allowed - fixed) / step));
            }
            if width == 1 || !divisible {
                let (name, needed, allowed) = (method.name, needed as f64 / 1048576.0, self.allowed as f64 / 1048576.0);
                refuse!(
                    OutOfMemory,
                    "method={name} needs about {needed:.1} MiB here, but max_memory allows {allowed:.1} MiB"
                );
            }
            batch = Panel::width_for(width / 2);
        }
    }
}
