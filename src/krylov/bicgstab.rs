//! BiCGSTAB with right preconditioning (van der Vorst 1992); in its global form, Badahmane 2019, chapter 1.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds seven panels. A step applies each operator twice.
pub fn bicgstab(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, .. } = *problem;
    x.clear();
    let (shadow, mut p) = (r.duplicate(), r.duplicate());
    let (mut p_hat, mut s_hat, mut v, mut t) = (r.like(), r.like(), r.like(), r.like());
    let mut rho = space.dot(&shadow, &r);
    let mut norm = rho.sqrt();
    while monitor.proceed(norm)? {
        m.apply(&p, &mut p_hat)?;
        k.apply(&p_hat, &mut v)?;
        let alpha = monitor.ratio(rho, space.dot(&shadow, &v));
        let s = &mut r;
        norm = space.update_norm(s, 1.0, &[(-alpha, &v)]); // S = R − α V
        if monitor.would_reach(norm) {
            x.add_scaled(alpha, &p_hat);
            continue;
        }
        m.apply(s, &mut s_hat)?;
        k.apply(&s_hat, &mut t)?;
        let [ts, tt] = space.dots(&t, [s, &t]);
        let omega = monitor.running(ts / tt);
        x.update(1.0, &[(alpha, &p_hat), (omega, &s_hat)]);
        norm = space.update_norm(s, 1.0, &[(-omega, &t)]); // R = S − ω T
        let rho_next = space.dot(&shadow, &r);
        let beta = rho_next / rho * (alpha / omega);
        let levels = monitor.levels;
        monitor.require(|j| norm[j] <= levels[j] || beta[j] != 0.0);
        p.update(monitor.running(beta), &[(Scalars::ONE, &r), (-beta * omega, &v)]); // P = R + β (P − ω V)
        rho = rho_next;
    }
    Ok(())
}
