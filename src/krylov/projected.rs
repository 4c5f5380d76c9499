//! Runs a method in the null space of the constraints, through a constraint preconditioner (Orban 2008).
//!
//! A special start meets the constraints, and every later correction keeps them. Each product loses its part in the
//! range of Bᵀ at once. That is Orban's residual update, and for G = I it iterates with (I − Π) A (I − Π) where Taherian
//! and Toutounian (2022) leave a part that their shadow residual cannot see. The multipliers are recovered at the end.

use super::problem::Run;
use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Operator, Panel, Projector, Space};

pub fn run(
    method: Run,
    problem: &Problem,
    projector: Projector,
    mut r: Panel<'static>,
    x: &mut Panel,
    monitor: &mut Monitor,
) -> Result<()> {
    let (Problem { k, m, space, .. }, n) = (*problem, projector.primal);
    x.clear();
    if !monitor.proceed(space.norm(&r))? {
        return Ok(());
    }
    let mut start = r.duplicate();
    start.split_mut(n).0.clear();
    m.apply(&start, x)?; // X₀ = M⁻¹ (0, R₂)
    k.residual(&r, x, &mut start)?;
    r = start;
    if projector.stabilised {
        let mut correction = r.like();
        method(problem, r, &mut correction, monitor)?;
        x.add_scaled(1.0, &correction);
        return Ok(());
    }

    let reduced = Reduced { k, m, projector, rows: r.rows() };
    let (mut projected, mut u) = (r.view(0..n).duplicate(), r.with_rows(n));
    // Most of the residual may lie in the range of Bᵀ. The second projection refines what cancellation leaves.
    reduced.strip(&mut projected)?;
    reduced.strip(&mut projected)?;
    let space = Space { weights: space.weights.map(|weights| &weights[..n]), ..space };
    let general = Lift(&reduced);
    let lift = projector.inverse_g.unwrap_or(&general);
    method(
        &Problem { k: &reduced, m: lift, space, preconditioned_norm: false, ..*problem },
        projected,
        &mut u,
        monitor,
    )?;

    let (u, mut left) = (reduced.padded(&u), r.like());
    k.residual(&r, &u, &mut left)?;
    let mut multipliers = reduced.solve(&left.view(0..n))?;
    multipliers.split_mut(n).0.clear();
    x.update(1.0, &[(1.0.into(), &u), (1.0.into(), &multipliers)]);
    Ok(())
}

/// Multiplies by A and takes away the part in the range of Bᵀ.
struct Reduced<'a> {
    k: &'a dyn Operator,
    m: &'a dyn Operator,
    projector: Projector<'a>,
    rows: usize,
}

impl Reduced<'_> {
    /// (W, 0).
    fn padded(&self, w: &Panel) -> Panel<'static> {
        let mut whole = w.with_rows(self.rows);
        whole.split_mut(w.rows()).0.copy_from(w);
        whole.split_mut(w.rows()).1.clear();
        whole
    }

    /// (P_G(W), H) = M⁻¹ (W, 0).
    fn solve(&self, w: &Panel) -> Result<Panel<'static>> {
        self.m.image(&self.padded(w))
    }

    /// W = W − Bᵀ H.
    fn strip(&self, w: &mut Panel) -> Result<()> {
        let mut part = w.like();
        self.projector.bt.apply(&self.solve(w)?.split(w.rows()).1, &mut part)?;
        w.add_scaled(-1.0, &part);
        Ok(())
    }
}

impl Operator for Reduced<'_> {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        y.copy_from(&self.k.image(&self.padded(x))?.view(0..x.rows()));
        self.strip(y)
    }

    fn apply_transposed(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        let mut image = x.with_rows(self.rows);
        self.k.apply_transposed(&self.padded(x), &mut image)?;
        y.copy_from(&image.view(0..x.rows()));
        self.strip(y)
    }
}

/// P_G. For a diagonal G it is simply G⁻¹ on what has been stripped.
struct Lift<'a>(&'a Reduced<'a>);

impl Operator for Lift<'_> {
    fn apply(&self, w: &Panel, z: &mut Panel) -> Result<()> {
        z.copy_from(&self.0.solve(w)?.view(0..w.rows()));
        Ok(())
    }

    fn apply_transposed(&self, w: &Panel, z: &mut Panel) -> Result<()> {
        self.apply(w, z)
    }
}
