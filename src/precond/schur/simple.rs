//! B diag(A)⁻¹ Bᵀ + C, as in the SIMPLE scheme. For flow it is a Laplacian for the pressure.

use std::sync::Arc;

use crate::error::Result;
use crate::kernel::Operator;
use crate::precond::build::Purpose;
use crate::precond::parts::Parts;
use crate::runtime::{memory, parallel, world};
use crate::sparse::{Block, Csr};
use crate::system::BlockSystem;

/// diag(A)⁻¹.
pub fn inverse_diagonal(system: &BlockSystem) -> Vec<f64> {
    memory::collect(system.positive_diagonal().into_iter().map(f64::recip))
}

/// B diag(A)⁻¹ Bᵀ + C.
pub fn simple(system: &BlockSystem) -> Csr {
    let (b, inverse) = (system.block(1, 0), inverse_diagonal(system));
    let inverse = b.with_ghosts(&inverse);
    let product = b.times_weighted(|k| inverse[k], &system.block(0, 1));
    if system.has_block(1, 1) { product.plus(-1.0, &system.block(1, 1)) } else { product }
}

/// The diagonal of [`simple`], taking the (1,2) block to be a multiple of the transpose of B.
pub fn diagonal(system: &BlockSystem) -> Vec<f64> {
    let (b, bt, c) = (system.block(1, 0), system.block(0, 1), system.block(1, 1));
    let ratio = (sum_of_squares(&bt) / sum_of_squares(&b)).sqrt();
    let ratio = if ratio.is_normal() { ratio } else { 1.0 };
    let inverse = inverse_diagonal(system);
    let inverse = b.with_ghosts(&inverse);
    parallel::tabulate(b.rows(), |i| {
        let entry = b.row(i).map(|(j, value)| ratio * value * inverse[j] * value).sum::<f64>() + c.get(i, i).abs();
        if entry == 0.0 { system.weight(system.size(0) + i).powi(-2) } else { entry }
    })
}

fn sum_of_squares(matrix: &Csr) -> f64 {
    let parts = parallel::map_ranges(matrix.nnz(), 1 << 16, |span| matrix.val[span].iter().map(|v| v * v).sum::<f64>());
    world::sum(parts.iter().sum())
}

/// An approximate inverse of [`simple`].
pub fn inverse(parts: &mut Parts) -> Result<Arc<dyn Operator>> {
    let mut block = Block::new(simple(parts.system));
    block.is_stand_in = true;
    let constant = parts.system.constant_pressure();
    if world::any(constant.contains(&0.0)) {
        block.near_null = Arc::new(vec![constant]);
    }
    parts.solver_s(&block, Purpose::Approximate)
}
