//! The iteration of a splitting, `X ← X + M⁻¹ (B − K X)`.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds three panels.
pub fn stationary(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, .. } = *problem;
    x.clear();
    let (mut z, mut q, mut norm) = (r.like(), r.like(), space.norm(&r));
    while monitor.proceed(norm)? {
        let step = monitor.running(Scalars::ONE);
        m.apply(&r, &mut z)?;
        k.apply(&z, &mut q)?;
        x.add_scaled(step, &z);
        norm = space.update_norm(&mut r, 1.0, &[(-step, &q)]);
    }
    Ok(())
}
