//! Cuts the tree of supernodes into branches, which make a smaller tree whose members are the tasks.
//!
//! A leaf of that tree has some small subtrees, and any other branch a chain of supernodes above them. The cuts depend on
//! the tree alone, so the bits do not depend on the number of threads.

use super::symbolic::Symbolic;
use super::tree::postorder;
use crate::runtime::memory;
use crate::sparse::{NONE, positions};

/// A leaf has at most this share of the work, unless that is less than waking a thread costs.
const MAX_LEAF_SHARE: f64 = 1.0 / 64.0;
const MIN_BRANCH_FLOPS: f64 = 2e6;
/// What a front costs beside its arithmetic, in operations for each of its entries.
const ASSEMBLY_FLOPS: f64 = 30.0;

/// The branches, subtree by subtree, so that each comes after its children.
pub struct Branches {
    /// Of each branch, in their order of elimination.
    pub supernodes: Vec<Vec<u32>>,
    pub parents: Vec<Option<usize>>,
    /// About the operations of all of them.
    pub work: f64,
}

impl Branches {
    pub fn of(tree: &Symbolic) -> Self {
        let count = tree.len();
        let own_work = |s: usize| tree.flops(s) + ASSEMBLY_FLOPS * tree.front(s).pow(2) as f64;
        let mut subtree_work = memory::collect((0..count).map(own_work));
        let work: f64 = subtree_work.iter().sum();
        let limit = (MAX_LEAF_SHARE * work).max(MIN_BRANCH_FLOPS);
        let mut large_children = memory::zeros::<u32>(count);
        for s in (0..count).filter(|&s| tree.parent[s] != NONE) {
            subtree_work[tree.parent[s] as usize] += subtree_work[s];
            large_children[tree.parent[s] as usize] += u32::from(subtree_work[s] > limit);
        }

        // From the roots down, so that a parent has its branch. Small subtrees below one branch are bundled.
        let mut branch_of = memory::zeros::<usize>(count);
        let mut parents: Vec<Option<usize>> = Vec::new();
        // For the roots and then for each branch: the last bundle below it, and the work that this has.
        let mut bundles = vec![(0, f64::INFINITY)];
        for s in (0..count).rev() {
            let parent = (tree.parent[s] != NONE).then_some(tree.parent[s] as usize);
            let above = parent.map(|parent| branch_of[parent]);
            let is_large = subtree_work[s] > limit;
            let stays = |parent: usize| subtree_work[parent] <= limit || is_large && large_children[parent] == 1;
            let slot = above.map_or(0, |above| above + 1);
            if let Some(parent) = parent.filter(|&parent| stays(parent)) {
                branch_of[s] = branch_of[parent];
            } else if bundles[slot].1 + subtree_work[s] <= limit {
                branch_of[s] = bundles[slot].0;
                bundles[slot].1 += subtree_work[s];
            } else {
                branch_of[s] = parents.len();
                parents.push(above);
                bundles.push((0, f64::INFINITY));
                if !is_large {
                    bundles[slot] = (branch_of[s], subtree_work[s]);
                }
            }
        }

        // Reversed, they have their parents after them.
        let reversed = |branch: usize| parents.len() - 1 - branch;
        let reversed_parents: Vec<u32> =
            parents.iter().rev().map(|parent| parent.map_or(NONE, |parent| reversed(parent) as u32)).collect();
        let post = postorder(&reversed_parents);
        let place = positions(post.len(), &post);
        let number = |branch: usize| place[reversed(branch)] as usize;
        let mut supernodes = vec![Vec::new(); parents.len()];
        for s in 0..count {
            memory::push(&mut supernodes[number(branch_of[s])], s as u32);
        }
        Self { supernodes, parents: post.iter().map(|&k| parents[reversed(k as usize)].map(number)).collect(), work }
    }

    pub fn len(&self) -> usize {
        self.parents.len()
    }
}
