//! One cycle of GMRES (Saad and Schultz 1986) or flexible GMRES (Saad 1993); in their global forms, Badahmane 2019,
//! Algorithms 4 and 5, with the least squares problem in place of the printed square solve.
//!
//! A step reads the basis twice, as classical Gram-Schmidt does, yet is as stable as the modified process: the first
//! pass also measures how far the newest vector is from orthogonal to the others, and a small triangular solve corrects
//! the projections for that (Świrydowicz et al. 2021). Basis vectors are left unnormalised, which saves a pass.

use super::least_squares::LeastSquares;
use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::dense::{MAX_EIGENVECTOR_ORDER, Orthonormal};
use crate::kernel::{MAX_WIDTH, Panel, Precision, Scalars, Small};
use crate::runtime::memory;

pub fn gmres(problem: &Problem, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    arnoldi(problem, r, monitor, false)?.solution(problem, x)
}

pub fn fgmres(problem: &Problem, r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    arnoldi(problem, r, monitor, true)?.solution(problem, x)
}

/// A cycle in single precision that is this short ends before its basis loses orthogonality, and does without the correction.
const SHORT_CYCLE: usize = 10;

/// A finished cycle, with `K M⁻¹ V = V H`.
pub struct Cycle {
    /// The coefficients of the best combination.
    y: Vec<Scalars>,
    /// One more vector than steps, with their lengths.
    v: Vec<Panel<'static>>,
    norms: Vec<Scalars>,
    /// `M⁻¹ V`, if the cycle is flexible.
    z: Vec<Panel<'static>>,
    small: LeastSquares,
}

impl Cycle {
    /// Overwrites `x` with the cycle's correction.
    pub fn solution(self, problem: &Problem, x: &mut Panel) -> Result<()> {
        let Self { y, mut v, z, .. } = self;
        if z.len() == y.len() {
            x.assign_combination(&y, &z); // X = Z y
            return Ok(());
        }
        let mut u = v.pop().expect("one more vector than steps");
        u.assign_combination(&y, &v);
        drop(v);
        if x.precision() == u.precision() {
            problem.m.apply(&u, x) // X = M⁻¹ V y
        } else {
            x.copy_from(&problem.m.image(&u)?);
            Ok(())
        }
    }

    /// The coordinates in the normalised V of the harmonic Ritz vectors of one column that belong to its `count` smallest
    /// values (Morgan 2002), and those of their images under `K M⁻¹`.
    pub fn harmonic_ritz_vectors(&mut self, column: usize, count: usize) -> [Small; 2] {
        /// A direction that H shrinks further is lost to the rounding of the basis.
        const DEPENDENT: f64 = 1e-7;
        // Of a very long cycle only the first steps count, as its eigenvectors would cost more than they save.
        let whole = self.small.hessenberg(column);
        let steps = whole.cols.min(MAX_EIGENVECTOR_ORDER);
        let h = Small::from_fn(steps + 1, steps, |i, j| whole[(i, j)]);
        // The values are the reciprocals of the eigenvalues of (H C)ᵀ C, where H C is orthonormal.
        let Orthonormal { q: images, c: basis, .. } = h.span(DEPENDENT);
        let padded = Small::from_fn(images.rows, basis.cols, |i, j| basis.get(i, j));
        let chosen = images.transpose().times(&padded).dominant_subspace(count);
        [basis.times(&chosen), images.times(&chosen)].map(Small::of_first_rank)
    }

    /// The panel whose column `j` has the coordinates `coordinate(i, j)` in the normalised V.
    pub fn combination(&self, coordinate: impl Fn(usize, usize) -> f64) -> Panel<'static> {
        let of_vector = |i: usize| Scalars::from_fn(|j| coordinate(i, j)) / self.norms[i];
        let mut sum = self.v[0].like();
        sum.assign_combination(&memory::collect((0..self.v.len()).map(of_vector)), &self.v);
        sum
    }
}

/// The steps of one cycle.
pub fn arnoldi(problem: &Problem, r: Panel<'static>, monitor: &mut Monitor, flexible: bool) -> Result<Cycle> {
    let Problem { k, m, space, restart, .. } = *problem;
    let (width, most) = (r.width(), restart.min(monitor.remaining()));
    let (mut v, mut z) = (memory::with_capacity(most + 1), memory::with_capacity(most));
    let (mut norms, mut c) = (memory::with_capacity(most + 1), memory::with_capacity(most));
    let mut products = Panel::scratch(2 * most, width, Precision::Double);
    let short = most <= SHORT_CYCLE && r.precision() == Precision::Single;
    let mut residual = space.norm(&r);
    // Global scalars make one small problem for all columns.
    let problems = if space.global { 1 } else { width };
    let spread = |scalars: &mut Scalars| {
        let first = scalars[0];
        scalars.0[problems..width].fill(first);
    };
    let mut small = LeastSquares::new(most, problems, residual);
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
        for column in 0..problems {
            let h = small.projections(column, j, |i, l| {
                let place = if short { i } else { 2 * i + l } * width + column;
                let cosine = products.values::<f64>()[place] / norms[i][column] / norms[j][column];
                if monitor.is_running(column) && !(short && l == 1) { cosine } else { 0.0 }
            });
            (0..=j).for_each(|i| c[i][column] = if h[i] == 0.0 { 0.0 } else { -h[i] / norms[i][column] });
        }
        c.iter_mut().for_each(spread);
        let norm = space.update_norm_by_basis(&mut w, monitor.ratio(Scalars::ONE, norms[j]), &c, &v);
        norms.push(norm);
        v.push(w);

        let mut sound = [true; MAX_WIDTH];
        for column in (0..problems).filter(|&column| monitor.is_running(column)) {
            match small.append(column, j, norm[column]) {
                Some(estimate) => residual[column] = estimate,
                None => sound[column] = false,
            }
        }
        spread(&mut residual);
        monitor.require(|column| sound[if space.global { 0 } else { column }]);
    }

    for column in 0..problems {
        let y = small.solve(column);
        (0..c.len()).for_each(|i| c[i][column] = y.get(i).map_or(0.0, |y| y / norms[i][column]));
    }
    c.iter_mut().for_each(spread);
    Ok(Cycle { y: c, v, norms, z, small })
}
