//! Transpose-free QMR with right preconditioning (Freund 1993), as in Orban 2008, Algorithm 2.2.
//!
//! The residual itself is carried along, since the method's own bound on it grows with the number of steps.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds nine panels. A step is two half steps, and applies each operator twice.
pub fn tfqmr(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    const ONE: Scalars = Scalars::ONE;
    let Problem { k, m, space, .. } = *problem;
    x.clear();
    let (shadow, mut w, mut u_hat) = (r.duplicate(), r.duplicate(), r.like());
    let [mut u, mut ku, mut v, mut d, mut kd] = [(); 5].map(|()| r.zeros_like());
    let (mut rho, mut norm) = (ONE, space.norm(&r));
    let (mut tau, mut theta, mut eta) = (norm, Scalars::ZERO, Scalars::ZERO);
    while monitor.proceed(norm)? {
        let rho_next = space.dot(&shadow, &w);
        let (beta, mut alpha) = (monitor.ratio(rho_next, rho), Scalars::ZERO);
        rho = rho_next;
        v.update(beta * beta, &[(beta, &ku)]);
        for first_half in [true, false] {
            if first_half {
                u.update(beta, &[(ONE, &w)])
            } else {
                u.add_scaled(-alpha, &v)
            }
            m.apply(&u, &mut u_hat)?;
            k.apply(&u_hat, &mut ku)?;
            if first_half {
                v.add_scaled(1.0, &ku); // V = K Û + β (old K Û + β V)
                alpha = monitor.ratio(rho, space.dot(&shadow, &v));
            }
            let carried = theta * theta * eta / alpha;
            d.update(carried, &[(ONE, &u_hat)]);
            kd.update(carried, &[(ONE, &ku)]);
            theta = space.update_norm(&mut w, 1.0, &[(-alpha, &ku)]) / tau;
            let cosine = ONE / theta.zip(ONE, f64::hypot);
            (tau, eta) = (tau * theta * cosine, cosine * cosine * alpha);
            x.add_scaled(eta, &d);
            norm = space.update_norm(&mut r, 1.0, &[(-eta, &kd)]);
            if monitor.would_reach(norm) {
                break;
            }
        }
    }
    Ok(())
}
