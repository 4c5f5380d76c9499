//! Estimates behind the default parameters.

use std::sync::Arc;

use super::parts::Parts;
use crate::direct;
use crate::error::{Result, refuse};
use crate::kernel::{Operator, Panel, Space, dense, random};
use crate::options::Parameter;
use crate::runtime::world;
use crate::sparse::Csr;

/// Enough for about two digits, which is all that a parameter needs.
const POWER_STEPS: usize = 50;
const LANCZOS_STEPS: usize = 40;

/// `value` if it can serve as a parameter, else one.
pub fn usable(value: f64) -> f64 {
    if value.is_normal() { value.abs() } else { 1.0 }
}

pub fn mean_magnitude(values: &[f64]) -> f64 {
    usable(world::sum(values.iter().map(|value| value.abs()).sum()) / world::count(values.len()) as f64)
}

fn noise(rows: usize) -> Panel<'static> {
    Panel::from_fn(rows, 1, |i, _| random::noise(world::rank() as u64, i as u64))
}

/// The spectral radius, from below.
pub fn radius(rows: usize, times: impl Fn(&Panel) -> Result<Panel<'static>>) -> Result<f64> {
    let (mut x, mut size) = (noise(rows), 1.0);
    for _ in 0..POWER_STEPS {
        x.scale(1.0 / size);
        x = times(&x)?;
        size = usable(Space::default().norm(&x)[0]);
    }
    Ok(size)
}

/// These parameters. Those not given follow by `rule` from the extreme eigenvalues of `Q⁻¹ B A⁻¹ Bᵀ`.
pub fn from_spectrum<const N: usize>(
    parts: &mut Parts,
    q: &Csr,
    parameters: [Parameter; N],
    rule: impl Fn(f64, f64) -> [f64; N],
) -> Result<[f64; N]> {
    let (system, mut best) = (parts.system, [1.0; N]);
    if let Some(missing) = parameters.into_iter().find(|&parameter| parts.given(parameter).is_none()) {
        if world::is_distributed() || system.a.callback.is_some() {
            refuse!(
                Unsupported,
                "the default of precond.{missing} needs all the entries of A on one rank; give it a value"
            );
        }
        let params = parts.direct_params();
        let (a, q) = (direct::factor(&system.a.whole(), &params)?, direct::factor(&Arc::new(q.clone()), &params)?);
        let (b, bt) = (system.product(1, 0), system.product(0, 1));
        let (least, most) = extremes(system.size(1), &|x| Ok(b.times(&a.image(&bt.times(x))?)), &q)?;
        best = rule(least, most);
    }
    Ok(std::array::from_fn(|k| parts.parameter(parameters[k], || usable(best[k]))))
}

/// The least nonzero and the largest eigenvalue of `Q⁻¹ S`, from the Lanczos matrix of conjugate gradients.
fn extremes(rows: usize, s: &dyn Fn(&Panel) -> Result<Panel<'static>>, inverse_q: &dyn Operator) -> Result<(f64, f64)> {
    let dot = |x: &Panel, y: &Panel| Space::default().dot(x, y)[0];
    let mut r = s(&noise(rows))?;
    let mut p = inverse_q.image(&r)?;
    let (first, mut steps) = (dot(&r, &p), Vec::new());
    let mut rho = first;
    while steps.len() < LANCZOS_STEPS && rho > 1e-20 * first {
        let image = s(&p)?;
        let alpha = rho / dot(&p, &image);
        if !(alpha.is_normal() && alpha > 0.0) {
            break;
        }
        r.add_scaled(-alpha, &image);
        let z = inverse_q.image(&r)?;
        let beta = dot(&r, &z) / rho;
        p.update(beta, &[(1.0.into(), &z)]);
        steps.push((alpha, beta));
        rho *= beta;
    }
    let carried = |k: usize| k.checked_sub(1).map_or(0.0, |before| steps[before].1 / steps[before].0);
    let diagonal: Vec<f64> = (0..steps.len()).map(|k| 1.0 / steps[k].0 + carried(k)).collect();
    let beside: Vec<f64> = steps.iter().map(|(alpha, beta)| beta.abs().sqrt() / alpha).collect();
    let Some(values) = dense::tridiagonal_eigenvalues(&diagonal, &beside[..steps.len().saturating_sub(1)]) else {
        return Ok((1.0, 1.0));
    };
    let largest = values[values.len() - 1];
    // The estimates lie inside the spectrum, and a largest eigenvalue that is too low makes a splitting diverge.
    Ok((values[0].max(f64::EPSILON * largest), 1.02 * largest))
}
