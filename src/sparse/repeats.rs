//! Tells whether a block is one scalar matrix for each component, in one pass and without taking the components out.

use super::Csr;
use crate::kernel::random;
use crate::runtime::{memory, parallel, world};

/// Sums that differ by less than this share of their terms are the same integrals, added up in another order.
const ASSEMBLY_ROUNDING: f64 = 1e-14;

/// Whether the block of `k` on `rows`, which come in nodes of `copies`, is `A ⊗ I` up to rounding. Collective.
///
/// Such a block takes `v ⊗ w` to `A v ⊗ w`. For random `v` and `w`, no other does.
pub fn is_repeated(k: &Csr, rows: &[u32], copies: usize) -> bool {
    let nodes = rows.len() / copies;
    let first = world::offsets(nodes)[world::rank()];
    let about_one = |seed: u64, index: u64| 1.0 + 0.5 * random::noise(seed, index);
    let w: Vec<f64> = (0..copies as u64).map(|component| about_one(11, component)).collect();
    let mut probe = memory::zeros::<f64>(k.rows());
    for (node, members) in (first..).zip(rows.chunks_exact(copies)) {
        let v = about_one(12, node);
        members.iter().zip(&w).for_each(|(&i, w)| probe[i as usize] = v * w);
    }
    let probe = &*k.with_ghosts(&probe);
    // A component's entry of `A v`, and the size of its terms.
    let image = |node: usize, component: usize| {
        let terms = k.row(rows[node * copies + component] as usize).map(|(j, value)| value * probe[j]);
        let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
        (sum / w[component], size / w[component])
    };
    world::all(parallel::all(nodes, |node| {
        let (sum, size) = image(node, 0);
        size.is_finite()
            && (1..copies).all(|component| (image(node, component).0 - sum).abs() <= ASSEMBLY_ROUNDING * size)
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_changed_or_coupling_entry_is_seen_and_rounding_is_not() {
        let chain = |i: usize| (i.saturating_sub(1)..40.min(i + 2)).map(move |j| (j, if j == i { 2.0 } else { -1.0 }));
        let (whole, rows) = (Csr::from_rows(40, 40, chain).repeated(3), (0..120).collect::<Vec<u32>>());
        let with = |row: usize, column: usize, value: f64| {
            whole.plus(1.0, &Csr::from_rows(120, 120, |i| (i == row).then_some((column, value)).into_iter()))
        };
        assert!(is_repeated(&whole, &rows, 3) && is_repeated(&with(50, 53, 4e-16), &rows, 3));
        for (row, column) in [(50, 53), (50, 52), (48, 49), (0, 0)] {
            assert!(!is_repeated(&with(row, column, 1e-10), &rows, 3), "{row}, {column}");
        }
        // Columns outside the block do not count.
        assert!(is_repeated(&with(50, 119, 1.0), &rows[..117], 3));
    }
}
