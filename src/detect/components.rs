//! Finds the components of a vector field, such as the three of a velocity.
//!
//! A translation costs no energy. So in a row of one component, the entries that belong to each other component sum to
//! zero, or are absent. That is tried for components stored node by node, and for one component after the other.

use super::nodes::OUTSIDE;
use super::{FieldOrigin, RowInfo, growth, nodes};
use crate::runtime::{memory, parallel, world};
use crate::sparse::graph::sample;
use crate::sparse::{Block, Csr, NONE, positions};

/// The scores above which an arrangement is better than none, is good enough to skip growing labels, and ends the search.
/// Boundary rows do not cancel, so on the small meshes of the tests a true arrangement scores as little as 0.4.
const PLAUSIBLE: f64 = 0.3;
const GOOD: f64 = 0.4;
const CERTAIN: f64 = 0.7;
/// Grown labels cannot be stored node by node, so they must score better by this much.
const GROWTH_MARGIN: f64 = 0.05;
/// A wall that fixes one component shifts the numbering behind it. Labels that repeat regularly may still cancel, but name
/// the wrong axes. That shows in more than this share of rows, which is more than where two nodes have one pattern.
const MOST_CUT_NODES: f64 = 0.01;
/// Entries cancel if their sum is below this share of their size, which leaves room for a convection or mass term.
const CANCELLATION: f64 = 0.03;

/// Or the other components' entries are weak, with as many of them as of the row's own and at most this share of their
/// size, as in the Jacobian of a flow.
const WEAK_COUPLING: f64 = 0.5;

/// Which component of a vector field each unknown belongs to.
#[derive(Clone)]
pub struct Components {
    pub count: usize,
    /// The component of each of the caller's rows.
    pub labels: Vec<u8>,
    /// Whether the k-th unknowns of all components belong to one node.
    pub aligned: bool,
}

impl Components {
    pub fn single(rows: usize) -> Self {
        Self { count: 1, labels: memory::zeros(rows), aligned: true }
    }

    /// `given` fixes the count, and leaves only the arrangement to be found. Collective.
    pub fn detect(k: &Csr, row_info: &RowInfo, given: Option<usize>) -> Self {
        let free = |i: usize| !row_info.roles[i].is_prescribed();
        let primal = memory::collect((0..k.rows() as u32).filter(|&i| row_info.fields[i as usize] == 0));
        let inner = memory::collect(primal.iter().copied().filter(|&i| free(i as usize)));
        // The caller may or may not have numbered the prescribed unknowns with the others.
        let numberings = if world::all(primal.len() == inner.len()) { vec![&primal] } else { vec![&primal, &inner] };
        let counts = given.map_or(vec![3, 2], |count| vec![count]);
        let mut best = (if given.is_some() { -1.0 } else { PLAUSIBLE }, Self::single(k.rows()));
        let mut cuts_nodes = false;
        for rows in numberings {
            let (first, places) = (world::offsets(rows.len())[world::rank()] as usize, positions(k.rows(), rows));
            for (by_node, &count) in
                [true, false].into_iter().flat_map(|by_node| counts.iter().map(move |count| (by_node, count)))
            {
                let label = |i: usize| match places[i] {
                    place if place == NONE || !free(i) => OUTSIDE,
                    place if by_node => ((first + place as usize) % count) as u8,
                    place => (place as usize * count / rows.len()) as u8,
                };
                let score = if count > 1 { score(k, &inner, &label) } else { -1.0 };
                if score > best.0 {
                    best = (score, Self { count, labels: parallel::tabulate(k.rows(), label), aligned: true });
                    cuts_nodes = by_node && share_of_cut_nodes(k, &inner, &label) > MOST_CUT_NODES;
                }
                // Every other unknown of a node of four looks like a component too.
                let may_be_four = best.1.count == 2 && row_info.field_origin == FieldOrigin::NoneFound;
                if best.0 > CERTAIN && !may_be_four && !cuts_nodes {
                    return best.1;
                }
            }
        }
        if let Some((count, mut labels)) =
            nodes::labels(k, &inner, row_info.sign).filter(|found| given.is_none_or(|given| given == found.0))
        {
            // Equal order with stabilisation: nothing cancels, but a pressure must not be interpolated from velocities.
            if count == nodes::LARGEST_NODE {
                return Self { count, labels, aligned: false };
            }
            nodes::correct_by_row_sums(k, &mut labels, count, row_info.sign);
            let score = score(k, &inner, &|i| labels[i]);
            let margin = if cuts_nodes && count == best.1.count { -GROWTH_MARGIN } else { GROWTH_MARGIN };
            if score > best.0 + margin {
                best = (score, Self { count, labels, aligned: false });
            }
        }
        if best.0 < GOOD
            && !world::is_distributed()
            && let Some((count, labels)) = growth::labels(k, &inner, row_info, given)
            && score(k, &inner, &|i| labels[i]) > best.0 + GROWTH_MARGIN
        {
            return Self { count, labels, aligned: false };
        }
        best.1
    }

