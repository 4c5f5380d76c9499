//! Small dense matrices: the coordinates of a few vectors in a basis of panels.

use std::ops::{Index, IndexMut};

use super::{Panel, Space, tall};
use crate::runtime::world::{self, Reduction};

/// A matrix of a few dozen rows and columns, stored by rows.
#[derive(Clone, Debug, Default)]
pub struct Small {
    pub rows: usize,
    pub cols: usize,
    values: Vec<f64>,
}

impl Index<(usize, usize)> for Small {
    type Output = f64;

    fn index(&self, (i, j): (usize, usize)) -> &f64 {
        &self.values[i * self.cols + j]
    }
}

impl IndexMut<(usize, usize)> for Small {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut f64 {
        &mut self.values[i * self.cols + j]
    }
}

impl Small {
    pub fn from_fn(rows: usize, cols: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        Self { rows, cols, values: (0..rows * cols).map(|k| entry(k / cols, k % cols)).collect() }
    }

    pub fn identity(order: usize) -> Self {
        Self::from_fn(order, order, |i, j| f64::from(i == j))
    }

    /// The entry at `(i, j)`, and zero outside the matrix.
    pub fn get(&self, i: usize, j: usize) -> f64 {
        if i < self.rows && j < self.cols { self[(i, j)] } else { 0.0 }
    }

    pub fn transpose(&self) -> Self {
        Self::from_fn(self.cols, self.rows, |i, j| self[(j, i)])
    }

    pub fn times(&self, right: &Self) -> Self {
        Self::from_fn(self.rows, right.cols, |i, j| (0..self.cols).map(|k| self[(i, k)] * right[(k, j)]).sum())
    }

    fn times_vector(&self, x: &[f64]) -> Vec<f64> {
        (0..self.rows).map(|i| dot(&self.values[i * self.cols..], x)).collect()
    }

    /// The columns, made orthonormal one after another in the inner product `xᵀ G y`. One of which no more than the share
    /// `dependent` is new is left out.
    pub fn orthonormalised(&self, gram: &Self, dependent: f64) -> Self {
        let mut basis: Vec<[Vec<f64>; 2]> = Vec::new();
        for j in 0..self.cols {
            let mut rest: Vec<f64> = (0..self.rows).map(|i| self[(i, j)]).collect();
            let length = dot(&rest, &gram.times_vector(&rest)).sqrt();
            // The second pass takes out what rounding has left.
            for [unit, image] in basis.iter().chain(&basis) {
                let overlap = dot(image, &rest);
                rest.iter_mut().zip(unit).for_each(|(rest, unit)| *rest -= overlap * unit);
            }
            let image = gram.times_vector(&rest);
            let norm = dot(&rest, &image).sqrt();
            if norm > dependent * length {
                basis.push([rest, image].map(|vector| vector.iter().map(|entry| entry / norm).collect()));
            }
        }
        Self::from_fn(self.rows, basis.len(), |i, j| basis[j][0][i])
    }

    /// An orthonormal basis of the invariant subspace of the `count` largest eigenvalues, by subspace iteration.
    pub fn dominant_subspace(&self, count: usize) -> Self {
        /// They leave a thousandth of an eigenvector whose value is a fifth smaller. A closer one serves as well.
        const STEPS: usize = 30;
        let identity = Self::identity(self.rows);
        let mut basis = Self::from_fn(self.rows, count, |i, j| super::random::noise(j as u64, i as u64));
        for _ in 0..STEPS {
            basis = self.times(&basis).orthonormalised(&identity, 1e-12);
        }
        basis
    }
}

fn dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).map(|(x, y)| x * y).sum()
}

impl Space<'_> {
    /// The inner product of each column of the panels `x` with each of the panels `y`.
    pub fn products(self, x: &[&Panel], y: &[&Panel]) -> Small {
        let [rows, cols] = [x, y].map(|panels| panels.iter().map(|panel| panel.width()).sum());
        let (mut all, mut top) = (Small::from_fn(rows, cols, |_, _| 0.0), 0);
        for x in x {
            let mut left = 0;
            for y in y {
                let mut block = vec![0.0; x.width() * y.width()];
                tall::products(x, y, self.weights, &mut block);
                for (k, value) in block.into_iter().enumerate() {
                    all[(top + k / y.width(), left + k % y.width())] = value;
                }
                left += y.width();
            }
            top += x.width();
        }
        world::reduce(&mut all.values, Reduction::Sum);
        all
    }
}

impl Panel<'_> {
    /// Adds the combinations of the columns of `panels` whose coordinates are the columns of `c`.
    pub fn add_combinations(&mut self, panels: &[&Panel], c: &Small) {
        let mut top = 0;
        for panel in panels {
            let block = Small::from_fn(panel.width(), self.width(), |i, j| c.get(top + i, j));
            tall::accumulate(self, 1.0, panel, &block.values);
            top += panel.width();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dependent_columns_drop_out_and_the_largest_eigenvalues_are_found() {
        let gram = Small::from_fn(3, 3, |i, j| f64::from(i == j) * (1 + i) as f64);
        let basis = Small::from_fn(3, 3, |i, j| (i + j) as f64).orthonormalised(&gram, 1e-8);
        let overlaps = basis.transpose().times(&gram).times(&basis);
        assert!(basis.cols == 2 && (0..4).all(|k| (overlaps[(k / 2, k % 2)] - f64::from(k % 3 == 0)).abs() < 1e-14));

        // A complex pair of size 5 lives in the first two coordinates.
        let entries = [[3.0, -4.0, 7.0], [4.0, 3.0, 1.0], [0.0, 0.0, 2.0]];
        let plane = Small::from_fn(3, 3, |i, j| entries[i][j]).dominant_subspace(2);
        assert!(plane.cols == 2 && plane[(2, 0)].hypot(plane[(2, 1)]) < 1e-9);
    }
}
