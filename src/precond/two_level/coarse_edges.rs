//! Coarse edge elements (Reitzinger and Schöberl 2002): an edge between each two groups of vertices that touch.

use crate::amg::aggregates;
use crate::runtime::{memory, parallel};
use crate::sparse::{Csr, NONE};

/// Vertices are grouped along couplings of at least this share of a row's largest. That gives groups of about eight.
const STRENGTH: f64 = 0.3;

/// The interpolation from the coarse edges, given the gradient and the Laplacian of the vertices.
///
/// The edges of a spanning tree are left out. No gradient can be made from the rest, so the coarse matrix is regular.
pub fn prolongation(gradient: &Csr, laplacian: &Csr) -> Csr {
    let strongest = parallel::tabulate(laplacian.rows(), |i| {
        laplacian.values(i).iter().fold(0.0, |least, &value| value.min(least))
    });
    let strong = laplacian.filtered(|i, _, value| value < STRENGTH * strongest[i]).scaled(-1.0);
    // Group 0 is the wall, with every vertex that has no constraint.
    let (mut group_of, mut groups) = (memory::filled(laplacian.rows(), NONE), 1);
    for members in aggregates(&strong) {
        members.iter().for_each(|&vertex| group_of[vertex as usize] = groups);
        groups += 1;
    }
    for group in group_of.iter_mut().filter(|group| **group == NONE) {
        (*group, groups) = (groups, groups + 1);
    }

    // From which group to which each edge runs.
    let ends = parallel::tabulate(gradient.rows(), |e| {
        let mut ends = [0; 2];
        gradient.row(e).for_each(|(vertex, sign)| ends[usize::from(sign > 0.0)] = group_of[vertex]);
        ends
    });
    let pair = |[from, to]: [u32; 2]| [from.min(to), from.max(to)];
    let mut pairs = memory::collect(ends.iter().filter(|ends| ends[0] != ends[1]).map(|&ends| pair(ends)));
    pairs.sort_unstable();
    pairs.dedup();
    let coarse = outside_tree(&pairs, groups as usize);
    let row = |e: usize| {
        let sign = if ends[e][0] < ends[e][1] { 1.0 } else { -1.0 };
        coarse.binary_search(&pair(ends[e])).map(|k| (k, sign)).into_iter()
    };
    Csr::from_rows(gradient.rows(), coarse.len(), row)
}

/// The edges that a breadth-first spanning tree leaves over. Its paths are short, which keeps the coarse matrix well
/// conditioned.
fn outside_tree(edges: &[[u32; 2]], vertices: usize) -> Vec<[u32; 2]> {
    let incidence =
        Csr::from_rows(edges.len(), vertices, |k| edges[k].into_iter().map(|end| (end as usize, 1.0))).transpose();
    let (mut reached, mut in_tree) = (memory::filled(vertices, false), memory::filled(edges.len(), false));
    let (mut queue, mut next) = (memory::with_capacity(vertices), 0);
    for root in 0..vertices {
        if !std::mem::replace(&mut reached[root], true) {
            queue.push(root);
        }
        while let Some(&vertex) = queue.get(next) {
            for k in incidence.columns(vertex).iter().map(|&k| k as usize) {
                let other = (edges[k][0] + edges[k][1]) as usize - vertex;
                if !std::mem::replace(&mut reached[other], true) {
                    in_tree[k] = true;
                    queue.push(other);
                }
            }
            next += 1;
        }
    }
    memory::collect((0..edges.len()).filter(|&k| !in_tree[k]).map(|k| edges[k]))
}
