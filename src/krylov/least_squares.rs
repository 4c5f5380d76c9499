//! The small problems of a GMRES cycle, one for each column.

use crate::kernel::{MAX_WIDTH, Panel, Precision, Scalars, Small};

/// Each column's small problem, min ‖β e₁ − H y‖, kept triangular by Givens rotations.
pub struct LeastSquares {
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
    pub fn new(most: usize, width: usize, beta: Scalars) -> Self {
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
    pub fn projections(&mut self, column: usize, j: usize, product: impl Fn(usize, usize) -> f64) -> &[f64] {
        let ColumnStorage { h, gram, .. } = self.parts(column);
        let h = &mut h[triangle(j)..triangle(j + 1)];
        (0..j).for_each(|i| gram[triangle(j) + i] = product(i, 1));
        for i in 0..=j {
            h[i] = product(i, 0) - gram[triangle(i)..].iter().zip(&h[..i]).map(|(g, h)| g * h).sum::<f64>();
        }
        h
    }

    /// Rotates column `j`, whose subdiagonal entry is `below`, and returns the residual norm; `None` if H is singular.
    pub fn append(&mut self, column: usize, j: usize, below: f64) -> Option<f64> {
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

    /// One column's H, with the rotations undone.
    pub fn hessenberg(&mut self, column: usize) -> Small {
        let steps = self.steps[column];
        let ColumnStorage { h, cos, sin, .. } = self.parts(column);
        let mut whole = Small::from_fn(steps + 1, steps, |i, j| if i <= j { h[triangle(j) + i] } else { 0.0 });
        for i in (0..steps).rev() {
            for j in i..steps {
                let (upper, lower) = (whole[(i, j)], whole[(i + 1, j)]);
                (whole[(i, j)], whole[(i + 1, j)]) = (cos[i] * upper - sin[i] * lower, sin[i] * upper + cos[i] * lower);
            }
        }
        whole
    }

    pub fn solve(&mut self, column: usize) -> &[f64] {
        let steps = self.steps[column];
        let ColumnStorage { h, g: y, .. } = self.parts(column);
        for j in (0..steps).rev() {
            y[j] /= h[triangle(j) + j];
            (0..j).for_each(|i| y[i] -= h[triangle(j) + i] * y[j]);
        }
        &y[..steps]
    }
}
