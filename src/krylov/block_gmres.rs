//! One cycle of block GMRES with right preconditioning (Saad 2003, section 6.12); Badahmane 2019, chapter 1.
//!
//! A basis vector that depends on the others is dropped, so the blocks narrow as the columns converge or coincide.

use super::{Monitor, Problem};
use crate::error::Result;
use crate::kernel::{Panel, Scalars, Space, Square};
use crate::runtime::memory;

pub fn block_gmres(problem: &Problem, mut r: Panel<'static>, x: &mut Panel, monitor: &mut Monitor) -> Result<()> {
    let Problem { k, m, space, restart, .. } = *problem;
    let width = r.width();
    let mut small = BlockLeastSquares::new(&space.orthonormalise(&mut r, Scalars::ZERO));
    let mut v = vec![r];
    while monitor.proceed(small.residuals(space.global))? && v.len() <= restart {
        let mut w = k.image(&m.image(&v[v.len() - 1])?)?;
        let sizes = Space { global: false, ..space }.norm(&w);
        let mut h: Vec<Square> = v.iter().map(|_| Square::from_fn(width, |_, _| 0.0)).collect();
        // The second pass makes up for what the first loses where W almost lies in the basis.
        for i in (0..2).flat_map(|_| 0..v.len()) {
            let projection = space.gram(&v[i], &w);
            w.add_product(-1.0, &v[i], &projection);
            h[i] = Square::from_fn(width, |a, b| h[i][(a, b)] + projection[(a, b)]);
        }
        h.push(space.orthonormalise(&mut w, sizes));
        v.push(w);
        let sound = small.append(&h);
        monitor.require(|_| sound);
    }
    let mut u = v[0].zeros_like();
    v.iter().zip(small.solve(v.len())).for_each(|(v, y)| u.add_product(1.0, v, &y));
    m.apply(&u, x) // X = M⁻¹ V Y
}

/// min ‖E₁ C − H Y‖ on the basis vectors that were kept, made triangular by Givens rotations.
struct BlockLeastSquares {
    width: usize,
    /// The block and the column of each basis vector.
    vectors: Vec<(usize, usize)>,
    /// The rotated right-hand sides, a row for each basis vector.
    g: Vec<Scalars>,
    triangle: Vec<Vec<f64>>,
    /// Two rows, a cosine and a sine.
    rotations: Vec<(usize, usize, f64, f64)>,
}

impl BlockLeastSquares {
    fn new(c: &Square) -> Self {
        let width = c.order();
        let vectors: Vec<_> = (0..width).filter(|&i| c[(i, i)] != 0.0).map(|i| (0, i)).collect();
        let g = vectors.iter().map(|&(_, i)| Scalars::from_fn(|j| if j < width { c[(i, j)] } else { 0.0 })).collect();
        Self { width, vectors, g, triangle: Vec::new(), rotations: Vec::new() }
    }

    fn residuals(&self, global: bool) -> Scalars {
        let squares = self.g[self.triangle.len()..].iter().fold(Scalars::ZERO, |sum, &row| sum + row * row);
        let all = |j: usize| if j < self.width { squares.0.iter().sum() } else { 0.0 };
        if global { Scalars::from_fn(all) } else { squares }.sqrt()
    }

    /// Takes a block column of H, and says whether H still has full rank.
    fn append(&mut self, h: &[Square]) -> bool {
        let (known, last) = (self.vectors.len(), h.len() - 1);
        self.vectors.extend((0..self.width).filter(|&i| h[last][(i, i)] != 0.0).map(|i| (last, i)));
        self.g.resize(self.vectors.len(), Scalars::ZERO);
        for j in self.triangle.len()..known {
            let mut column = memory::collect(self.vectors.iter().map(|&(block, i)| h[block][(i, self.vectors[j].1)]));
            let largest = column.iter().fold(0.0, |largest: f64, entry| largest.max(entry.abs()));
            for &(a, b, cos, sin) in &self.rotations {
                (column[a], column[b]) = (cos * column[a] + sin * column[b], cos * column[b] - sin * column[a]);
            }
            for i in j + 1..column.len() {
                let length = column[j].hypot(column[i]);
                if length > 0.0 {
                    let (cos, sin, g) = (column[j] / length, column[i] / length, &mut self.g);
                    (column[j], g[j], g[i]) = (length, g[j] * cos + g[i] * sin, g[i] * cos - g[j] * sin);
                    memory::push(&mut self.rotations, (j, i, cos, sin));
                }
            }
            if !column[j].is_finite() || column[j].abs() <= f64::EPSILON * largest {
                return false;
            }
            column.truncate(j + 1);
            self.triangle.push(column);
        }
        true
    }

    /// The coefficients of each block of the basis.
    fn solve(mut self, blocks: usize) -> Vec<Square> {
        let mut y: Vec<Square> = (0..blocks).map(|_| Square::from_fn(self.width, |_, _| 0.0)).collect();
        for (j, column) in self.triangle.iter().enumerate().rev() {
            let (row, (block, i)) = (self.g[j] / column[j], self.vectors[j]);
            (0..j).for_each(|above| self.g[above] = self.g[above] - row * column[above]);
            (0..self.width).for_each(|c| y[block][(i, c)] = row[c]);
        }
        y
    }
}
