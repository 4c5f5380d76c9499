//! Preconditioned MINRES (Paige and Saunders 1975); in its global form, Badahmane 2019, Algorithm 3.
//!
//! The last Lanczos coefficient is γⱼ/γⱼ₋₁. With the printed one the method reports convergence at a wrong answer.

use std::mem::swap;

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds seven panels. `V` and `Z = M⁻¹V` are kept unnormalised, with γ = √⟨V, Z⟩.
pub fn minres(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, preconditioned_norm, .. } = *problem;
    let pairing = space.unweighted();
    x.clear();
    let (mut v, mut z, mut q) = (r.duplicate(), m.image(&r)?, r.like());
    let (mut v_old, mut w, mut w_old) = (r.zeros_like(), r.zeros_like(), r.zeros_like());
    // An indefinite preconditioner makes this root NaN, which the monitor takes as a breakdown.
    let (mut gamma, mut gamma_old) = (pairing.dot(&v, &z).sqrt(), Scalars::ONE);
    let (mut c, mut c_old, mut s, mut s_old) = (Scalars::ONE, Scalars::ONE, Scalars::ZERO, Scalars::ZERO);
    let mut eta = gamma;
    let mut norm = if preconditioned_norm { eta } else { space.norm(&r) };
    while monitor.proceed(norm)? {
        let unit = monitor.ratio(Scalars::ONE, gamma);
        k.apply(&z, &mut q)?;
        let delta = pairing.dot(&q, &z) * unit * unit;
        v_old.update(-monitor.running(gamma / gamma_old), &[(unit, &q), (-delta * unit, &v)]);
        swap(&mut v, &mut v_old);
        m.apply(&v, &mut q)?;
        let gamma_next = pairing.dot(&v, &q).sqrt();

        // The new column of the tridiagonal matrix, after the last two rotations and a new one.
        let alpha0 = c * delta - c_old * s * gamma;
        let (alpha2, alpha3) = (s * delta + c_old * c * gamma, s_old * gamma);
        let inverse = monitor.ratio(Scalars::ONE, alpha0.zip(gamma_next, f64::hypot));
        let live = |coefficient: Scalars| monitor.running(coefficient * inverse);
        (c_old, s_old, c, s) = (c, s, live(alpha0), live(gamma_next));

        w_old.update(-live(alpha3), &[(live(unit), &z), (-live(alpha2), &w)]);
        swap(&mut w, &mut w_old);
        swap(&mut z, &mut q);
        x.add_scaled(c * eta, &w);
        (eta, gamma_old, gamma) = (-s * eta, gamma, gamma_next);
        norm = if preconditioned_norm { eta.abs() } else { space.update_norm(&mut r, s * s, &[(c * eta / gamma, &v)]) };
    }
    Ok(())
}
