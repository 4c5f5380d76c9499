//! One cycle of GMRES (Saad and Schultz 1986) or flexible GMRES (Saad 1993); in their global forms, Badahmane 2019,
//! Algorithms 4 and 5, with the least squares problem in place of the printed square solve.
//!
//! A step reads the basis twice, as classical Gram-Schmidt does, yet is as stable as the modified process: the first
//! pass also measures how far the newest vector is from orthogonal to the others, and a small triangular solve corrects
//! the projections for that (Świrydowicz et al. 2021). Basis vectors are left unnormalised, which saves a pass.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{MAX_WIDTH, Panel, Precision, Scalars};
use crate::runtime::memory;

pub fn gmres(problem: &Problem, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Cycle { y, mut v, .. } = cycle(problem, r, monitor, false)?;
    let mut u = v.pop().expect("one more vector than steps");
    u.assign_combination(&y, &v);
    drop(v);
    if y.is_empty() {
        x.clear()
    } else {
        if x.precision() == u.precision() { problem.m.apply(&u, x)? } else { x.copy_from(&problem.m.image(&u)?) }
    } // X = M⁻¹ V y
    Ok(())
}

pub fn fgmres(problem: &Problem, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Cycle { y, z, .. } = cycle(problem, r, monitor, true)?;
    x.assign_combination(&y, &z); // X = Z y
    Ok(())
}

/// A cycle in single precision that is this short ends before its basis loses orthogonality, and does without the correction.
const SHORT_CYCLE: usize = 10;

/// The bases of a finished cycle, and the coefficients of its best combination.
struct Cycle {
    y: Vec<Scalars>,
    v: Vec<Panel<'static>>,
    z: Vec<Panel<'static>>,
}

fn cycle(problem: &Problem, r: Panel<'static>, monitor: &mut Monitor, flexible: bool) -> Result<Cycle> {
    let Problem { k, m, space, restart, .. } = *problem;
    let (width, most) = (r.width(), restart.min(monitor.remaining()));
    let (mut v, mut z) = (memory::with_capacity(most + 1), memory::with_capacity(most));
    let (mut norms, mut c) = (memory::with_capacity(most + 1), memory::with_capacity(most));
    let mut products = Panel::scratch(2 * most, width, Precision::Double);
    let short = most <= SHORT_CYCLE && r.precision() == Precision::Single;
    let mut residual = space.norm(&r);
    let mut small = LeastSquares::new(most, width, residual);
    norms.push(residual);
    v.push(r);

    while monitor.proceed(residual)? && c.len() < most {
        let j = c.len();
        let z_j = m.image(&v[j])?;
        let mut w = k.image(&z_j)?;
        z.extend(flexible.then_some(z_j));

        if short {
            space.project([&w], &v, products.values_mut());
        } else {
            space.project([&w, &v[j]], &v, products.values_mut());
        }
        c.push(Scalars::ZERO);
        for column in 0..width {
            let h = small.projections(column, j, |i, l| {
                let place = if short { i } else { 2 * i + l } * width + column;
                let cosine = products.values::<f64>()[place] / norms[i][column] / norms[j][column];
                if monitor.is_running(column) && !(short && l == 1) { cosine } else { 0.0 }
            });
            (0..=j).for_each(|i| c[i][column] = if h[i] == 0.0 { 0.0 } else { -h[i] / norms[i][column] });
        }
        let norm = space.update_norm_by_basis(&mut w, monitor.ratio(Scalars::ONE, norms[j]), &c, &v);
        norms.push(norm);
        v.push(w);

        let mut sound = [true; MAX_WIDTH];
        for column in (0..width).filter(|&column| monitor.is_running(column)) {
            match small.append(column, j, norm[column]) {
                Some(estimate) => residual[column] = estimate,
                None => sound[column] = false,
            }
        }
        monitor.require(|column| sound[column]);
    }

    for column in 0..width {
        let y = small.solve(column);
        (0..c.len()).for_each(|i| c[i][column] = y.get(i).map_or(0.0, |y| y / norms[i][column]));
    }
    Ok(Cycle { y: c, v, z })
}

