//! Preconditioned biconjugate gradients (Fletcher 1976); in its global form, Taherian and Toutounian 2022.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds five panels. A step applies each operator and its transpose.
pub fn bicg(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, .. } = *problem;
    let pairing = space.unweighted();
    x.clear();
    let (mut shadow, mut p, mut p_shadow, mut q) = (r.duplicate(), r.zeros_like(), r.zeros_like(), r.like());
    let (mut rho, mut norm) = (Scalars::ONE, space.norm(&r));
    while monitor.proceed(norm)? {
        m.apply(&r, &mut q)?;
        let rho_next = pairing.dot(&shadow, &q);
        let beta = monitor.ratio(rho_next, rho);
        rho = rho_next;
        p.update(beta, &[(Scalars::ONE, &q)]); // P = M⁻¹ R + β P
        m.apply_transposed(&shadow, &mut q)?;
        p_shadow.update(beta, &[(Scalars::ONE, &q)]);
        k.apply(&p, &mut q)?;
        let alpha = monitor.ratio(rho, pairing.dot(&p_shadow, &q));
        x.add_scaled(alpha, &p);
        norm = space.update_norm(&mut r, 1.0, &[(-alpha, &q)]); // R = R − α K P
        k.apply_transposed(&p_shadow, &mut q)?;
        shadow.add_scaled(-alpha, &q);
    }
    Ok(())
}
