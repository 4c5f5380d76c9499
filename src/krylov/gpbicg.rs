//! GPBiCG with right preconditioning (Zhang 1997); in its global form, Taherian and Toutounian 2022, Algorithm 2.
//!
//! In the update of `U`, η multiplies the term β U as well. With the printed bracket the method gives wrong answers.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds twelve panels. A step applies `A = K M⁻¹` twice.
pub fn gpbicg(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    const ONE: Scalars = Scalars::ONE;
    let Problem { k, m, space, .. } = *problem;
    let a = |v: &Panel, image: &mut Panel| k.apply(&m.image(v)?, image);
    let shadow = r.duplicate();
    let [mut p, mut ap, mut t, mut at, mut u, mut w, mut y, mut z, mut sum] = [(); 9].map(|()| r.zeros_like());
    let (mut rho, mut beta, mut first) = (space.dot(&shadow, &r), Scalars::ZERO, true);
    let mut norm = rho.sqrt();
    while monitor.proceed(norm)? {
        p.update(beta, &[(ONE, &r), (-beta, &u)]); // P = R + β (P − U)
        a(&p, &mut ap)?;
        let alpha = monitor.ratio(rho, space.dot(&shadow, &ap));
        u.update(beta, &[(ONE, &t), (-ONE, &r)]); // the bracket T − R + β U, with the old T
        y.assign(&[(ONE, &t), (-ONE, &r), (-alpha, &w), (alpha, &ap)]);
        t.assign(&[(ONE, &r), (-alpha, &ap)]);
        a(&t, &mut at)?;

        // ζ and η minimise ‖T − η Y − ζ A T‖. Where Y adds no direction, η is zero and the step is BiCGSTAB's.
        let ([at_at, at_t, at_y], [y_y, y_t]) = (space.dots(&at, [&at, &t, &y]), space.dots(&y, [&y, &t]));
        let across = y_y - at_y * (at_y / at_at);
        let across = across.zip(y_y, |across, whole| if first || across <= 1e-12 * whole { 0.0 } else { across });
        let eta = monitor.running((y_t - at_y * (at_t / at_at)) / across);
        let zeta = monitor.running((at_t - eta * at_y) / at_at);

        u.update(eta, &[(zeta, &ap)]);
        z.update(eta, &[(zeta, &r), (-alpha, &u)]);
        sum.update(1.0, &[(alpha, &p), (ONE, &z)]);
        r.assign(&[(ONE, &t), (-eta, &y), (-zeta, &at)]);
        let [rho_next, squares] = space.dots(&r, [&shadow, &r]);
        (norm, beta) = (squares.sqrt(), monitor.running(rho_next / rho * (alpha / zeta)));
        let levels = monitor.levels;
        monitor.require(|j| norm[j] <= levels[j] || beta[j] != 0.0);
        w.assign(&[(ONE, &at), (beta, &ap)]);
        (rho, first) = (rho_next, false);
    }
    x.copy_from(&m.image(&sum)?);
    Ok(())
}
