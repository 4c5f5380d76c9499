//! Block conjugate gradients (O'Leary 1980), kept from breaking down by orthonormal search directions, among which
//! dependent ones are dropped (Ji and Li 2017).

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars};

/// Holds five panels.
pub fn block_cg(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, preconditioned_norm, .. } = *problem;
    let pairing = space.unweighted();
    let measure =
        |r: &Panel, z: &Panel| if preconditioned_norm { pairing.dot(r, z).abs().sqrt() } else { space.norm(r) };
    x.clear();
    let (mut p, mut independent) = (m.image(&r)?, Scalars::ONE);
    let mut norm = measure(&r, &p);
    while monitor.proceed(norm)? {
        p.scale(independent);
        let kept = pairing.orthonormalise(&mut p, Scalars::ZERO).kept();
        if monitor.steps == 0 {
            independent = kept;
        }
        let q = k.image(&p)?;
        let curvature = pairing.gram(&p, &q);
        let alpha = curvature.solve(pairing.gram(&p, &r));
        x.add_product(1.0, &p, &alpha); // X = X + P α
        r.add_product(-1.0, &q, &alpha); // R = R − K P α
        let mut z = m.image(&r)?;
        norm = measure(&r, &z);
        z.add_product(-1.0, &p, &curvature.solve(pairing.gram(&q, &z))); // P = Z + P β
        p = z;
    }
    Ok(())
}
