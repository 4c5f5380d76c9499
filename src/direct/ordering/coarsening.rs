//! Contracts a graph along a matching of its heaviest edges (Karypis and Kumar 1998).

use crate::direct::graph::Graph;
use crate::runtime::memory;
use crate::sparse::NONE;
use crate::sparse::graph::scramble;

/// A graph whose vertices and edges stand for several of the finest one's.
pub struct WeightedGraph {
    pub graph: Graph,
    pub weights: Vec<u32>,
    /// In the order of `graph.idx`. Empty if all are one.
    pub edge_weights: Vec<u32>,
}

/// Vertices are visited in a scrambled order within blocks of so many, which keeps their lists in the cache.
const BLOCK: usize = 256;

impl WeightedGraph {
    #[inline]
    fn edge_weight(&self, edge: usize) -> u32 {
        self.edge_weights.get(edge).copied().unwrap_or(1)
    }

    /// Each vertex's partner, which may be itself. No pair weighs more than `most_weight`.
    fn match_edges(&self, most_weight: u32, seed: u32) -> Vec<u32> {
        let (graph, n) = (&self.graph, self.graph.len());
        let mut partner = memory::filled(n, NONE);
        // An odd stride visits every place of a block.
        let stride = (scramble(seed) >> 40) as usize | 1;
        for v in (0..n.next_multiple_of(BLOCK)).map(|k| k / BLOCK * BLOCK + k.wrapping_mul(stride) % BLOCK) {
            if v >= n || partner[v] != NONE {
                continue;
            }
            let room = most_weight.saturating_sub(self.weights[v]);
            let (mut best, mut best_rating) = (v, 0.0);
            for (edge, &u) in (graph.ptr[v]..).zip(graph.neighbours(v)) {
                let u = u as usize;
                if partner[u] == NONE && self.weights[u] <= room {
                    // Light neighbours come first, which keeps the coarse vertices round and of one size.
                    let rating = (self.edge_weight(edge) as f32).powi(2) / self.weights[u] as f32;
                    if rating > best_rating {
                        (best, best_rating) = (u, rating);
                    }
                }
            }
            (partner[v], partner[best]) = (best as u32, v as u32);
        }
        partner
    }

    /// The coarser graph, and the coarse vertex of each of this one's.
    pub fn coarsened(&self, most_weight: u32, seed: u32) -> (Self, Vec<u32>) {
        let (graph, partner) = (&self.graph, self.match_edges(most_weight, seed));
        let firsts = memory::collect((0..graph.len()).filter(|&v| partner[v] as usize >= v));
        let mut coarse_of = memory::zeros::<u32>(graph.len());
        for (coarse, &v) in (0..).zip(&firsts) {
            (coarse_of[v], coarse_of[partner[v] as usize]) = (coarse, coarse);
        }
        let (mut ptr, mut weights) = (memory::with_capacity(firsts.len() + 1), memory::with_capacity(firsts.len()));
        let (mut idx, mut edge_weights) =
            (memory::with_capacity(graph.idx.len()), memory::with_capacity(graph.idx.len()));
        // The weight of the edges to each coarse vertex so far, and those that have any.
        let (mut sums, mut reached) = (memory::zeros::<u32>(firsts.len()), memory::zeros::<u32>(firsts.len() + 1));
        ptr.push(0);
        for (coarse, &v) in firsts.iter().enumerate() {
            let pair = [v, partner[v] as usize];
            let (members, mut count) = (&pair[..if pair[0] == pair[1] { 1 } else { 2 }], 0);
            sums[coarse] = 1;
            for &member in members {
                for (edge, &u) in (graph.ptr[member]..).zip(graph.neighbours(member)) {
                    let other = coarse_of[u as usize];
                    let sum = &mut sums[other as usize];
                    reached[count] = other;
                    count += usize::from(*sum == 0);
                    *sum = sum.saturating_add(self.edge_weight(edge));
                }
            }
            sums[coarse] = 0;
            idx.extend_from_slice(&reached[..count]);
            edge_weights.extend(reached[..count].iter().map(|&other| std::mem::take(&mut sums[other as usize])));
            weights.push(members.iter().map(|&member| self.weights[member]).sum());
            ptr.push(idx.len());
        }
        (Self { graph: Graph { ptr, idx }, weights, edge_weights }, coarse_of)
    }
}
