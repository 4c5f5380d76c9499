//! Ten-node tetrahedra in a box that is held at one end, with a linear pressure.

use super::Rng;
use super::algebra::{Sparse, from_entries};

/// The six tetrahedra of a cube, by the order in which a path along its edges takes the axes.
const PATHS: [[usize; 3]; 6] = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
/// The corners that each of the ten nodes lies between.
const NODES: [(usize, usize); 10] = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)];
/// The barycentric coordinates of the rule of degree two: one large and three small.
const POINTS: (f64, f64) = (0.585_410_196_624_968_5, 0.138_196_601_125_010_5);

#[derive(Clone, Copy)]
pub struct Solid {
    pub cells: [usize; 3],
    /// The form 2 ε(u) : ε(v), and not ∇u : ∇v.
    pub coupled: bool,
    /// The vertices have the linear functions.
    pub hierarchical: bool,
    /// The stiffness of the far half.
    pub contrast: f64,
}

pub fn cross(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    [0, 1, 2].map(|d| a[(d + 1) % 3] * b[(d + 2) % 3] - a[(d + 2) % 3] * b[(d + 1) % 3])
}

/// The gradients of the barycentric coordinates, and the volume.
fn geometry(corners: [[f64; 3]; 4]) -> ([[f64; 3]; 4], f64) {
    let edges = [1, 2, 3].map(|k| [0, 1, 2].map(|d| corners[k][d] - corners[0][d]));
    let normals = [0, 1, 2].map(|k| cross(edges[(k + 1) % 3], edges[(k + 2) % 3]));
    let determinant: f64 = (0..3).map(|d| edges[0][d] * normals[0][d]).sum();
    let [a, b, c] = normals.map(|normal| normal.map(|entry| entry / determinant));
    ([[0, 1, 2].map(|d| -a[d] - b[d] - c[d]), a, b, c], determinant.abs() / 6.0)
}

/// The number of the vertex at a point of the grid.
pub fn vertex([_, ny, nz]: [usize; 3], p: [usize; 3]) -> usize {
    (p[0] * (ny + 1) + p[1]) * (nz + 1) + p[2]
}

/// Where that vertex has been shaken to.
pub fn place(cells: [usize; 3], p: [usize; 3]) -> [f64; 3] {
    [0, 1, 2].map(|d| p[d] as f64 + 0.15 * Rng((3 * vertex(cells, p) + d) as u64).number())
}

/// Each tetrahedron's corners on the grid, in ascending order, the gradients of their functions, and its volume.
pub fn elements(cells: [usize; 3]) -> impl Iterator<Item = ([[usize; 3]; 4], [[f64; 3]; 4], f64)> {
    let [nx, ny, nz] = cells;
    (0..nx * ny * nz).flat_map(|cell| PATHS.map(|path| (cell, path))).map(move |(cell, path)| {
        let mut corners = [[cell / (ny * nz), cell / nz % ny, cell % nz]; 4];
        for (k, axis) in path.into_iter().enumerate() {
            corners[k + 1..].iter_mut().for_each(|corner| corner[axis] += 1);
        }
        let (slopes, volume) = geometry(corners.map(|p| place(cells, p)));
        (corners, slopes, volume)
    })
}

impl Solid {
    pub fn new(cells: [usize; 3]) -> Self {
        Self { cells, coupled: true, hierarchical: false, contrast: 1.0 }
    }

    /// The stiffness, node by node, and the divergence.
    pub fn blocks(&self) -> (Sparse, Sparse) {
        let [nx, ny, nz] = self.cells;
        let vertex = |p: [usize; 3]| vertex(self.cells, p);
        let node = |p: [usize; 3]| Some((p[0].checked_sub(1)? * (2 * ny + 1) + p[1]) * (2 * nz + 1) + p[2]);
        let (mut a, mut b) = (Vec::new(), Vec::new());
        for (corners, slopes, volume) in elements(self.cells) {
            let stiffness = volume / 4.0 * if 2 * corners[0][0] >= nx { self.contrast } else { 1.0 };
            let points = [0, 1, 2, 3].map(|large| [0, 1, 2, 3].map(|k| if k == large { POINTS.0 } else { POINTS.1 }));
            let gradients = |(i, j): (usize, usize)| {
                points.map(|at| {
                    [0, 1, 2].map(|d| match i == j {
                        true if self.hierarchical => slopes[i][d],
                        true => (4.0 * at[i] - 1.0) * slopes[i][d],
                        false => 4.0 * (at[i] * slopes[j][d] + at[j] * slopes[i][d]),
                    })
                })
            };
            let free =
                NODES.map(|(i, j)| Some((node([0, 1, 2].map(|d| corners[i][d] + corners[j][d]))?, gradients((i, j)))));
            for (&(i, g), c) in free.iter().flatten().flat_map(|own| [0, 1, 2].map(|c| (own, c))) {
                for &(j, h) in free.iter().flatten() {
                    let integral = |p: usize, q: usize| stiffness * (0..4).map(|at| g[at][p] * h[at][q]).sum::<f64>();
                    a.push((3 * i + c, 3 * j + c, (0..3).map(|d| integral(d, d)).sum()));
                    a.extend((0..3).filter(|_| self.coupled).map(|d| (3 * i + c, 3 * j + d, integral(d, c))));
                }
                b.extend((0..4).map(|k| {
                    (vertex(corners[k]), 3 * i + c, (0..4).map(|at| volume / 4.0 * points[at][k] * g[at][c]).sum())
                }));
            }
        }
        let n = 3 * 2 * nx * (2 * ny + 1) * (2 * nz + 1);
        (from_entries(n, n, a), from_entries((nx + 1) * (ny + 1) * (nz + 1), n, b))
    }
}