/// Each column's small problem, min ‖β e₁ − H y‖, kept triangular by Givens rotations.
struct LeastSquares {
    storage: Panel<'static>,
    most: usize,
    steps: [usize; MAX_WIDTH],
}

/// One column's share of the storage. The triangles are packed step by step.
struct ColumnStorage<'a> {
    h: &'a mut [f64],
    gram: &'a mut [f64],
    cos: &'a mut [f64],
    sin: &'a mut [f64],
    g: &'a mut [f64],
}

fn triangle(j: usize) -> usize {
    j * (j + 1) / 2
}

impl LeastSquares {
    fn new(most: usize, width: usize, beta: Scalars) -> Self {
        let storage = Panel::scratch(width, 2 * triangle(most) + 3 * most + 1, Precision::Double);
        let mut small = Self { storage, most, steps: [0; MAX_WIDTH] };
        (0..width).for_each(|column| small.parts(column).g[0] = beta[column]);
        small
    }

    fn parts(&mut self, column: usize) -> ColumnStorage<'_> {
        let len = self.storage.width();
        let (h, rest) = self.storage.values_mut()[column * len..][..len].split_at_mut(triangle(self.most));
        let (gram, rest) = rest.split_at_mut(triangle(self.most));
        let (cos, rest) = rest.split_at_mut(self.most);
        let (sin, g) = rest.split_at_mut(self.most);
        ColumnStorage { h, gram, cos, sin, g }
    }

    /// Column `j` of H, from `product(i, 0)` = ⟨W, Vᵢ⟩ and `product(i, 1)` = ⟨Vⱼ, Vᵢ⟩ for a normalised basis.
    fn projections(&mut self, column: usize, j: usize, product: impl Fn(usize, usize) -> f64) -> &[f64] {
        let ColumnStorage { h, gram, .. } = self.parts(column);
        let h = &mut h[triangle(j)..triangle(j + 1)];
        (0..j).for_each(|i| gram[triangle(j) + i] = product(i, 1));
        for i in 0..=j {
            h[i] = product(i, 0) - gram[triangle(i)..].iter().zip(&h[..i]).map(|(g, h)| g * h).sum::<f64>();
        }
        h
    }

    /// Rotates column `j`, whose subdiagonal entry is `below`, and returns the residual norm; `None` if H is singular.
    fn append(&mut self, column: usize, j: usize, below: f64) -> Option<f64> {
        let ColumnStorage { h, cos, sin, g, .. } = self.parts(column);
        let h = &mut h[triangle(j)..triangle(j + 1)];
        let largest = h.iter().fold(below, |largest, entry| largest.max(entry.abs()));
        for i in 0..j {
            (h[i], h[i + 1]) = (cos[i] * h[i] + sin[i] * h[i + 1], cos[i] * h[i + 1] - sin[i] * h[i]);
        }
        let pivot = h[j].hypot(below);
        if !pivot.is_finite() || pivot <= f64::EPSILON * largest {
            return None;
        }
        (cos[j], sin[j], h[j]) = (h[j] / pivot, below / pivot, pivot);
        (g[j], g[j + 1]) = (cos[j] * g[j], -sin[j] * g[j]);
        let estimate = g[j + 1].abs();
        self.steps[column] = j + 1;
        Some(estimate)
    }

    fn solve(&mut self, column: usize) -> &[f64] {
        let steps = self.steps[column];
        let ColumnStorage { h, g: y, .. } = self.parts(column);
        for j in (0..steps).rev() {
            y[j] /= h[triangle(j) + j];
            (0..j).for_each(|i| y[i] -= h[triangle(j) + i] * y[j]);
        }
        &y[..steps]
    }
}
