//! The rate of the sparse factorisation, beside that of nalgebra's dense product in the same run.
//!
//!     cargo bench --features allocator --bench factor
//!
//! All runs on one thread. The factorisation is timed on new values, so its ordering is not counted.

#[path = "../tests/common/mod.rs"]
mod common;

use std::time::Instant;

use common::algebra::{identity, kron, scaled, tridiagonal};
use nalgebra::{DMatrix, RealField};
use saddle::Solver;

const DENSE_ORDER: usize = 2000;
const NODES_ALONG_EDGE: usize = 40;
const ROUNDS: usize = 3;

fn best_seconds(mut work: impl FnMut()) -> f64 {
    let time = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    (0..ROUNDS).map(time).fold(f64::INFINITY, f64::min)
}

/// Operations a second.
fn dense_rate<T: RealField + From<f32>>() -> f64 {
    let a = DMatrix::from_fn(DENSE_ORDER, DENSE_ORDER, |i, j| T::from(((i + 3 * j) % 7) as f32));
    let mut product = a.clone();
    2.0 * (DENSE_ORDER as f64).powi(3) / best_seconds(|| product.gemm(T::one(), &a, &a, T::one()))
}

/// Operations a second, on a 27-point stencil in a cube.
fn sparse_rate(precision: &str) -> Result<f64, saddle::Error> {
    let line = tridiagonal(NODES_ALONG_EDGE, NODES_ALONG_EDGE, [1.0; 3]);
    let neighbours = kron(&kron(&line, &line), &line);
    let a = &scaled(&identity(neighbours.rows()), 27.0) - &neighbours;
    let k = common::matrix(&a);
    let mut solver = Solver::new(&k, &format!("precond=direct refresh=always threads=1 precision={precision}"))?;
    solver.solve_in_place(1, &mut vec![1.0; a.rows()], a.rows())?;
    let report = solver.report().to_string();
    let flops = report.split(" operations").next().and_then(|text| text.rsplit(' ').next()?.parse::<f64>().ok());
    let seconds =
        best_seconds(|| k.set_values(a.data()).and_then(|()| solver.setup(1)).expect("it was factored before"));
    Ok(flops.expect("the report counts the operations") / seconds)
}

fn main() -> Result<(), saddle::Error> {
    println!("| Precision | Factorisation, Gflop/s | Dense product, Gflop/s | Share |\n|---|---:|---:|---:|");
    for (precision, dense) in [("double", dense_rate::<f64>()), ("single", dense_rate::<f32>())] {
        let sparse = sparse_rate(precision)?;
        println!("| {precision} | {:.0} | {:.0} | {:.0}% |", sparse / 1e9, dense / 1e9, 100.0 * sparse / dense);
    }
    Ok(())
}
