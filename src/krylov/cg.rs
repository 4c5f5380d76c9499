//! Preconditioned conjugate gradients (Hestenes and Stiefel 1952); in its global form, Badahmane 2019, chapter 1.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds three panels. Beside the two operators a step reads ten panels and writes three.
pub fn cg(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, preconditioned_norm, .. } = *problem;
    let pairing = space.unweighted();
    let measure = |rho: Scalars, norm: Scalars| if preconditioned_norm { rho.abs().sqrt() } else { norm };
    x.clear();
    let (mut p, mut q) = (m.image(&r)?, r.like());
    let (mut rho, mut norm) = (pairing.dot(&r, &p), space.norm(&r));
    while monitor.proceed(measure(rho, norm))? {
        k.apply(&p, &mut q)?;
        let alpha = monitor.ratio(rho, pairing.dot(&p, &q));
        x.add_scaled(alpha, &p); // X = X + α P
        norm = space.update_norm(&mut r, 1.0, &[(-alpha, &q)]); // R = R − α K P
        if !preconditioned_norm && monitor.would_reach(norm) {
            continue;
        }
        let z = &mut q;
        m.apply(&r, z)?;
        let rho_next = pairing.dot(&r, z);
        p.update(monitor.ratio(rho_next, rho), &[(Scalars::ONE, z)]); // P = Z + β P
        rho = rho_next;
    }
    Ok(())
}
