//! Small matrices for the unit tests of the block solvers.

use crate::kernel::{Operator, Panel};
use crate::sparse::{Csr, SparseOperator};

/// A number between −1 and 1 that depends on its arguments alone.
pub fn random(i: usize, j: usize) -> f64 {
    crate::kernel::random::noise(j as u64, i as u64)
}

/// Differences along the edges of a square grid. Its null space is the constants.
pub fn gradient(side: usize) -> Csr {
    let half = side * (side - 1);
    Csr::from_rows(2 * half, side * side, |e| {
        let (from, step) = if e < half { (e, side) } else { ((e - half) / (side - 1) + e - half, 1) };
        [(from, -1.0), (from + step, 1.0)].into_iter()
    })
}

/// The five-point Laplacian with natural boundaries, plus `shift · I`.
pub fn laplacian(side: usize, shift: f64) -> Csr {
    gradient(side).transpose().times(&gradient(side)).shifted(shift)
}

/// The same pattern with a skew-symmetric part of this size.
pub fn convected(a: &Csr, wind: f64) -> Csr {
    Csr::from_rows(a.rows(), a.cols, |i| a.row(i).map(move |(j, v)| (j, v + wind * f64::from(i.cmp(&j) as i8))))
}

/// `[A G; sign·Gᵀ 0]` with `A = viscosity · (G Gᵀ + I)`: singular, as enclosed flow is.
pub fn enclosed(side: usize, viscosity: f64, sign: f64) -> Csr {
    let g = gradient(side);
    let a = g.times(&g.transpose()).shifted(1.0).scaled(viscosity);
    Csr::from_blocks(&[&[Some(&a), Some(&g)], &[Some(&g.transpose().scaled(sign)), None]])
}

/// Solves `A x = A x₀` for a random `x₀`, and returns the largest error and the largest residual relative to `|A| |x₀|`.
pub fn errors(a: &Csr, solver: &dyn Operator, width: usize) -> (f64, f64) {
    let (truth, product) = (Panel::from_fn(a.rows(), width, random), SparseOperator::new(a.clone()));
    let b = product.times(&truth);
    let x = solver.image(&b).unwrap();
    let r = product.added_to(&b, -1.0, &x);
    let size = |i: usize| a.values(i).iter().map(|value| value.abs()).sum::<f64>().max(1e-300);
    let worst =
        |of: &dyn Fn(usize) -> f64| (0..a.rows() * width).map(|k| of(k).abs()).max_by(f64::total_cmp).unwrap_or(0.0);
    (worst(&|k| x.values::<f64>()[k] - truth.values::<f64>()[k]), worst(&|k| r.values::<f64>()[k] / size(k / width)))
}
