//! Labels the components by their order within each node, wherever in the matrix the node's unknowns stand. Collective.
//!
//! The unknowns of a node have the same pattern. That needs no regular numbering, and survives walls that fix single
//! components.

use crate::runtime::{memory, parallel, world};
use crate::sparse::Csr;
use crate::sparse::graph::scramble;

/// The label of a row outside the first field's free unknowns.
pub const OUTSIDE: u8 = u8::MAX;
pub const UNLABELLED: u8 = OUTSIDE - 1;
/// A node has at most so many unknowns: three components, and a pressure that was not told from them.
pub const LARGEST_NODE: usize = 4;
/// The first pass labels the rows of incomplete nodes from their complete neighbours, and the second from all.
const PASSES: usize = 2;
/// In a solid, a round of corrections leaves up to a third of the mistakes, of which there are up to a few hundred.
const MOST_CORRECTIONS: usize = 6;
/// If a larger share of the rows doubt their labels, the row sums say nothing, as in a mass matrix.
const MOST_DOUBTFUL: f64 = 0.25;

/// The number of components and a label for each of `rows`, if most of them lie in nodes of one size.
pub fn labels(k: &Csr, rows: &[u32], sign: f64) -> Option<(usize, Vec<u8>)> {
    let mut labels = unlabelled(k, rows);
    let hashes = pattern_hashes(k, &labels);
    // For each row, its place in its node and the node's size.
    let places = parallel::tabulate(k.rows(), |i| {
        let twins =
            k.columns(i).iter().filter(|&&j| labels[i] != OUTSIDE && hashes.get(j as usize) == Some(&hashes[i]));
        twins.fold([0u32; 2], |[place, size], &j| [place + u32::from((j as usize) < i), size + 1])
    });
    let in_nodes_of =
        |size: usize| world::count(rows.iter().filter(|&&i| places[i as usize][1] as usize == size).count());
    let count = (2..=LARGEST_NODE).find(|&size| 2 * in_nodes_of(size) > world::count(rows.len()))?;

    for i in rows.iter().map(|&i| i as usize).filter(|&i| places[i][1] as usize == count) {
        labels[i] = places[i][0] as u8;
    }
    label_incomplete_nodes(k, &mut labels, count, sign);
    Some((count, labels))
}

/// The labels before any of `rows` has a component.
pub fn unlabelled(k: &Csr, rows: &[u32]) -> Vec<u8> {
    let mut labels = memory::filled(k.rows(), OUTSIDE);
    for &i in rows {
        labels[i as usize] = UNLABELLED;
    }
    labels
}

/// For each row, a number that stands for its pattern in the columns that are not [`OUTSIDE`].
pub fn pattern_hashes(k: &Csr, labels: &[u8]) -> Vec<u64> {
    let known = &*k.with_ghosts(labels);
    let hash = |i: usize| {
        k.columns(i).iter().map(|&j| scramble(j) * u64::from(known[j as usize] != OUTSIDE)).fold(0, u64::wrapping_add)
    };
    parallel::tabulate(k.rows(), |i| if known[i] == OUTSIDE { 0 } else { hash(i) })
}

/// Gives a component to the rows that are still [`UNLABELLED`].
pub fn label_incomplete_nodes(k: &Csr, labels: &mut [u8], count: usize, sign: f64) {
    let others = memory::collect((0..k.rows()).filter(|&i| labels[i] == UNLABELLED));
    for _ in 0..PASSES {
        let known = k.with_ghosts(labels).into_owned();
        let found = parallel::tabulate(others.len(), |other| label_by_row_sum(k, others[other], &known, count, sign));
        for (&i, label) in others.iter().zip(found) {
            labels[i] = label;
        }
    }
}

/// With all its neighbours labelled, a row shows a mistake. One wrong label at a surface can double the steps.
///
/// Mistakes come in clusters that confirm each other, so the doubtful rows are labelled afresh from the others. A round is kept
/// only if the components then cancel better, since beside a wall a row may doubt a true label.
pub fn correct_by_row_sums(k: &Csr, labels: &mut Vec<u8>, count: usize, sign: f64) {
    let rows = world::count(labels.iter().filter(|&&label| label != OUTSIDE).count());
    let (mut next, mut defect) = review(k, labels, count, sign);
    for _ in 0..MOST_CORRECTIONS {
        let doubtful = world::count(next.iter().filter(|&&label| label == UNLABELLED).count());
        if doubtful == 0 || doubtful as f64 > MOST_DOUBTFUL * rows as f64 {
            return;
        }
        label_incomplete_nodes(k, &mut next, count, sign);
        let (reviewed, new_defect) = review(k, &next, count, sign);
        if new_defect >= defect {
            return;
        }
        (*labels, next, defect) = (next, reviewed, new_defect);
    }
}

/// The labels with the doubtful ones [`UNLABELLED`], and how far all rows are from cancelling in the other components.
fn review(k: &Csr, labels: &[u8], count: usize, sign: f64) -> (Vec<u8>, f64) {
    let known = k.with_ghosts(labels);
    let verdicts = parallel::tabulate(k.rows(), |i| {
        if labels[i] == OUTSIDE {
            return [0.0; 2];
        }
        let (sums, own) = (row_sums(k, i, &known, sign), labels[i] as usize);
        let others: f64 = (0..count).filter(|&other| other != own).map(|other| sums[other].abs()).sum();
        let is_doubtful = sums[..count].iter().any(|&sum| sum < sums[own]);
        [f64::from(is_doubtful), others / k.get(i, i).abs()]
    });
    let defect = verdicts.iter().map(|verdict| verdict[1]).filter(|defect| defect.is_finite()).sum();
    (parallel::tabulate(k.rows(), |i| if verdicts[i][0] > 0.0 { UNLABELLED } else { labels[i] }), world::sum(defect))
}

/// The component of row `i`: only its own entries do not cancel.
fn label_by_row_sum(k: &Csr, i: usize, labels: &[u8], count: usize, sign: f64) -> u8 {
    let sums = row_sums(k, i, labels, sign);
    (0..count).min_by(|&a, &b| sums[a].total_cmp(&sums[b])).unwrap_or(0) as u8
}

/// For each component, the sum of its entries off the diagonal of row `i`.
fn row_sums(k: &Csr, i: usize, labels: &[u8], sign: f64) -> [f64; LARGEST_NODE] {
    let mut sums = [0.0; LARGEST_NODE];
    for (j, value) in k.row(i).filter(|&(j, _)| j != i && labels[j] < UNLABELLED) {
        sums[labels[j] as usize] += sign * value;
    }
    sums
}
