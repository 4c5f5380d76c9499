//! Finds what has become of the constant function in a stiffness matrix that the caller has scaled. Collective.
//!
//! Many codes scale to a unit diagonal. A vector of ones then has much energy, and an interpolation that keeps it is poor.
//! Relaxing A x = 0 leaves the scaled constant times a smooth function, which serves as well (Brezina et al. 2004).

use super::Csr;
use super::graph::sample;
use crate::runtime::{parallel, world};

/// Ones will do up to this defect, which is about what relaxation reaches.
const SMALL_DEFECT: f64 = 1e-3;
/// The shares of their defect that may be left on the way, and in the end. More stays with a mass term, with convection, or
/// with walls all round, and there the result saved no steps.
const MOST_LEFT_BY_A_PASS: f64 = 0.5;
const MOST_LEFT: f64 = 0.1;
/// With these, scaled solids took about the steps of unscaled ones. Two passes took up to half as many again.
const PASSES: usize = 4;
const DEGREE: usize = 12;
/// Relaxation takes an unknown without neighbours to zero, but each must keep a share of its start.
const LEAST_SHARE: f64 = 1e-6;

/// A positive vector with `A x ≈ 0`, if one is found that is far better than ones.
pub fn scaled_constant(a: &Csr) -> Option<Vec<f64>> {
    let defect_of_ones = defect(a, &parallel::tabulate(a.rows(), |_| 1.0));
    if defect_of_ones <= SMALL_DEFECT {
        return None;
    }
    let start = parallel::tabulate(a.rows(), |i| a.get(i, i).abs().sqrt().recip());
    if !world::all(start.iter().all(|x| x.is_normal())) {
        return None;
    }
    // With these, Jacobi's iteration has no eigenvalue above one, however the matrix is scaled.
    let sizes = a.with_ghosts(&start);
    let bound = |i: usize| a.row(i).map(|(j, value)| value.abs() * sizes[j]).sum::<f64>() / start[i];
    let steps = parallel::tabulate(a.rows(), |i| a.get(i, i).signum() / bound(i));
    let (mut x, mut left) = (parallel::tabulate(a.rows(), |i| start[i]), 1.0);
    for _ in 0..PASSES {
        x = relaxed(a, &steps, x);
        x = parallel::tabulate(a.rows(), |i| x[i].abs().max(LEAST_SHARE * start[i]));
        left = defect(a, &x) / defect_of_ones;
        if left > MOST_LEFT_BY_A_PASS {
            return None;
        }
    }
    (left <= MOST_LEFT && world::all(x.iter().all(|x| x.is_finite()))).then_some(x)
}

/// The geometric mean of `|A x|` over `|diag(A) x|`. Rows at a wall hardly raise it where the others sum to zero.
fn defect(a: &Csr, x: &[f64]) -> f64 {
    let x = a.with_ghosts(x);
    let of_row = |i: usize| (a.row(i).map(|(j, value)| value * x[j]).sum::<f64>() / (a.get(i, i) * x[i])).abs();
    let logarithms =
        sample(a.rows()).map(of_row).map(|share| if share < 1.0 { share.max(f64::EPSILON).ln() } else { 0.0 });
    let [sum, count] = world::sums([logarithms.sum(), sample(a.rows()).count() as f64]);
    (sum / count.max(1.0)).exp()
}

/// Applies Chebyshev's polynomial of the fourth kind, which needs no lower bound of the spectrum (Lottes 2023).
fn relaxed(a: &Csr, steps: &[f64], mut x: Vec<f64>) -> Vec<f64> {
    let mut change = parallel::tabulate(a.rows(), |_| 0.0);
    for k in (1..=DEGREE).map(|k| k as f64) {
        let image = a.times_vector(&x);
        for i in 0..x.len() {
            change[i] = ((2.0 * k - 3.0) * change[i] - (8.0 * k - 4.0) * steps[i] * image[i]) / (2.0 * k + 1.0);
            x[i] += change[i];
        }
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROWS: usize = 2000;

    /// A Laplacian on a ring, with a mass term, whose unknowns are in these units.
    fn ring(mass: f64, unit: fn(usize) -> f64) -> Csr {
        Csr::from_rows(ROWS, ROWS, |i| {
            let mut row = [((i + ROWS - 1) % ROWS, -1.0), (i, 2.0 + mass), ((i + 1) % ROWS, -1.0)];
            row.sort_by_key(|entry| entry.0);
            row.into_iter().map(move |(j, value)| (j, unit(i) * value * unit(j)))
        })
    }

    #[test]
    fn the_units_are_found_only_where_ones_are_not_the_constant() {
        let unit = |i: usize| 10f64.powi((i * i % 7) as i32);
        let constant = scaled_constant(&ring(0.0, unit)).unwrap();
        assert!((0..ROWS).all(|i| (constant[i] * unit(i) / constant[0] - 1.0).abs() < 1e-9));
        assert!([0.0, 0.01, 1.0, 100.0].into_iter().all(|mass| scaled_constant(&ring(mass, |_| 1.0)).is_none()));
    }
}
