//! Finds one scalar matrix for all components where a cut between ranks runs through a node.
//!
//! The k-th unknown of each component, counted over all ranks, moves to the rank that has the k-th of the first.

use std::sync::Arc;

use crate::detect::Components;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::runtime::{memory, world};
use crate::sparse::{Block, Csr, SparseOperator};

const MOST_COMPONENTS: usize = 16;

/// A block with whole nodes on each rank, and the permutation that leads back from its unknowns.
pub struct Regrouping {
    pub block: Block,
    back: Csr,
}

/// A solver for a [`Regrouping`], between the two permutations.
struct Regrouped {
    there: SparseOperator,
    inverse: Arc<dyn Operator>,
    back: SparseOperator,
}

impl Regrouping {
    /// There is one if the block is one scalar matrix repeated, and is not stored so. Collective.
    pub fn of(block: &Block) -> Option<Self> {
        regroup(block).map(|(block, back)| Self { block, back })
    }

    /// Makes a solver for the regrouped block serve the original one. Collective.
    pub fn around(self, inverse: Arc<dyn Operator>) -> Arc<dyn Operator> {
        let there = SparseOperator::new(self.back.transpose());
        Arc::new(Regrouped { there, inverse, back: SparseOperator::new(self.back) })
    }
}

/// The repeated block, and the permutation that leads back from its unknowns.
fn regroup(block: &Block) -> Option<(Block, Csr)> {
    let (a, labels) = (&block.matrix, block.labels.as_ref()?);
    if a.halo.is_none() || block.node_size > 1 || !block.near_null.is_empty() {
        return None;
    }
    let copies = world::max(labels.iter().copied().max().unwrap_or(0).into()) as usize + 1;
    if copies > MOST_COMPONENTS || !Components::are_uncoupled(a, &a.with_ghosts(labels)) {
        return None;
    }
    let members = |c: usize| labels.iter().filter(|&&label| label as usize == c).count();
    let (offsets, nodes): (Vec<_>, _) = ((0..copies).map(|c| world::offsets(members(c))).collect(), members(0));
    if offsets.iter().any(|starts| starts.last() != offsets[0].last()) {
        return None;
    }
    let mut next: Vec<u64> = offsets.iter().map(|starts| starts[world::rank()]).collect();
    let first = next[0];
    let node = memory::collect(labels.iter().map(|&label| {
        next[label as usize] += 1;
        next[label as usize] - 1
    }));
    let placement = |per_node: usize, column: &dyn Fn(usize) -> Option<u64>| {
        let (mut matrix, mut ids) = (Csr::zero(0, nodes * per_node), Vec::new());
        for i in 0..a.rows() {
            matrix.push_global_row(first * per_node as u64, column(i).map(|id| (id, 1.0)).into_iter(), &mut ids);
        }
        matrix.link_ghosts(&ids)
    };
    let component = |c: usize| {
        let place = placement(1, &|i| (labels[i] as usize == c).then_some(node[i]));
        place.transpose().times_both(a, &place)
    };
    let repeated = Block::if_repeated(copies, component)?;
    Some((repeated, placement(copies, &|i| Some(node[i] * copies as u64 + u64::from(labels[i])))))
}

impl Operator for Regrouped {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        self.back.apply(&self.inverse.image(&self.there.times(x))?, y)
    }
}
