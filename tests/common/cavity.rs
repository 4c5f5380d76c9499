//! Stokes flow in the leaky lid-driven cavity (−1, 1)², with biquadratic velocities and discontinuous linear pressures.

use super::Problem;
use super::algebra::{Sparse, block_diagonal, diagonal, entries, from_entries, kron, part};

/// All horizontal velocities come first. Walls are identity rows of `a` and zero columns of `b`.
pub struct Cavity {
    pub a: Sparse,
    /// Three rows for each element, for the pressures 1, s and t. One combination of the rows is zero.
    pub b: Sparse,
    pub pressure_mass: Sparse,
    /// Without boundary conditions.
    pub velocity_mass: Sparse,
    /// The right-hand side of the moving lid.
    pub load: Vec<f64>,
}

/// Integrals over (−1, 1) of the quadratics N with nodes −1, 0, 1: Nᵢ Nⱼ and Nᵢ′ Nⱼ′, then sⁱ Nⱼ and sⁱ Nⱼ′.
const MASS: ([[f64; 3]; 3], f64) = ([[4.0, 2.0, -1.0], [2.0, 16.0, 2.0], [-1.0, 2.0, 4.0]], 15.0);
const STIFFNESS: ([[f64; 3]; 3], f64) = ([[7.0, -8.0, 1.0], [-8.0, 16.0, -8.0], [1.0, -8.0, 7.0]], 6.0);
const MOMENTS: [[f64; 3]; 2] = [[1.0 / 3.0, 4.0 / 3.0, 1.0 / 3.0], [-1.0 / 3.0, 0.0, 1.0 / 3.0]];
const SLOPE_MOMENTS: [[f64; 3]; 2] = [[-1.0, 0.0, 1.0], [2.0 / 3.0, -4.0 / 3.0, 2.0 / 3.0]];

impl Cavity {
    /// On a grid of `2^level + 1` nodes a side.
    pub fn new(level: u32) -> Self {
        let (cells, side) = (1 << (level - 1), (1 << level) + 1);
        let (nodes, h) = (side * side, 1.0 / cells as f64);
        let line = |(element, divisor): ([[f64; 3]; 3], f64), factor: f64| {
            let entry =
                |e: usize| (e / 9 * 2 + e / 3 % 3, e / 9 * 2 + e % 3, factor * element[e / 3 % 3][e % 3] / divisor);
            from_entries(side, side, (0..9 * cells).map(entry))
        };
        let (mass, stiffness) = (line(MASS, h), line(STIFFNESS, 1.0 / h));
        let (laplacian, mass) = (&kron(&mass, &stiffness) + &kron(&stiffness, &mass), kron(&mass, &mass));
        let (a, mut b) = (block_diagonal(&[&laplacian, &laplacian]), Vec::new());
        for element in 0..cells * cells {
            for (k, (s, t)) in [(0, 0), (1, 0), (0, 1)].into_iter().enumerate() {
                for (x, y) in (0..9).map(|local| (local % 3, local / 3)) {
                    let node = (element / cells * 2 + y) * side + element % cells * 2 + x;
                    b.push((3 * element + k, node, -h * SLOPE_MOMENTS[s][x] * MOMENTS[t][y]));
                    b.push((3 * element + k, nodes + node, -h * MOMENTS[s][x] * SLOPE_MOMENTS[t][y]));
                }
            }
        }
        let (n, m) = (2 * nodes, 3 * cells * cells);
        let wall = |i: usize| [i % side, i % nodes / side].iter().any(|&k| k == 0 || k == side - 1);
        let lid = |i: usize| (nodes - side..nodes).contains(&i);
        let mut load = vec![0.0; n + m];
        let all = entries(&a).chain(b.iter().map(|&(i, j, value)| (n + i, j, value)));
        all.filter(|entry| lid(entry.1)).for_each(|(i, _, value)| load[i] -= value);
        (0..n).filter(|&i| wall(i)).for_each(|i| load[i] = f64::from(lid(i)));
        let free = entries(&a).filter(|&(i, j, _)| !wall(i) && !wall(j));
        Self {
            a: from_entries(n, n, free.chain((0..n).filter(|&i| wall(i)).map(|i| (i, i, 1.0)))),
            b: from_entries(m, n, b.into_iter().filter(|entry| !wall(entry.1))),
            pressure_mass: diagonal(m, |i| h * h * if i % 3 == 0 { 4.0 } else { 4.0 / 3.0 }),
            velocity_mass: block_diagonal(&[&mass, &mass]),
            load,
        }
    }

    /// The singular system, with the pressure mass matrix attached.
    pub fn enclosed(&self, sign: f64) -> Problem {
        Problem::saddle(&self.a, &self.b, sign).with("schur", &self.pressure_mass)
    }

    /// The system of the papers, which drop the first two pressures to make it regular.
    pub fn pinned(&self, sign: f64) -> Problem {
        let (m, n) = self.b.shape();
        Problem::saddle(&self.a, &part(&self.b, 2..m, 0..n), sign).with("schur", &part(&self.pressure_mass, 2..m, 2..m))
    }
}
