//! Finds a light set of vertices that cuts a graph in two, on coarser and coarser graphs (Karypis and Kumar 1998).
//!
//! On each level the cut is improved by moves in the manner of Fiduccia and Mattheyses (1982).

use std::collections::BinaryHeap;

use super::coarsening::WeightedGraph;
use crate::runtime::{memory, parallel};
use crate::sparse::graph::scramble;

/// The side of the vertices in the separator. The two parts are the sides 0 and 1.
pub const SEPARATOR: u8 = 2;

/// The first cuts are grown on a graph of at most so many vertices, and the best of so many is kept.
const COARSEST: usize = 60;
const FIRST_CUTS: u32 = 4;
/// A cut on the coarsest graph says little about its weight on the finest. So from a graph that is so many times smaller
/// than the finest, and costs next to nothing, several cuts are tried all the way.
const TRIAL_SHRINKAGE: usize = 16;
const TRIALS: u32 = 4;
/// No part may have more than this share of the two.
const LARGEST_SHARE: f64 = 0.7;
/// A pass ends after so many moves without a gain, or after as many as the separator has vertices.
const FRUITLESS_MOVES: usize = 200;
const MOST_PASSES: usize = 10;

/// A side for each vertex.
pub struct Cut {
    pub sides: Vec<u8>,
    weights: [u64; 3],
}

impl Cut {
    /// The separator's weight, raised by the imbalance: by 2% for parts of 60% and 40%, and steeply beyond the limit.
    pub fn cost(&self) -> f64 {
        let [left, right, separator] = self.weights.map(|weight| weight as f64);
        let share = left.max(right) / (left + right).max(1.0);
        let excess = (share - LARGEST_SHARE).max(0.0) * (left + right);
        (separator + excess) / (4.0 * share * (1.0 - share)).max(1e-12).sqrt()
    }

    pub fn is_proper(&self) -> bool {
        self.weights[0] > 0 && self.weights[1] > 0
    }

    /// The better of two, and the first if they are equal.
    pub fn better(self, other: Self) -> Self {
        if other.cost() < self.cost() { other } else { self }
    }

    fn assign(&mut self, v: usize, side: u8, weight: u32) {
        self.weights[self.sides[v] as usize] -= u64::from(weight);
        self.weights[side as usize] += u64::from(weight);
        self.sides[v] = side;
    }
}

/// A cut of `graph`. Each seed gives another.
pub fn separate(graph: &WeightedGraph, seed: u32) -> Cut {
    let trial_size = graph.graph.len() / TRIAL_SHRINKAGE;
    let trials = if trial_size > 2 * COARSEST { TRIALS } else { 1 };
    let mut refiner = Refiner::new(graph.graph.len());
    multilevel(graph, trial_size.max(COARSEST), seed, &mut refiner, &|middle, _| {
        let trial = |k: usize| {
            let seed = seed * TRIALS + k as u32;
            multilevel(middle, COARSEST, seed, &mut Refiner::new(middle.graph.len()), &|coarsest, refiner| {
                first_cut(coarsest, seed, refiner)
            })
        };
        parallel::map(trials as usize, trial).into_iter().reduce(Cut::better).expect("at least one trial")
    })
}

/// Coarsens to `size` vertices, has `cut_coarse` cut those, and refines on the way back.
fn multilevel(
    graph: &WeightedGraph,
    size: usize,
    seed: u32,
    refiner: &mut Refiner,
    cut_coarse: &dyn Fn(&WeightedGraph, &mut Refiner) -> Cut,
) -> Cut {
    if graph.graph.len() <= size {
        return cut_coarse(graph, refiner);
    }
    let most_weight = 3 * (graph.weights.iter().sum::<u32>() / (2 * COARSEST as u32)) + 2;
    let (coarse, coarse_of) = graph.coarsened(most_weight, seed);
    // A star does not shrink.
    if 10 * coarse.graph.len() > 9 * graph.graph.len() {
        return cut_coarse(graph, refiner);
    }
    let Cut { sides, weights } = multilevel(&coarse, size, scramble(seed) as u32 >> 8, refiner, cut_coarse);
    drop(coarse);
    let mut cut = Cut { sides: memory::collect(coarse_of.iter().map(|&v| sides[v as usize])), weights };
    refiner.refine(graph, &mut cut);
    cut
}

fn first_cut(graph: &WeightedGraph, seed: u32, refiner: &mut Refiner) -> Cut {
    let attempt = |k: u32| {
        let mut cut = grow(graph, (scramble(seed * FIRST_CUTS + k) >> 32) as usize % graph.graph.len());
        refiner.refine(graph, &mut cut);
        cut
    };
    (0..FIRST_CUTS).map(attempt).reduce(Cut::better).expect("at least one cut")
}

