//! Labels coupled components that come in no regular order: shuffled, or with some prescribed at a node and others not.
//!
//! The unknowns of a node share their pattern, which gives their number and a start. From there the labels spread along
//! the strong couplings, since a row's large negative entries belong to its own component.

use std::collections::BinaryHeap;

use super::RowInfo;
use crate::runtime::memory;
use crate::sparse::Csr;
use crate::sparse::graph::sample;

/// The label of a row outside the first field's free unknowns.
pub const OUTSIDE: u8 = u8::MAX;
pub const UNLABELLED: u8 = OUTSIDE - 1;
/// A longer row would make the comparisons of patterns quadratic.
const LONGEST_ROW: usize = 2000;
/// Maps an equilibrated coupling, which is below one, to a byte.
const STRENGTH_STEPS: f64 = 250.0;

/// Whether two rows have nearly the same pattern in the first field. Entries that happen to be zero are often dropped.
fn share_a_node(k: &Csr, labels: &[u8], i: usize, j: usize) -> bool {
    let pattern = |i: usize| k.columns(i).iter().filter(|&&column| labels[column as usize] != OUTSIDE);
    let within = |i: usize, j: usize| {
        let mut others = k.columns(j).iter().peekable();
        let mut missing = pattern(i).filter(|&column| {
            while others.next_if(|&other| other < column).is_some() {}
            others.peek() != Some(&column)
        });
        missing.nth(k.columns(i).len() / 10).is_none()
    };
    within(i, j) && within(j, i)
}

/// The number of components and a label for each of `rows`, if most nodes have `given` unknowns, or else 2 or 3.
pub fn labels(k: &Csr, rows: &[u32], row_info: &RowInfo, given: Option<usize>) -> Option<(usize, Vec<u8>)> {
    let (sign, weights) = (row_info.sign, &row_info.weights);
    let mut labels = memory::filled(k.rows(), OUTSIDE);
    rows.iter().for_each(|&i| labels[i as usize] = UNLABELLED);
    let node = |i: usize, labels: &[u8]| -> Vec<usize> {
        k.row(i).map(|entry| entry.0).filter(|&j| labels[j] == UNLABELLED && share_a_node(k, labels, i, j)).collect()
    };
    let sparse = |&i: &usize| k.columns(i).len() < LONGEST_ROW;
    let picks = sample(rows.len()).step_by(6).map(|pick| rows[pick] as usize);
    let sizes: Vec<usize> = picks.filter(sparse).map(|i| node(i, &labels).len()).collect();
    let common = |&count: &usize| count > 1 && 3 * sizes.iter().filter(|&&size| size == count).count() > sizes.len();
    let count = given.map_or(vec![3, 2], |count| vec![count]).into_iter().find(common)?;

    // Along a free boundary the other components pull as hard as a row's own, so short rows come last.
    let mut lengths: Vec<usize> = sample(rows.len()).map(|pick| k.columns(rows[pick] as usize).len()).collect();
    lengths.sort_unstable();
    let fullness = |i: usize| (k.columns(i).len() as f64 / lengths[lengths.len() / 2] as f64).min(1.0);
    let seeds = |full: bool| rows.iter().map(|&i| i as usize).filter(move |&i| (fullness(i) == 1.0) == full);

    // Prim's algorithm: the next row is the one most strongly tied to a labelled row of another node.
    let (mut ties, mut best) = (BinaryHeap::new(), memory::zeros::<u8>(k.rows()));
    for seed in seeds(true).chain(seeds(false)).filter(sparse) {
        let start = if labels[seed] == UNLABELLED { node(seed, &labels) } else { Vec::new() };
        ties.extend((0..).zip(&start).filter(|_| start.len() == count).map(|(label, &i)| (u8::MAX, i as u32, label)));
        while let Some((_, i, label)) = ties.pop() {
            let i = i as usize;
            if labels[i] != UNLABELLED {
                continue;
            }
            labels[i] = label;
            for (j, value) in k.row(i).filter(|&(j, _)| labels[j] == UNLABELLED) {
                let strength =
                    (-STRENGTH_STEPS * sign * value * weights[i] * weights[j] * fullness(i) * fullness(j)) as u8;
                if strength > best[j] && !share_a_node(k, &labels, i, j) {
                    best[j] = strength;
                    ties.push((strength, j as u32, label));
                }
            }
        }
    }
    // With all its neighbours labelled, a row corrects a mistake.
    for i in rows.iter().map(|&i| i as usize) {
        labels[i] = label_by_row_sum(k, i, &labels, count, sign);
    }
    Some((count, labels))
}

/// The component of row `i`: only its own entries do not cancel.
pub fn label_by_row_sum(k: &Csr, i: usize, labels: &[u8], count: usize, sign: f64) -> u8 {
    let mut sums = [0.0; 16];
    for (j, value) in k.row(i).filter(|&(j, _)| j != i && labels[j] < UNLABELLED) {
        sums[labels[j] as usize] += sign * value;
    }
    (0..count).min_by(|&a, &b| sums[a].total_cmp(&sums[b])).unwrap_or(0) as u8
}
