//! Enclosed Stokes and Oseen flow on a staggered grid in the unit square or cube.

use super::Problem;
use super::algebra::*;

/// `A` and `B` for `cells` cells along each of `dimension` edges, one velocity component after another.
///
/// A constant `wind` blows along the diagonal, in central differences. The constant pressure is a null vector.
pub fn staggered_blocks(dimension: usize, cells: usize, viscosity: f64, wind: f64) -> (Sparse, Sparse) {
    staggered_box(&vec![cells; dimension], viscosity, wind)
}

/// The same in a box of cubic cells, whose first edge has the length one.
pub fn staggered_box(cells: &[usize], viscosity: f64, wind: f64) -> (Sparse, Sparse) {
    let (dimension, h) = (cells.len(), 1.0 / cells[0] as f64);
    let (diffusion, convection) = (viscosity / (h * h), wind / (2.0 * h));
    let line = |n: usize| tridiagonal(n, n, [-diffusion - convection, 2.0 * diffusion, -diffusion + convection]);
    // A wall lies half a cell from the velocities that run along it.
    let walls = |n: usize| diagonal(n, |i| if i == 0 || i == n - 1 { diffusion } else { 0.0 });
    let difference = |n: usize| tridiagonal(n, n - 1, [1.0 / h, -1.0 / h, 0.0]);
    // Applies `operator` along one axis of the grid of a component.
    let along = |component: usize, axis: usize, operator: &Sparse| {
        let idle = |k: usize| identity(cells[k] - usize::from(k == component));
        (0..dimension).fold(identity(1), |inner, k| kron(&if k == axis { operator.clone() } else { idle(k) }, &inner))
    };
    let momentum = |component: usize| {
        let term = |axis: usize| {
            let n = cells[axis];
            along(component, axis, &if axis == component { line(n - 1) } else { &line(n) + &walls(n) })
        };
        (1..dimension).fold(term(0), |sum, axis| &sum + &term(axis))
    };
    let a: Vec<_> = (0..dimension).map(momentum).collect();
    let b: Vec<_> =
        (0..dimension).map(|component| along(component, component, &difference(cells[component]))).collect();
    (block_diagonal(&a.iter().collect::<Vec<_>>()), side_by_side(&b.iter().collect::<Vec<_>>()))
}

/// The system `[A Bᵀ; B 0]`, with the identity over the viscosity attached for its Schur complement.
pub fn staggered(dimension: usize, cells: usize, viscosity: f64, wind: f64) -> Problem {
    let (a, b) = staggered_blocks(dimension, cells, viscosity, wind);
    Problem::saddle(&a, &b, 1.0).with("schur", &diagonal(b.rows(), |_| 1.0 / viscosity))
}
