//! Block BiCGSTAB with right preconditioning (El Guennouni, Jbilou and Sadok 2003); Badahmane 2019, Algorithm 6, with
//! the transpose that its line 12 lacks.
//!
//! The search directions are kept orthonormal. Columns that depend on others get none, and follow by linearity.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars, Space};

/// Holds eight panels. A step applies each operator twice.
pub fn block_bicgstab(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, .. } = *problem;
    x.clear();
    let mut shadow = r.duplicate();
    let independent = space.orthonormalise(&mut shadow, Scalars::ZERO).kept();
    let (mut p, mut norm) = (shadow.duplicate(), space.norm(&r));
    let by_column = Space { global: false, ..space };
    while monitor.proceed(norm)? {
        let p_hat = m.image(&p)?;
        let v = k.image(&p_hat)?;
        let coupling = space.gram(&shadow, &v);
        let alpha = coupling.solve(space.gram(&shadow, &r));
        x.add_product(1.0, &p_hat, &alpha);
        r.add_product(-1.0, &v, &alpha); // S = R − V α
        let s_hat = m.image(&r)?;
        let t = k.image(&s_hat)?;

        // One ω serves all columns, and each has the same say in it whatever its size.
        let ([ts, tt], ss) = (by_column.dots(&t, [&r, &t]), by_column.dot(&r, &r));
        let total = |products: Scalars| Scalars::splat((independent * products / ss).0.iter().sum());
        let omega = total(ts) / total(tt);
        x.add_scaled(omega, &s_hat);
        norm = space.update_norm(&mut r, 1.0, &[(-omega, &t)]); // R = S − ω T

        p.add_scaled(-omega, &v);
        let mut next = r.duplicate();
        next.add_product(-1.0, &p, &coupling.solve(space.gram(&shadow, &t))); // P = R + (P − ω V) β
        next.scale(independent);
        space.orthonormalise(&mut next, Scalars::ZERO);
        p = next;
    }
    Ok(())
}