    /// Whether no entry joins two components. Collective.
    pub fn are_uncoupled(k: &Csr, labels: &[u8]) -> bool {
        let apart =
            |i: usize| k.row(i).all(|(j, value)| labels[j] == labels[i] || labels[j] == OUTSIDE || value == 0.0);
        world::all(parallel::all(k.rows(), |i| labels[i] == OUTSIDE || apart(i)))
    }
}

/// Whether a block is symmetric, couples the components of a vector field, and has no near-null vectors. Collective.
pub fn is_solid_without_rotations(a: &Block) -> bool {
    let couples = |labels: &[u8]| !Components::are_uncoupled(&a.matrix, &a.matrix.with_ghosts(labels));
    a.near_null.is_empty() && a.labels.as_ref().is_some_and(|labels| a.is_symmetric() && couples(labels))
}

/// The share of `rows` that start a node by their label, and yet have the pattern of the row before.
fn share_of_cut_nodes(k: &Csr, rows: &[u32], label: &dyn Fn(usize) -> u8) -> f64 {
    let picks =
        || sample(rows.len()).filter(|&pick| pick > 0).map(|pick| [rows[pick - 1] as usize, rows[pick] as usize]);
    let cuts = picks().filter(|&[before, i]| label(i) == 0 && k.columns(before) == k.columns(i)).count();
    let [cuts, all] = world::sums([cuts as f64, picks().count() as f64]);
    cuts / all.max(1.0)
}

/// The share of rows in which the other components' entries cancel, or are weak.
fn score(k: &Csr, rows: &[u32], own: &(dyn Fn(usize) -> u8 + Sync)) -> f64 {
    let all = || k.with_ghosts(&parallel::tabulate(k.rows(), own)).into_owned();
    let ghosts = k.halo.is_some().then(all).unwrap_or_default();
    let label = |j: usize| if j < k.rows() { own(j) } else { ghosts[j] };
    let (mut cancelling, mut coupled, mut linked) = (0.0, 0.0, 0.0);
    for i in sample(rows.len()).map(|pick| rows[pick] as usize) {
        let (mut sums, mut size, mut own_size, mut counts) = ([0.0; 16], 0.0, 0.0, [0; 16]);
        counts[label(i) as usize] = 1;
        for (j, value) in k.row(i).filter(|&(j, value)| label(j) != OUTSIDE && j != i && value != 0.0) {
            linked = 1.0;
            counts[label(j) as usize] += 1;
            if label(j) != label(i) {
                sums[label(j) as usize] += value;
                size += value.abs();
            } else {
                own_size += value.abs();
            }
        }
        coupled += f64::from(size > 0.0);
        let is_even = counts.iter().all(|&count| count == 0 || count == counts[label(i) as usize]);
        let is_weak = is_even && size > 0.0 && size < WEAK_COUPLING * own_size;
        cancelling += f64::from(is_weak || sums.iter().map(|sum| sum.abs()).sum::<f64>() < CANCELLATION * size);
    }
    match world::sums([cancelling, coupled, linked]) {
        [_, _, 0.0] => 0.0,
        [_, 0.0, _] => f64::from(Components::are_uncoupled(k, &all())),
        [cancelling, coupled, _] => cancelling / coupled.max(10.0),
    }
}
