//! The finite-difference problems of Badahmane (2019, chapter 3) and of Balani, Hajarian and Bergamaschi (2023).

use super::algebra::*;

/// `A` and `B` on an `l × l` grid: Example 1 without wind, Example 2 with a wind of one.
pub fn kronecker(l: usize, viscosity: f64, wind: f64) -> (Sparse, Sparse) {
    let (eye, h) = (identity(l), 1.0 / (l + 1) as f64);
    let (diffusion, convection) = (viscosity / (h * h), wind / (2.0 * h));
    let t = tridiagonal(l, l, [-diffusion - convection, 2.0 * diffusion, -diffusion + convection]);
    let (laplacian, f) = (&kron(&eye, &t) + &kron(&t, &eye), tridiagonal(l, l, [0.0, 1.0 / h, -1.0 / h]));
    (block_diagonal(&[&laplacian, &laplacian]), side_by_side(&[&kron(&eye, &f), &kron(&f, &eye)]))
}

/// Example 3: Example 2 with two more constraints, each the sum of half the others. `l` is even.
pub fn kronecker_singular(l: usize, viscosity: f64) -> (Sparse, Sparse) {
    let (a, b) = kronecker(l, viscosity, 1.0);
    let halves = from_entries(2, l * l, (0..l * l).map(|j| (2 * j / (l * l), j, 1.0)));
    (a, blocks(&[&[Some(&b)], &[Some(&(&halves * &b))]]))
}

/// `A`, `B` and `C` of the first double saddle point example, of order `4 p²`.
pub fn balani_1(p: usize) -> [Sparse; 3] {
    let (a, b) = kronecker(p, 1.0, 0.0);
    let f = scaled(&tridiagonal(p, p, [0.0, 1.0, -1.0]), (p + 1) as f64);
    [a, b, kron(&diagonal(p, |i| (1 + p * i) as f64), &f)]
}

/// `A`, `B` and `C` of the second, of order `8 p² + 2 p`.
pub fn balani_2(p: usize) -> [Sparse; 3] {
    let (p1, p2, eye) = (p * p, p * (p + 1), identity(p));
    let e1 = tridiagonal(p, p + 1, [0.0, 2.0, -1.0]);
    let e = blocks(&[&[Some(&kron(&e1, &eye))], &[Some(&kron(&eye, &e1))]]);
    // The Gaussian underflows beyond this index.
    let reach = p2.min(58);
    let gaussian = |i: usize, j: usize| (i, j, (-2.0 * ((i + 1).pow(2) + (j + 1).pow(2)) as f64 / 9.0).exp());
    let w = from_entries(p2, p2, (0..reach * reach).map(|k| gaussian(k / reach, k % reach)));
    let first = &scaled(&(&transpose(&w) * &w), 2.0) + &identity(p2);
    let second = diagonal(2 * p1, |j| if j < p1 { 1.0 } else { 1e-5 * ((j + 1 - p1) as f64).powi(2) });
    let third = diagonal(2 * p1, |j| 1e-5 * ((j + 1 + p1) as f64).powi(2));
    let b = side_by_side(&[&e, &scaled(&identity(2 * p1), -1.0), &identity(2 * p1)]);
    [block_diagonal(&[&first, &second, &third]), b, transpose(&e)]
}
