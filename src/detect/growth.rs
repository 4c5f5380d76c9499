//! Labels coupled components that come in no regular order, not even within a node.
//!
//! The unknowns of a node share their pattern. What is missing is which of them goes with which of a neighbour's. In the right
//! order, the block between two nodes inside one material is symmetric: integration by parts turns ∫ ∂ₐφ ∂ᵦψ into ∫ ∂ᵦφ ∂ₐψ.
//! So each node takes the order that best fits its labelled neighbours, and the clearest cases go first.

use super::RowInfo;
use super::nodes::{OUTSIDE, correct_by_row_sums, label_incomplete_nodes, pattern_hashes, unlabelled};
use crate::runtime::{memory, parallel};
use crate::sparse::graph::{Buckets, sample};
use crate::sparse::nesting::{ENTRIES_PER_GAP, lies_nearly_within};
use crate::sparse::{Csr, NONE};

/// A longer row would make the comparisons of patterns quadratic.
const LONGEST_ROW: usize = 2000;
/// For each component, the place of its row in a node. The first two orders serve nodes of two.
const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 1, 0], [1, 2, 0], [2, 0, 1]];
/// A multiple of the identity stays symmetric when two columns change places. So entries off the diagonal count against an
/// order too, with this weight.
const OFF_DIAGONAL_WEIGHT: f64 = 0.1;
/// Maps a lead in equilibrated entries, which is seldom above one, to a few hundred steps.
const STEPS: f64 = 250.0;

/// The rows of a node, ascending and filled up with [`NONE`].
type Node = [u32; 3];

/// The number of components and a label for each of `rows`, if most nodes have `given` unknowns, or else 2 or 3.
pub fn labels(k: &Csr, rows: &[u32], row_info: &RowInfo, given: Option<usize>) -> Option<(usize, Vec<u8>)> {
    let mut labels = unlabelled(k, rows);
    let (count, nodes) = find_nodes(k, rows, &labels, given)?;
    for (node, order) in nodes.iter().zip(Growth::new(k, &row_info.weights, &nodes, count).orders()) {
        for component in 0..count {
            labels[node[ORDERS[order as usize][component]] as usize] = component as u8;
        }
    }
    label_incomplete_nodes(k, &mut labels, count, row_info.sign);
    correct_by_row_sums(k, &mut labels, count, row_info.sign);
    Some((count, labels))
}

/// Whether two rows have nearly the same pattern in the first field.
fn share_a_node(k: &Csr, labels: &[u8], i: usize, j: usize) -> bool {
    let pattern = |i: usize| k.columns(i).iter().copied().filter(|&column| labels[column as usize] != OUTSIDE);
    let within =
        |i: usize, j: usize| lies_nearly_within(pattern(i), k.columns(j), k.columns(i).len() / ENTRIES_PER_GAP);
    k.columns(i).len().max(k.columns(j).len()) < LONGEST_ROW && within(i, j) && within(j, i)
}

/// The usual size of a node, and the nodes of that size.
fn find_nodes(k: &Csr, rows: &[u32], labels: &[u8], given: Option<usize>) -> Option<(usize, Vec<Node>)> {
    let hashes = pattern_hashes(k, labels);
    let node_of = |i: usize, count: usize| -> Option<Node> {
        let with = |is_twin: &dyn Fn(usize) -> bool| {
            let mut twins = k.columns(i).iter().filter(|&&j| labels[j as usize] != OUTSIDE && is_twin(j as usize));
            let mut node = [NONE; 3];
            for row in &mut node[..count] {
                *row = *twins.next()?;
            }
            twins.next().is_none().then_some(node)
        };
        with(&|j| hashes[j] == hashes[i]).or_else(|| with(&|j| share_a_node(k, labels, i, j)))
    };
    let picks = || sample(rows.len()).step_by(6).map(|pick| rows[pick] as usize);
    let is_common = |&count: &usize| 3 * picks().filter_map(|i| node_of(i, count)).count() > picks().count();
    let count = [3, 2].into_iter().filter(|&count| given.is_none_or(|given| given == count)).find(is_common)?;

    let found = parallel::tabulate(k.rows(), |i| match labels[i] {
        OUTSIDE => [NONE; 3],
        _ => node_of(i, count).unwrap_or([NONE; 3]),
    });
    let leads_node = |&&i: &&u32| {
        let node = found[i as usize];
        node[0] == i && node[..count].iter().all(|&j| found[j as usize] == node)
    };
    Some((count, memory::collect(rows.iter().filter(leads_node).map(|&i| found[i as usize]))))
}

