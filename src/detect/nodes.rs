//! Labels the components by their order within each node, wherever in the matrix the node's unknowns stand. Collective.
//!
//! The unknowns of a node have the same pattern. That needs no regular numbering, and survives walls that fix single
//! components.

use super::growth::{OUTSIDE, UNLABELLED, label_by_row_sum};
use crate::runtime::{memory, parallel, world};
use crate::sparse::Csr;
use crate::sparse::graph::scramble;

/// A node has at most so many unknowns: three components, and a pressure that was not told from them.
pub const LARGEST_NODE: usize = 4;
/// The first pass labels the rows of incomplete nodes from their complete neighbours, and the second from all.
const PASSES: usize = 2;

/// The number of components and a label for each of `rows`, if most of them lie in nodes of one size.
pub fn labels(k: &Csr, rows: &[u32], sign: f64) -> Option<(usize, Vec<u8>)> {
    let mut labels = memory::filled(k.rows(), OUTSIDE);
    for &i in rows {
        labels[i as usize] = UNLABELLED;
    }
    let known = k.with_ghosts(&labels).into_owned();
    let hash = |i: usize| {
        k.columns(i).iter().map(|&j| scramble(j) * u64::from(known[j as usize] != OUTSIDE)).fold(0, u64::wrapping_add)
    };
    let hashes = parallel::tabulate(k.rows(), |i| if known[i] == OUTSIDE { 0 } else { hash(i) });
    // For each row, its place in its node and the node's size.
    let places = parallel::tabulate(k.rows(), |i| {
        let twins = k.columns(i).iter().filter(|&&j| known[i] != OUTSIDE && hashes.get(j as usize) == Some(&hashes[i]));
        twins.fold([0u32; 2], |[place, size], &j| [place + u32::from((j as usize) < i), size + 1])
    });
    let in_nodes_of =
        |size: usize| world::count(rows.iter().filter(|&&i| places[i as usize][1] as usize == size).count());
    let count = (2..=LARGEST_NODE).find(|&size| 2 * in_nodes_of(size) > world::count(rows.len()))?;

    let mut others = Vec::new();
    for i in rows.iter().map(|&i| i as usize) {
        match places[i] {
            [place, size] if size as usize == count => labels[i] = place as u8,
            _ => memory::push(&mut others, i),
        }
    }
    for _ in 0..PASSES {
        let known = k.with_ghosts(&labels).into_owned();
        let found = parallel::tabulate(others.len(), |other| label_by_row_sum(k, others[other], &known, count, sign));
        for (&i, label) in others.iter().zip(found) {
            labels[i] = label;
        }
    }
    Some((count, labels))
}
