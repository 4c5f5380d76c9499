//! Groups the unknowns that have the same neighbours, such as the components at a node, so that they are ordered as one
//! (Ashcraft 1995). The groups are found by hashing and not verified: a false one would only cost some fill.

use crate::direct::graph::{Graph, dense_degree};
use crate::runtime::{memory, parallel};
use crate::sparse::graph::scramble;
use crate::sparse::{Csr, NONE};

/// Stored zeros show the nodes even where the components are not coupled. They are believed if the unknowns then have at
/// most so many times as many neighbouring nodes as they have neighbours.
const TOLERATED_DEGREE: f64 = 1.5;
/// No element has more unknowns at a node, so a larger group of equal stored rows is a block of stored zeros.
const LARGEST_STORED_NODE: u32 = 16;

/// The graph of the groups. Unknowns without a neighbour, and dense ones, are in none.
pub struct Nodes {
    pub graph: Graph,
    /// The unknowns in each group.
    pub weights: Vec<u32>,
    /// The group of each unknown, or [`NONE`].
    pub node_of: Vec<u32>,
}

impl Nodes {
    /// `graph` is that of the nonzero entries of `a`.
    pub fn of(a: &Csr, graph: &Graph) -> Self {
        let most = dense_degree(graph.len());
        let takes_part = parallel::tabulate(graph.len(), |v| (1..=most).contains(&graph.neighbours(v).len()));
        let by_stored = Self::grouped(graph, &leaders(&takes_part, |v| a.columns(v)));
        let degrees =
            (0..by_stored.graph.len()).map(|v| by_stored.graph.neighbours(v).len() * by_stored.weights[v] as usize);
        let is_plausible = degrees.sum::<usize>() as f64 <= TOLERATED_DEGREE * graph.idx.len() as f64
            && by_stored.weights.iter().all(|&weight| weight <= LARGEST_STORED_NODE);
        if is_plausible { by_stored } else { Self::grouped(graph, &leaders(&takes_part, |v| graph.neighbours(v))) }
    }

    fn grouped(graph: &Graph, leaders: &[u32]) -> Self {
        // The members of a group are linked from its first to its last.
        let (mut node_of, mut next) = (memory::filled(graph.len(), NONE), memory::filled(graph.len(), NONE));
        let (mut firsts, mut weights) = (Vec::new(), Vec::new());
        for v in (0..graph.len()).filter(|&v| leaders[v] != NONE) {
            if leaders[v] as usize == v {
                node_of[v] = firsts.len() as u32;
                memory::push(&mut firsts, v as u32);
                memory::push(&mut weights, 1);
            } else {
                node_of[v] = node_of[leaders[v] as usize];
                weights[node_of[v] as usize] += 1;
                next[v] = std::mem::replace(&mut next[leaders[v] as usize], v as u32);
            }
        }
        let (firsts, next, nodes) = (&firsts, &next, &node_of);
        let quotient = Graph::from_lists(firsts.len(), || {
            // The last place stands for the unknowns that are in no group.
            let mut listed_for = memory::filled(firsts.len() + 1, NONE);
            move |node: usize, list: &mut Vec<u32>| {
                (listed_for[node], listed_for[firsts.len()]) = (node as u32, node as u32);
                let mut member = firsts[node];
                while member != NONE {
                    for &u in graph.neighbours(member as usize) {
                        let other = (nodes[u as usize] as usize).min(firsts.len());
                        if std::mem::replace(&mut listed_for[other], node as u32) != node as u32 {
                            memory::push(list, other as u32);
                        }
                    }
                    member = next[member as usize];
                }
            }
        });
        Self { graph: quotient, weights, node_of }
    }
}

/// For each vertex that takes part, the first one whose list, with itself, is the same.
fn leaders<'a>(takes_part: &[bool], list: impl Fn(usize) -> &'a [u32] + Sync) -> Vec<u32> {
    let hashes = parallel::tabulate(takes_part.len(), |v| {
        let others = list(v).iter().map(|&u| if u as usize == v { 0 } else { scramble(u) });
        others.fold(scramble(v as u32), u64::wrapping_add)
    });
    parallel::tabulate(takes_part.len(), |v| {
        let is_twin = |&u: &u32| hashes[u as usize] == hashes[v] && takes_part[u as usize];
        if takes_part[v] { list(v).iter().copied().filter(is_twin).fold(v as u32, u32::min) } else { NONE }
    })
}
