//! The nodes and the rotations of a solid, from the caller's coordinates.

use std::sync::Arc;

use crate::runtime::{memory, parallel};
use crate::sparse::Block;

/// Tells multigrid of them, if the block couples as many `components` as there are `axes`. `rows` are the caller's rows of
/// its unknowns. The caller's own near-null vectors stand.
pub fn add_to(a: &mut Block, axes: &[Vec<f64>], rows: &[u32], components: usize) {
    let Some(labels) = a.labels.clone().filter(|_| axes.len() == components) else { return };
    let place = |i: usize, axis: usize| axes[axis][rows[i] as usize];
    if a.node_size == 1 {
        let point = |i: u32| [0, 1, components - 1].map(|axis| place(i as usize, axis).to_bits());
        let (mut sorted, mut nodes) = (memory::collect(0..rows.len() as u32), memory::zeros(rows.len()));
        sorted.sort_unstable_by_key(|&i| (point(i), i));
        // Two bodies may have nodes at one point, but those share no entry.
        for together in sorted.chunk_by(|&i, &j| point(i) == point(j)).flat_map(|run| run.chunks(8 * components)) {
            for &i in together {
                let is_coupled = |&&j: &&u32| a.matrix.columns(i as usize).binary_search(&j).is_ok();
                nodes[i as usize] = *together.iter().find(is_coupled).unwrap_or(&i);
            }
        }
        a.nodes = Some(Arc::new(nodes));
    }
    if a.near_null.is_empty() {
        let rotation = |(from, to): (usize, usize)| {
            parallel::tabulate(rows.len(), |i| match usize::from(labels[i]) {
                label if label == from => -place(i, to),
                label if label == to => place(i, from),
                _ => 0.0,
            })
        };
        let planes = [(0, 1), (1, 2), (2, 0)].into_iter().take(if components == 2 { 1 } else { 3 });
        a.near_null = Arc::new(planes.map(rotation).collect());
    }
}
