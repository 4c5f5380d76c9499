//! A dense solve that is refined in twice the precision, and what rounding alone does to a solution.

use nalgebra::{DMatrix, DVector, Dyn, LU};

use super::algebra::{Sparse, entries};
use super::{Rng, norm};

/// The dense factors of a matrix whose rows and columns were brought to one size.
pub struct Reference<'a> {
    k: &'a Sparse,
    lu: LU<f64, Dyn, Dyn>,
    rows: Vec<f64>,
    columns: Vec<f64>,
}

/// The sum of two doubles, and what rounding took from it.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let part = sum - a;
    (sum, (a - (sum - part)) + (b - part))
}

impl<'a> Reference<'a> {
    /// `columns` has the natural size of each unknown.
    pub fn new(k: &'a Sparse, columns: &[f64]) -> Self {
        let n = k.rows();
        let (mut rows, mut scaled) = (vec![0.0f64; n], DMatrix::zeros(n, n));
        for (i, j, value) in entries(k) {
            rows[i] = rows[i].max((value * columns[j]).abs());
        }
        for (i, j, value) in entries(k) {
            scaled[(i, j)] = value * columns[j] / rows[i];
        }
        Self { k, lu: scaled.lu(), rows, columns: columns.to_vec() }
    }

    fn substitute(&self, b: &[f64]) -> Vec<f64> {
        let y = self.lu.solve(&DVector::from_fn(b.len(), |i, _| b[i] / self.rows[i]));
        (0..b.len()).map(|i| y.as_ref().map_or(f64::NAN, |y| y[i] * self.columns[i])).collect()
    }

    /// The solution to twelve digits, or `None` if refinement does not get there.
    pub fn solve(&self, b: &[f64]) -> Option<Vec<f64>> {
        let (mut high, mut low) = (vec![0.0; b.len()], vec![0.0; b.len()]);
        let size = |x: &[f64]| norm(&x.iter().zip(&self.columns).map(|(x, unit)| x / unit).collect::<Vec<_>>());
        for _ in 0..30 {
            let (mut r, mut lost) = (b.to_vec(), vec![0.0; b.len()]);
            for (i, j, value) in entries(self.k) {
                let product = value * high[j];
                let (sum, rounding) = two_sum(r[i], -product);
                r[i] = sum;
                lost[i] += rounding - value.mul_add(high[j], -product) - value * low[j];
            }
            let step = self.substitute(&r.iter().zip(&lost).map(|(r, lost)| r + lost).collect::<Vec<_>>());
            for i in 0..b.len() {
                (high[i], low[i]) = two_sum(high[i], low[i] + step[i]);
            }
            if size(&step) <= 1e-15 * size(&high) {
                return Some(high);
            }
        }
        None
    }

    /// For each unknown, about what one rounding of every entry of the system changes it by.
    pub fn rounding(&self, x: &[f64], b: &[f64]) -> Vec<f64> {
        let mut sizes: Vec<f64> = b.iter().map(|b| b.abs()).collect();
        for (i, j, value) in entries(self.k) {
            sizes[i] += (value * x[j]).abs();
        }
        let (mut rng, mut worst) = (Rng(0), vec![0.0f64; x.len()]);
        for _ in 0..6 {
            // With signs alone, the equal roundings of the two rows of a tie would cancel in every sample now and then.
            let noise: Vec<f64> = sizes.iter().map(|size| f64::EPSILON * size * rng.number()).collect();
            for (worst, change) in worst.iter_mut().zip(self.substitute(&noise)) {
                *worst = worst.max(change.abs());
            }
        }
        worst
    }
}
