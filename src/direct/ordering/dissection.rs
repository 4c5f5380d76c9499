//! Nested dissection (George 1973): cut the graph, order the two parts, and put the separator last.
//!
//! The pieces of one level are cut side by side, and the small ones are ordered by minimum degree. The result does not
//! depend on the number of threads.

use super::coarsening::WeightedGraph;
use super::minimum_degree;
use super::separator::{Cut, SEPARATOR, separate};
use crate::direct::graph::Graph;
use crate::runtime::{memory, parallel};
use crate::sparse::{NONE, positions};

/// A piece of at most so many vertices is not cut. With its halo in view, minimum degree does as well on it.
const LEAF_VERTICES: usize = 300;
/// The first separators cost the most, and leave threads idle. So they are sought so many times, level by level.
const ATTEMPTS: [usize; 2] = [2, 2];

/// Some vertices, which will have the places from `first` on in the order.
struct Piece {
    first: usize,
    vertices: Vec<u32>,
}

/// A piece that is yet to be cut.
struct Uncut {
    piece: Piece,
    graph: WeightedGraph,
}

/// The vertices in the order of elimination.
pub fn order(graph: &Graph, weights: &[u32]) -> Vec<u32> {
    let (mut leaves, mut separators) = (Vec::new(), Vec::new());
    let mut level = connected_pieces(graph, weights, &mut leaves);
    for depth in 0.. {
        if level.is_empty() {
            break;
        }
        let attempts = ATTEMPTS.get(depth).copied().unwrap_or(1);
        let attempt = |k: usize| separate(&level[k / attempts].graph, k as u32 % attempts as u32);
        let mut cuts = parallel::map(level.len() * attempts, attempt).into_iter();
        let cuts =
            memory::collect(level.iter().map(|_| cuts.by_ref().take(attempts).reduce(Cut::better).expect("a cut")));
        let halves = parallel::map(2 * level.len(), |k| level[k / 2].part(&cuts[k / 2], k as u8 % 2));
        let (mut next, mut halves) = (Vec::new(), halves.into_iter());
        for (uncut, cut) in level.into_iter().zip(&cuts) {
            let parts = [halves.next(), halves.next()].into_iter().flatten();
            if !cut.is_proper() {
                memory::push(&mut leaves, uncut.piece);
                continue;
            }
            memory::push(&mut separators, uncut.separator(cut));
            for part in parts {
                if part.piece.vertices.len() > LEAF_VERTICES {
                    memory::push(&mut next, part);
                } else {
                    memory::push(&mut leaves, part.piece);
                }
            }
        }
        level = next;
    }

    let group = leaves.len().div_ceil(4 * parallel::threads()).max(1);
    parallel::chunks_mut(&mut leaves, group, |_, leaves| {
        let mut place = memory::filled(graph.len(), NONE);
        for leaf in leaves {
            leaf.order_by_minimum_degree(graph, weights, &mut place);
        }
    });
    let mut place = memory::filled(graph.len(), NONE);
    for leaf in &leaves {
        leaf.enter(&mut place);
    }
    // A separator's vertices follow their first neighbours, so that the rows of a small front lie together in a large one.
    for separator in separators.iter_mut().rev() {
        let first_neighbour = |&v: &u32| graph.neighbours(v as usize).iter().map(|&u| place[u as usize]).min();
        separator.vertices.sort_by_cached_key(first_neighbour);
        separator.enter(&mut place);
    }
    positions(graph.len(), &place)
}

/// The large connected components. The small ones together make one leaf.
fn connected_pieces(graph: &Graph, weights: &[u32], leaves: &mut Vec<Piece>) -> Vec<Uncut> {
    let (mut place, mut small, mut large, mut first) = (memory::filled(graph.len(), NONE), Vec::new(), Vec::new(), 0);
    for start in 0..graph.len() as u32 {
        if place[start as usize] != NONE {
            continue;
        }
        // Numbering the vertices breadth first also brings neighbours together in memory.
        let (mut vertices, mut next) = (vec![start], 0);
        place[start as usize] = 0;
        while let Some(&v) = vertices.get(next) {
            for &u in graph.neighbours(v as usize) {
                if place[u as usize] == NONE {
                    place[u as usize] = vertices.len() as u32;
                    memory::push(&mut vertices, u);
                }
            }
            next += 1;
        }
        if vertices.len() <= LEAF_VERTICES {
            memory::reserve(&mut small, vertices.len());
            small.extend(vertices);
        } else {
            let graph = subgraph(graph, weights, &vertices, |v| place[v as usize]);
            let piece = Piece { first, vertices };
            first += piece.vertices.len();
            memory::push(&mut large, Uncut { piece, graph });
        }
    }
    leaves.push(Piece { first, vertices: small });
    large
}

fn subgraph(graph: &Graph, weights: &[u32], vertices: &[u32], place: impl Fn(u32) -> u32) -> WeightedGraph {
    let weights = memory::collect(vertices.iter().map(|&v| weights[v as usize]));
    WeightedGraph { graph: graph.induced(vertices, place), weights, edge_weights: Vec::new() }
}

impl Uncut {
    /// The vertices on one side, as a piece and by their numbers in this graph.
    fn side(&self, cut: &Cut, side: u8) -> (Piece, Vec<u32>) {
        let members = memory::collect((0..cut.sides.len() as u32).filter(|&v| cut.sides[v as usize] == side));
        let first = self.piece.first + cut.sides.iter().filter(|&&other| other < side).count();
        (Piece { first, vertices: memory::collect(members.iter().map(|&v| self.piece.vertices[v as usize])) }, members)
    }

    fn part(&self, cut: &Cut, side: u8) -> Self {
        let (piece, members) = self.side(cut, side);
        let place = positions(cut.sides.len(), &members);
        Self { piece, graph: subgraph(&self.graph.graph, &self.graph.weights, &members, |v| place[v as usize]) }
    }

    fn separator(&self, cut: &Cut) -> Piece {
        self.side(cut, SEPARATOR).0
    }
}

impl Piece {
    fn enter(&self, place: &mut [u32]) {
        for (k, &v) in self.vertices.iter().enumerate() {
            place[v as usize] = (self.first + k) as u32;
        }
    }

    /// The neighbours in the separators round it are its halo. `place` is all [`NONE`] before and after.
    fn order_by_minimum_degree(&mut self, graph: &Graph, weights: &[u32], place: &mut [u32]) {
        let (own, mut all) = (self.vertices.len(), memory::copied(&self.vertices));
        for (k, &v) in (0..).zip(&all) {
            place[v as usize] = k;
        }
        for &u in self.vertices.iter().flat_map(|&v| graph.neighbours(v as usize)) {
            if place[u as usize] == NONE {
                place[u as usize] = all.len() as u32;
                memory::push(&mut all, u);
            }
        }
        let local = subgraph(graph, weights, &all, |v| place[v as usize]);
        let (order, _) = minimum_degree::order(&local.graph, &local.weights, own);
        self.vertices = memory::collect(order.iter().map(|&k| all[k as usize]));
        for &v in &all {
            place[v as usize] = NONE;
        }
    }
}