/// Grows side 0 breadth first from `start` until it is the heavier. The queue of that search is the separator.
fn grow(graph: &WeightedGraph, start: usize) -> Cut {
    let (n, total) = (graph.graph.len(), graph.weights.iter().map(|&weight| u64::from(weight)).sum());
    let mut cut = Cut { sides: memory::filled(n, 1), weights: [0, total, 0] };
    let (mut queue, mut next, mut fresh_starts) = (memory::with_capacity::<usize>(n), 0, (start..n).chain(0..start));
    while cut.weights[0] < cut.weights[1] {
        if next == queue.len() {
            queue.extend(fresh_starts.find(|&v| cut.sides[v] == 1));
        }
        let v = queue[next];
        next += 1;
        cut.assign(v, 0, graph.weights[v]);
        for u in graph.graph.neighbours(v).iter().map(|&u| u as usize) {
            if cut.sides[u] == 1 {
                cut.assign(u, SEPARATOR, graph.weights[u]);
                queue.push(u);
            }
        }
    }
    cut
}

/// The work space for improving cuts.
struct Refiner {
    /// For a vertex of the separator, what moving it would take off the separator's weight.
    gains: Vec<i32>,
    /// Vertices by their gain. One whose gain has changed stands in it again.
    queue: BinaryHeap<(i32, u32)>,
    /// The vertices that have changed sides in this pass, with their earlier sides.
    changes: Vec<(u32, u8)>,
    separator: Vec<u32>,
}

impl Refiner {
    fn new(vertices: usize) -> Self {
        Self { gains: memory::zeros(vertices), queue: BinaryHeap::new(), changes: Vec::new(), separator: Vec::new() }
    }

    /// Moves the separator towards either side in turn, until neither gains.
    fn refine(&mut self, graph: &WeightedGraph, cut: &mut Cut) {
        self.separator = memory::collect((0..cut.sides.len() as u32).filter(|&v| cut.sides[v as usize] == SEPARATOR));
        let (mut to, mut fruitless) = (u8::from(cut.weights[1] < cut.weights[0]), 0);
        for _ in 0..MOST_PASSES {
            fruitless = if self.pass(graph, cut, to) { 0 } else { fruitless + 1 };
            if fruitless == 2 {
                break;
            }
            to = 1 - to;
        }
    }

    /// Moves vertices from the separator to side `to`, which draws their neighbours on the other side into it. Keeps the
    /// best cut on the way, and says whether that is a new one.
    fn pass(&mut self, graph: &WeightedGraph, cut: &mut Cut, to: u8) -> bool {
        let (from, weights, neighbours) = (1 - to, &graph.weights, |v: u32| graph.graph.neighbours(v as usize));
        self.queue.clear();
        self.changes.clear();
        for &v in &self.separator {
            let drawn = neighbours(v).iter().map(|&u| weights[u as usize] * u32::from(cut.sides[u as usize] == from));
            self.gains[v as usize] = weights[v as usize] as i32 - drawn.sum::<u32>() as i32;
            memory::enqueue(&mut self.queue, (self.gains[v as usize], v));
        }
        let (mut best_cost, mut best_changes, mut fruitless) = (cut.cost(), 0, 0);
        while let Some((gain, v)) = self.queue.pop() {
            if cut.sides[v as usize] != SEPARATOR || gain != self.gains[v as usize] {
                continue;
            }
            cut.assign(v as usize, to, weights[v as usize]);
            memory::push(&mut self.changes, (v, SEPARATOR));
            for &u in neighbours(v) {
                if cut.sides[u as usize] == from {
                    self.draw_in(graph, cut, u, from);
                }
            }
            fruitless += 1;
            if cut.cost() < best_cost {
                (best_cost, best_changes, fruitless) = (cut.cost(), self.changes.len(), 0);
            } else if fruitless > FRUITLESS_MOVES.min(self.separator.len()) {
                break;
            }
        }
        for (v, side) in self.changes.drain(best_changes..).rev() {
            cut.assign(v as usize, side, weights[v as usize]);
        }
        memory::reserve(&mut self.separator, self.changes.len());
        self.separator.extend(self.changes.iter().filter(|change| change.1 == from).map(|change| change.0));
        self.separator.retain(|&v| cut.sides[v as usize] == SEPARATOR);
        best_changes > 0
    }

    /// Puts `v`, which was on side `from`, into the separator.
    fn draw_in(&mut self, graph: &WeightedGraph, cut: &mut Cut, v: u32, from: u8) {
        let weight = graph.weights[v as usize];
        cut.assign(v as usize, SEPARATOR, weight);
        memory::push(&mut self.changes, (v, from));
        let mut gain = weight as i32;
        for &u in graph.graph.neighbours(v as usize) {
            let side = cut.sides[u as usize];
            gain -= graph.weights[u as usize] as i32 * i32::from(side == from);
            if side == SEPARATOR {
                self.gains[u as usize] += weight as i32;
                memory::enqueue(&mut self.queue, (self.gains[u as usize], u));
            }
        }
        self.gains[v as usize] = gain;
        memory::enqueue(&mut self.queue, (gain, v));
    }
}