/// How far a block is from what the right order gives. Its rows are by component, and its columns by place.
fn misfit(block: &[[f64; 3]; 3], order: [usize; 3]) -> f64 {
    let of_pair = |(a, b): (usize, usize)| {
        let (above, below) = (block[a][order[b]], block[b][order[a]]);
        (above - below).abs() + OFF_DIAGONAL_WEIGHT * (above.abs() + below.abs())
    };
    [(0, 1), (0, 2), (1, 2)].into_iter().map(of_pair).sum()
}

/// Settles the order of one node after another.
struct Growth<'a> {
    k: &'a Csr,
    weights: &'a [f64],
    nodes: &'a [Node],
    count: usize,
    /// For each row, its node and its place there. The node is [`NONE`] once it is settled.
    homes: Vec<(u32, u8)>,
    /// For each node and order, the sum of the misfits with the settled nodes.
    misfits: Vec<[f64; 6]>,
    /// The nodes that are not settled, by the lead of their best order.
    waiting: Buckets,
    /// For each node, the number of its block with the node that is being settled, or [`NONE`].
    slots: Vec<u32>,
}

impl<'a> Growth<'a> {
    fn new(k: &'a Csr, weights: &'a [f64], nodes: &'a [Node], count: usize) -> Self {
        let (mut homes, mut waiting) = (memory::filled(k.rows(), (NONE, 0)), Buckets::new(nodes.len()));
        for (number, node) in nodes.iter().enumerate() {
            waiting.insert(number, 0);
            for place in 0..count {
                homes[node[place] as usize] = (number as u32, place as u8);
            }
        }
        let (misfits, slots) = (memory::zeros(nodes.len()), memory::filled(nodes.len(), NONE));
        Self { k, weights, nodes, count, homes, misfits, waiting, slots }
    }

    /// For each node, its item of [`ORDERS`].
    fn orders(mut self) -> Vec<u8> {
        let mut orders = memory::zeros(self.nodes.len());
        while let Some(node) = self.waiting.highest() {
            self.waiting.remove(node);
            let order = self.best_order(node).0;
            orders[node] = order as u8;
            for (other, block) in self.settle(node, ORDERS[order]) {
                self.slots[other] = NONE;
                for (sum, order) in self.misfits[other].iter_mut().zip(ORDERS) {
                    *sum += misfit(&block, order);
                }
                self.waiting.remove(other);
                self.waiting.insert(other, 1 + (STEPS * self.best_order(other).1.min(1.0)) as u32);
            }
        }
        orders
    }

    /// The order that fits best, and its lead. Where none fits well, as between two nodes on a free surface, that is not positive.
    fn best_order(&self, node: usize) -> (usize, f64) {
        let misfits = &self.misfits[node][..if self.count == 2 { 2 } else { 6 }];
        let (mut best, mut second) = (0, f64::INFINITY);
        for order in 1..misfits.len() {
            second = second.min(misfits[order].max(misfits[best]));
            best = if misfits[order] < misfits[best] { order } else { best };
        }
        (best, second - 2.0 * misfits[best])
    }

    /// Returns the node's waiting neighbours, each with the equilibrated block between them.
    fn settle(&mut self, node: usize, order: [usize; 3]) -> Vec<(usize, [[f64; 3]; 3])> {
        let (rows, mut blocks) = (self.nodes[node], Vec::new());
        for &i in &rows[..self.count] {
            self.homes[i as usize].0 = NONE;
        }
        for component in 0..self.count {
            for (j, value) in self.k.row(rows[order[component]] as usize) {
                let (other, place) = self.homes[j];
                if other == NONE {
                    continue;
                }
                let slot = &mut self.slots[other as usize];
                if *slot == NONE {
                    *slot = blocks.len() as u32;
                    memory::push(&mut blocks, (other as usize, [[0.0; 3]; 3]));
                }
                blocks[*slot as usize].1[component][place as usize] = value;
            }
        }
        // One weight for all the rows of a node keeps a symmetric block so.
        for (other, block) in &mut blocks {
            let scale = self.weights[rows[0] as usize] * self.weights[self.nodes[*other][0] as usize];
            *block = block.map(|row| row.map(|value| scale * value));
        }
        blocks
    }
}
