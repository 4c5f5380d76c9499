//! The inverse of the coarsest matrix, which may be singular.

use crate::runtime::{memory, world};
use crate::sparse::Csr;

/// A pivot below this share of the entries that were summed into it is rounding.
pub const NULL: f64 = 2e-13;

/// This rank's rows of a generalised inverse of `a`, and the reciprocal of the least pivot relative to `gross`.
///
/// Every rank gathers the matrix and runs Gauss-Jordan elimination with complete pivoting. Unknowns that are left when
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
    let mut m = world::gather(&mine);

    // Exchanging the roles of yᵢ and xⱼ in y = M x, pivot after pivot, leaves the inverse in place.
    let (mut free_rows, mut free_columns): (Vec<usize>, Vec<usize>) = ((0..n).collect(), (0..n).collect());
    let (mut pivots, mut least) = (Vec::new(), 1.0f64);
    loop {
        let mut best = (NULL, None);
        for (r, &i) in free_rows.iter().enumerate() {
            for (c, &j) in free_columns.iter().enumerate() {
                if m[i * n + j].abs() > best.0 {
                    best = (m[i * n + j].abs(), Some((r, c)));
                }
            }
        }
        let (size, Some((r, c))) = best else { break };
        let (p, q) = (free_rows.swap_remove(r), free_columns.swap_remove(c));
        let inverse = 1.0 / m[p * n + q];
        let mut pivot_row: Vec<f64> = m[p * n..][..n].iter().map(|value| -value * inverse).collect();
        pivot_row[q] = inverse;
        for row in m.chunks_exact_mut(n) {
            let factor = std::mem::take(&mut row[q]);
            row.iter_mut().zip(&pivot_row).for_each(|(entry, pivot)| *entry += factor * pivot);
        }
        m[p * n..][..n].copy_from_slice(&pivot_row);
        pivots.push((p, q));
        least = least.min(size);
    }

    pivots.sort_unstable();
    let (mut inverse, mut ids) = (Csr::zero(0, a.rows()), Vec::new());
    for unknown in first..first + a.rows() {
        let row = pivots.iter().find(|pivot| pivot.1 == unknown).map(|pivot| &m[pivot.0 * n..][..n]);
        let scale = &scale;
        let entries = row
            .into_iter()
            .flat_map(|row| pivots.iter().map(move |&(p, q)| (p as u64, scale[unknown] * row[q] * scale[p])));
        inverse.push_global_row(first as u64, entries, &mut ids);
    }
    (if world::is_distributed() { inverse.link_ghosts(&ids) } else { inverse }, 1.0 / least)
}
