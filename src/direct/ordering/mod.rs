//! The order of elimination: little fill, and each constraint after an unknown that gives it a pivot.

mod coarsening;
mod dissection;
mod minimum_degree;
mod nodes;
mod separator;

use self::nodes::Nodes;
use super::graph::Graph;
use crate::named::named_enum;
use crate::runtime::{memory, parallel};
use crate::sparse::matching::Scaling;
use crate::sparse::{Csr, NONE, positions};

named_enum! {
    /// An order of elimination that keeps the factors sparse.
    pub enum Ordering {
        Amd = "amd",
        NestedDissection = "nested_dissection",
    }
}

/// Fitted: nested dissection takes as long, for each edge and each vertex of the graph of the nodes, as so many operations of
/// a factorisation in double precision. From here on it pays, as it saves many of them and up to a third of the memory.
const DISSECTION_FLOPS_PER_EDGE: f64 = 1.4e4;
const DISSECTION_FLOPS_PER_VERTEX: f64 = 3e5;

/// A scaled diagonal entry below this would fail as a pivot. A row's largest scaled entry is about one.
const WEAK_DIAGONAL: f64 = 1.0 / 64.0;
/// An entry with this share of its row's largest gives a pivot that passes.
const STRONG_COUPLING: f64 = 0.25;

impl Ordering {
    pub fn description(self) -> &'static str {
        match self {
            Self::Amd => "minimum degree",
            Self::NestedDissection => "nested dissection",
        }
    }
}

/// The unknowns in the order of elimination, and the method that found it.
pub fn order(a: &Csr, graph: &Graph, scaling: &Scaling, asked: Option<Ordering>) -> (Vec<u32>, Ordering) {
    let Nodes { graph: nodes, weights, node_of } = Nodes::of(a, graph);
    let by_degree = || minimum_degree::order(&nodes, &weights, nodes.len());
    let by_dissection = || (parallel::tree(|| dissection::order(&nodes, &weights)), Ordering::NestedDissection);
    let dissection_flops =
        DISSECTION_FLOPS_PER_EDGE * nodes.idx.len() as f64 + DISSECTION_FLOPS_PER_VERTEX * nodes.len() as f64;
    let (node_order, ordering) = match asked {
        Some(Ordering::Amd) => (by_degree().0, Ordering::Amd),
        Some(Ordering::NestedDissection) => by_dissection(),
        None => match by_degree() {
            (_, flops) if flops > dissection_flops => by_dissection(),
            (order, _) => (order, Ordering::Amd),
        },
    };

    let is_weak =
        parallel::tabulate(a.rows(), |i| (scaling.rows[i] * a.get(i, i) * scaling.columns[i]).abs() < WEAK_DIAGONAL);
    // Unknowns without a neighbour come first and dense ones last. Within a node the weak ones come last.
    let node_place = positions(nodes.len(), &node_order);
    let key = |v: usize| {
        let place = match node_of[v] {
            NONE if graph.neighbours(v).is_empty() => 0,
            NONE => nodes.len() as u64 + 1,
            node => u64::from(node_place[node as usize]) + 1,
        };
        place << 32 | u64::from(is_weak[v]) << 31 | v as u64
    };
    let mut keys = parallel::tabulate(a.rows(), key);
    keys.sort_unstable();
    let order = memory::collect(keys.iter().map(|key| *key as u32 & u32::MAX >> 1));
    (postpone_weak_pivots(a, scaling, &is_weak, &order), ordering)
}

/// Gives each unknown with a weak diagonal a strongly coupled partner of its own, and moves it behind that partner.
///
/// Eliminating the partner fills its diagonal, or the two make a 2x2 pivot. The factorisation would delay it anyway,
/// but only after trying it in every front on the way, and with more memory than was planned.
fn postpone_weak_pivots(a: &Csr, scaling: &Scaling, is_weak: &[bool], order: &[u32]) -> Vec<u32> {
    let place = positions(a.rows(), order);
    let (mut is_paired, mut follower) = (memory::filled(a.rows(), false), memory::filled(a.rows(), NONE));
    let mut postponed = memory::with_capacity(a.rows());
    for v in order.iter().map(|&v| v as usize) {
        if is_weak[v] && !is_paired[v] {
            let size = |j: usize, value: f64| (value * scaling.columns[j]).abs();
            let least = STRONG_COUPLING * a.row(v).map(|(j, value)| size(j, value)).fold(0.0, f64::max);
            let free = a.row(v).filter(|&(j, value)| j != v && !is_paired[j] && size(j, value) > least);
            let mut partner = None;
            for (j, value) in free {
                // The strongest of the earlier neighbours, or else the first of the later ones.
                let merit = if place[j] < place[v] { size(j, value) } else { -f64::from(place[j]) };
                if partner.is_none_or(|(_, best)| merit > best) {
                    partner = Some((j, merit));
                }
            }
            is_paired[v] = true;
            if let Some((j, _)) = partner {
                is_paired[j] = true;
                if place[j] > place[v] {
                    follower[j] = v as u32;
                    continue;
                }
            }
        }
        postponed.push(v as u32);
        if follower[v] != NONE {
            postponed.push(follower[v]);
        }
    }
    postponed
}
