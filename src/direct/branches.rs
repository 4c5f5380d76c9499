//! Cuts the tree of supernodes into branches that can be factored, and solved with, side by side.
//!
//! The first wave has the subtrees. Each later wave has the chains of supernodes at one depth above them, and needs only
//! earlier waves. The cuts depend on the tree alone, so the bits do not depend on the number of threads.

use std::ops::Range;

use super::symbolic::Symbolic;
use crate::runtime::memory;
use crate::sparse::NONE;

/// A branch of the first wave has at most this share of the work, unless that is less than waking a thread costs.
const FIRST_WAVE_SHARE: f64 = 1.0 / 32.0;
const LEAST_BRANCH_FLOPS: f64 = 2e6;
/// What a front costs beside its arithmetic, in operations for each of its entries.
const ASSEMBLY_FLOPS: f64 = 30.0;

/// Some supernodes in their order of elimination, and about the operations that they cost.
#[derive(Default)]
pub struct Branch {
    pub supernodes: Vec<u32>,
    pub work: f64,
}

/// The branches, wave after wave, and within a wave the longest first.
pub struct Branches {
    pub all: Vec<Branch>,
    pub waves: Vec<Range<usize>>,
}

impl Branches {
    pub fn of(tree: &Symbolic) -> Self {
        let count = tree.len();
        let work = memory::collect((0..count).map(|s| tree.flops(s) + ASSEMBLY_FLOPS * tree.front(s).pow(2) as f64));
        let limit = (FIRST_WAVE_SHARE * work.iter().sum::<f64>()).max(LEAST_BRANCH_FLOPS);
        let (mut subtree_work, mut large_children) = (memory::copied(&work), memory::zeros::<u32>(count));
        for s in (0..count).filter(|&s| tree.parent[s] != NONE) {
            subtree_work[tree.parent[s] as usize] += subtree_work[s];
            large_children[tree.parent[s] as usize] += u32::from(subtree_work[s] > limit);
        }

        // From the roots down, so that a parent has its branch. Each branch has a depth; that of the first wave is NONE.
        let (mut branch_of, mut depths) = (memory::zeros::<usize>(count), Vec::<u32>::new());
        let (mut bundle, mut bundle_work) = (0, f64::INFINITY);
        for s in (0..count).rev() {
            let parent = (tree.parent[s] != NONE).then_some(tree.parent[s] as usize);
            let is_large = subtree_work[s] > limit;
            branch_of[s] = match parent {
                Some(parent) if subtree_work[parent] <= limit || is_large && large_children[parent] == 1 => {
                    branch_of[parent]
                }
                _ if is_large => {
                    depths.push(parent.map_or(0, |parent| depths[branch_of[parent]] + 1));
                    depths.len() - 1
                }
                // Small subtrees are bundled.
                _ => {
                    if bundle_work + subtree_work[s] > limit {
                        (bundle, bundle_work) = (depths.len(), 0.0);
                        depths.push(NONE);
                    }
                    bundle_work += subtree_work[s];
                    bundle
                }
            };
        }

        let mut branches: Vec<(u32, Branch)> = depths.into_iter().map(|depth| (depth, Branch::default())).collect();
        for s in 0..count {
            let branch = &mut branches[branch_of[s]].1;
            memory::push(&mut branch.supernodes, s as u32);
            branch.work += work[s];
        }
        branches.sort_by(|a, b| b.0.cmp(&a.0).then(b.1.work.total_cmp(&a.1.work)));
        let mut waves: Vec<Range<usize>> = Vec::new();
        for wave in branches.chunk_by(|a, b| a.0 == b.0) {
            let start = waves.last().map_or(0, |last| last.end);
            waves.push(start..start + wave.len());
        }
        Self { all: branches.into_iter().map(|(_, branch)| branch).collect(), waves }
    }
}
