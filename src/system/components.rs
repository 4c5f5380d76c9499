//! Finds the components of a vector field, such as the three of a velocity.
//!
//! A translation costs no energy. So in a row of one component, the entries that belong to each other component sum to
//! zero, or are absent. That is tried for components stored node by node, and for one component after the other.

use super::Analysis;
use crate::kernel::{memory, parallel, world};
use crate::sparse::Csr;
use crate::sparse::graph::sample;

/// The label of a row outside the first field's free unknowns.
const OUTSIDE: u8 = u8::MAX;

#[derive(Clone)]
pub struct Components {
    pub count: usize,
    /// The component of each of the caller's rows.
    pub labels: Vec<u8>,
}

impl Components {
    pub fn single(rows: usize) -> Self {
        Self { count: 1, labels: memory::zeros(rows) }
    }

    /// `given` fixes the count, and leaves only the arrangement to be found.
    pub fn detect(k: &Csr, analysis: &Analysis, given: Option<usize>) -> Self {
        let free = |i: usize| !analysis.roles[i].is_prescribed();
        let primal = memory::collect((0..k.rows()).filter(|&i| analysis.fields[i] == 0));
        let inner = memory::collect(primal.iter().copied().filter(|&i| free(i)));
        let numberings = [&primal, &inner];
        let distinct = if world::all(primal.len() == inner.len()) { 1 } else { 2 };
        let counts = given.map_or(vec![3, 2], |count| vec![count]);
        let mut best = (if given.is_some() { -1.0 } else { 0.3 }, Self::single(k.rows()));
        for (by_node, rows) in [true, false]
            .into_iter()
            .flat_map(|by_node| numberings[..distinct].iter().map(move |&rows| (by_node, rows)))
        {
            let first = world::offsets(rows.len())[world::rank()] as usize;
            for &count in counts.iter().filter(|&&count| count > 1) {
                let mut labels = memory::filled(k.rows(), OUTSIDE);
                let label = |place: usize| if by_node { (first + place) % count } else { place * count / rows.len() };
                rows.iter()
                    .enumerate()
                    .filter(|row| free(*row.1))
                    .for_each(|(place, &i)| labels[i] = label(place) as u8);
                let score = score(k, &inner, &labels);
                if score > best.0 {
                    best = (score, Self { count, labels });
                }
                if best.0 > 0.6 {
                    return best.1;
                }
            }
        }
        best.1
    }

    /// Whether no entry joins two components.
    pub fn are_uncoupled(k: &Csr, labels: &[u8]) -> bool {
        let apart =
            |i: usize| k.row(i).all(|(j, value)| labels[j] == labels[i] || labels[j] == OUTSIDE || value == 0.0);
        world::all(parallel::all(k.rows(), |i| labels[i] == OUTSIDE || apart(i)))
    }
}

/// The share of rows in which the other components' entries cancel.
fn score(k: &Csr, rows: &[usize], labels: &[u8]) -> f64 {
    let labels = k.with_ghosts(labels);
    let (mut cancelling, mut coupled, mut linked) = (0.0, 0.0, 0.0);
    for i in sample(rows.len()).map(|pick| rows[pick]) {
        let (mut sums, mut size) = ([0.0; 16], 0.0);
        for (j, value) in k.row(i).filter(|&(j, value)| labels[j] != OUTSIDE && j != i && value != 0.0) {
            linked = 1.0;
            if labels[j] != labels[i] {
                sums[labels[j] as usize] += value;
                size += value.abs();
            }
        }
        coupled += f64::from(size > 0.0);
        cancelling += f64::from(sums.iter().map(|sum| sum.abs()).sum::<f64>() < 0.03 * size);
    }
    match world::sums([cancelling, coupled, linked]) {
        [_, _, 0.0] => 0.0,
        [_, 0.0, _] => f64::from(Components::are_uncoupled(k, &labels)),
        [cancelling, coupled, _] => cancelling / coupled.max(10.0),
    }
}
