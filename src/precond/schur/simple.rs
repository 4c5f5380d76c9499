//! B diag(A)⁻¹ Bᵀ + C, as in the SIMPLE scheme. For flow it is a Laplacian for the pressure.

use std::sync::Arc;

use crate::error::Result;
use crate::kernel::Operator;
use crate::precond::build::Purpose;
use crate::precond::parts::Parts;
use crate::runtime::{memory, parallel, world};
use crate::sparse::token::is_faint;
use crate::sparse::{Block, Csr};
use crate::system::BlockSystem;

/// diag(A)⁻¹.
pub fn inverse_diagonal(system: &BlockSystem) -> Vec<f64> {
    memory::collect(system.positive_diagonal().into_iter().map(f64::recip))
}

/// An unknown in more than so many times √m of the m constraints, and in more than so many, is a dense column of B.
const DENSE_SHARE: f64 = 5.0;
const LEAST_DENSE: usize = 300;

/// B diag(A)⁻¹ Bᵀ + C.
pub fn simple(system: &BlockSystem) -> Csr {
    weighted(system, &inverse_diagonal(system))
}

/// B diag(`weights`) Bᵀ + C.
pub fn weighted(system: &BlockSystem, weights: &[f64]) -> Csr {
    let product = sparse_product(system, weights);
    if system.has_block(1, 1) { product.plus(-1.0, &without_tokens(&system.block(1, 1))) } else { product }
}

/// A token would be the whole diagonal entry of a constraint that meets only other constraints.
fn without_tokens(c: &Csr) -> Csr {
    c.filtered(|i, j, value| i != j || !is_faint(c, i, value))
}

/// B diag(`weights`) Bᵀ.
///
/// A dense column of B would fill it. Its term has rank one, and leaving that out costs an iteration a step or two. Only a
/// trace of it stays on the diagonal, for the constraints that have no other unknown.
pub fn sparse_product(system: &BlockSystem, weights: &[f64]) -> Csr {
    let (b, bt) = (system.block(1, 0), system.block(0, 1));
    let most = LEAST_DENSE.max((DENSE_SHARE * (system.sizes[1] as f64).sqrt()) as usize);
    let lengths = parallel::tabulate(bt.rows(), |k| bt.columns(k).len());
    let (weights, lengths) = (b.with_ghosts(weights), b.with_ghosts(&lengths));
    let (is_dense, is_used) = (|k: usize| lengths[k] > most, |k: usize| weights[k] != 0.0);
    if world::all((0..weights.len()).all(|k| is_used(k) && !is_dense(k))) {
        return b.times_weighted(|k| weights[k], &bt);
    }
    let sparse = b.filtered(|_, k, _| is_used(k) && !is_dense(k));
    if !world::any((0..weights.len()).any(is_dense)) {
        return sparse.times_weighted(|k| weights[k], &bt);
    }
    let trace = |i: usize| {
        b.row(i).filter(|&(k, _)| is_dense(k)).map(|(k, value)| value * weights[k] * value / lengths[k] as f64).sum()
    };
    let product = sparse.times_weighted(|k| weights[k], &bt.filtered(|k, _, _| !is_dense(k)));
    product.plus(1.0, &Csr::from_diagonal(parallel::tabulate(b.rows(), trace)))
}

/// The diagonal of [`simple`], taking the (1,2) block to be a multiple of the transpose of B.
pub fn diagonal(system: &BlockSystem) -> Vec<f64> {
    let (b, bt, c) = (system.block(1, 0), system.block(0, 1), system.block(1, 1));
    let ratio = (sum_of_squares(&bt) / sum_of_squares(&b)).sqrt();
    let ratio = if ratio.is_normal() { ratio } else { 1.0 };
    let inverse = inverse_diagonal(system);
    let inverse = b.with_ghosts(&inverse);
    parallel::tabulate(b.rows(), |i| {
        let stored = c.get(i, i);
        let own = if is_faint(&c, i, stored) { 0.0 } else { stored.abs() };
        let entry = b.row(i).map(|(j, value)| ratio * value * inverse[j] * value).sum::<f64>() + own;
        if entry == 0.0 { system.natural_diagonal(system.size(0) + i) } else { entry }
    })
}

fn sum_of_squares(matrix: &Csr) -> f64 {
    let parts = parallel::map_ranges(matrix.nnz(), 1 << 16, |span| matrix.val[span].iter().map(|v| v * v).sum::<f64>());
    world::sum(parts.iter().sum())
}

/// An approximate inverse of [`simple`].
pub fn inverse(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    parts.solver_s(&stand_in(parts.system, simple(parts.system)), Purpose::Approximate)
}

/// A Laplacian for the pressure, with what multigrid should know of it.
pub fn stand_in(system: &BlockSystem, laplacian: Csr) -> Block {
    let mut block = Block::new(laplacian);
    block.is_stand_in = true;
    let constant = system.constant_pressure();
    if world::any(constant.contains(&0.0)) {
        block.near_null = Arc::new(vec![constant]);
    }
    block
}
