//! Finds one scalar matrix for all components where a cut between ranks runs through a node.
//!
//! The k-th unknown of each component, counted over all ranks, moves to the rank that has the k-th of the first.

use std::sync::Arc;

use crate::detect::Components;
use crate::error::Result;
use crate::kernel::{Operator, Panel};
use crate::runtime::{memory, world};
use crate::sparse::{Block, Csr, SparseOperator, is_repeated};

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
    let (mut back, mut ids) = (Csr::zero(0, nodes * copies), Vec::new());
    for (node, &label) in node.iter().zip(labels.iter()) {
        let column = node * copies as u64 + u64::from(label);
        back.push_global_row(first * copies as u64, std::iter::once((column, 1.0)), &mut ids);
    }
    let back = back.link_ghosts(&ids);
    let whole = back.transpose().times_both(a, &back);
    let rows = memory::collect(0..whole.rows() as u32);
    let first = memory::collect(rows.iter().copied().step_by(copies));
    is_repeated(&whole, &rows, copies).then(|| (Block::repeated(whole.submatrix(&first, &first, true), copies), back))
}

impl Operator for Regrouped {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        self.back.apply(&self.inverse.image(&self.there.times(x))?, y)
    }
}
