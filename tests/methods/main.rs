//! The methods of the five papers, held against their matrices, their theorems and their step counts.

#[path = "../common/mod.rs"]
mod common;
mod counts;
mod kronecker;
mod krylov;
mod matrices;
mod refusals;
mod spectra;

use common::Problem;
use nalgebra::DMatrix;
use saddle::{Matrix, Precond, Solver, Status};

const EXACT: &str = "precond.a=direct precond.s=direct";

/// The inverse of a preconditioner with exact block solves, as a dense matrix.
fn inverse_of(problem: &Problem, name: &str) -> DMatrix<f64> {
    let n = problem.order();
    let (eye, mut z) = ((0..n * n).map(|e| f64::from(e / n == e % n)).collect::<Vec<_>>(), vec![0.0; n * n]);
    let precond = Precond::new(&problem.matrix(), &format!("{EXACT} precond={name}"));
    precond.and_then(|precond| precond.apply(n, &eye, n, &mut z, n)).unwrap_or_else(|error| panic!("{name}: {error}"));
    DMatrix::from_vec(n, n, z)
}

/// Solves, demands success, and returns the solution and the steps.
fn solve(k: &Matrix, options: &str, b: &[f64]) -> (Vec<f64>, usize) {
    let (n, mut x) = (k.rows(), vec![0.0; b.len()]);
    let mut solver = Solver::new(k, options).unwrap_or_else(|error| panic!("{options}: {error}"));
    let status = solver.solve(b.len() / n, b, n, &mut x, n).unwrap_or_else(|error| panic!("{options}: {error}"));
    assert_eq!(status, Status::Ok, "{options}\n{}", solver.report());
    (x, solver.report().iterations())
}

/// As [`solve`], and the recomputed residuals must meet the default tolerance.
fn solve_checked(problem: &Problem, options: &str, b: &[f64]) -> usize {
    let (x, steps) = solve(&problem.matrix(), options, b);
    let residual = common::worst_residual(&problem.k, &x, b);
    assert!(residual <= 1.05e-8, "{options}: residual {residual:e}");
    steps
}
