//! The inverse of the coarsest matrix, which may be singular.

use crate::kernel::{Small, dense};
use crate::runtime::{memory, world};
use crate::sparse::Csr;

/// A pivot below this share of the entries that were summed into it is rounding.
pub const NULL: f64 = 2e-13;

/// This rank's rows of a generalised inverse of `a`, and the reciprocal of the least pivot relative to `gross`.
///
/// Every rank gathers the matrix and factors it with pivoting. Unknowns that are left when
/// the pivots sink to rounding level get zero.
pub fn invert(a: &Csr, gross: &[f64]) -> (Csr, f64) {
    let scale: Vec<f64> =
        world::gather(gross).iter().map(|&size| if size > 0.0 { size.sqrt().recip() } else { 1.0 }).collect();
    let (n, first) = (scale.len(), a.first_id() as usize);
    let mut mine = memory::zeros::<f64>(a.rows() * n);
    for i in 0..a.rows() {
        for (j, value) in a.row(i) {
            let j = if j < a.cols { first + j } else { a.ghost_ids()[j - a.cols] as usize };
            mine[i * n + j] = scale[first + i] * value * scale[j];
        }
    }
    let mut whole = Small::identity(n);
    let least_pivot = dense::solve(n, &world::gather(&mine), whole.values_mut(), NULL);
    let whole = whole.of_first_rank();

    let mut inverse = Csr::zero(0, a.rows());
    let mut ids = Vec::new();
    for i in first..first + a.rows() {
        let entries = (0..n).filter(|&j| whole[(i, j)] != 0.0).map(|j| (j as u64, scale[i] * whole[(i, j)] * scale[j]));
        inverse.push_global_row(first as u64, entries, &mut ids);
    }
    (
        if world::is_distributed() { inverse.link_ghosts(&ids) } else { inverse },
        world::max(least_pivot.min(1.0).recip()),
    )
}
