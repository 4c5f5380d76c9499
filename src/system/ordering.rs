//! The numbering that the iteration works in: field after field, node by node, without the prescribed unknowns.

use crate::detect::{Components, Role, RowInfo};
use crate::input::Snapshot;
use crate::runtime::{memory, parallel, world};
use crate::sparse::graph::sample;
use crate::sparse::search::breadth_first;
use crate::sparse::{Csr, NONE, positions};

/// What a preconditioner needs of the system, and what it allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OrderingRules {
    /// 1 keeps the matrix whole; 2 takes a third field as part of the second.
    pub fields: usize,
    /// Take out the unknowns that identity rows prescribe.
    pub drop_identities: bool,
    pub drop_penalties: bool,
    /// The preconditioner is indifferent to the order within a field and to each field's unit.
    pub rearrange: bool,
    /// Rows may be negated, to give the first field a positive diagonal and all constraints one sign.
    pub negate: bool,
    /// That sign is the one that makes the matrix symmetric.
    pub symmetrise: bool,
    /// Stored zeros within a component stay, as the pattern is to show the elements.
    pub keep_pattern: bool,
    pub components: Option<usize>,
}

/// The permutation and the units that lead from the caller's matrix to the blocks.
pub struct FieldOrdering {
    pub rules: OrderingRules,
    /// The caller's row of each unknown.
    pub order: Vec<u32>,
    /// The unknown of each of the caller's rows, or [`NONE`].
    pub position: Vec<u32>,
    /// Where each field starts, and the last ends.
    pub starts: [usize; 4],
    /// A power of two for each field that multiplies its rows and columns, to bring it within single precision.
    pub units: [f64; 3],
    /// What the columns are multiplied by: the units, and [`RowInfo::balance`].
    pub column_units: [f64; 3],
    pub components: Components,
    /// Whether every node of the first field has all its components, one after another.
    pub by_node: bool,
    pub renumbered: bool,
}

/// Smaller fields fit in a cache however they are numbered.
const RENUMBER_FROM: usize = 10_000;
/// Fields whose typical weights lie in this range are within single precision as they are.
const USUAL_WEIGHTS: std::ops::Range<f64> = 1e-5..1e5;

impl FieldOrdering {
    /// Collective.
    pub fn new(snapshot: &Snapshot, row_info: &RowInfo, rules: OrderingRules) -> Self {
        let k = &*snapshot.k;
        let mut members: [Vec<u32>; 3] = Default::default();
        for i in 0..k.rows() {
            let dropped = match row_info.roles[i] {
                Role::Identity | Role::Empty => rules.drop_identities,
                Role::Penalty => rules.drop_penalties,
                Role::Free | Role::Dominant => false,
            };
            if !dropped {
                memory::push(&mut members[(row_info.fields[i] as usize).min(rules.fields - 1)], i as u32);
            }
        }
        let (mut components, mut by_node, mut renumbered, mut units) =
            (Components::single(k.rows()), false, false, [1.0; 3]);
        if rules.rearrange && snapshot.callback.is_none() {
            components = Components::detect(k, row_info, rules.components);
            by_node = components.aligned && interleave(&mut members[0], &components);
            renumbered = renumber(k, &mut members, if by_node { components.count } else { 1 });
            if row_info.typical.iter().any(|typical| !USUAL_WEIGHTS.contains(typical)) {
                units = row_info.typical;
            }
        }
        let order = memory::collect(members.iter().flatten().copied());
        let [n, m, _] = members.map(|rows| rows.len());
        let (position, starts) = (positions(k.rows(), &order), [0, n, n + m, order.len()]);
        let balanced = rules.rearrange && rules.fields == 2;
        let column_units = [0, 1, 2].map(|field| units[field] * if balanced { row_info.balance[field] } else { 1.0 });
        Self { rules, order, position, starts, units, column_units, components, by_node, renumbered }
    }

    /// The caller's rows of one field.
    pub fn members(&self, field: usize) -> &[u32] {
        &self.order[self.starts[field]..self.starts[field + 1]]
    }

    pub fn field_of(&self, unknown: usize) -> usize {
        usize::from(unknown >= self.starts[1]) + usize::from(unknown >= self.starts[2])
    }

    /// Whether every row keeps its place, on all ranks.
    pub fn is_identity(&self) -> bool {
        world::all(self.order.len() == self.position.len() && self.order.is_sorted())
    }
}

/// Puts the components of each node side by side, if there are equally many of each.
fn interleave(rows: &mut Vec<u32>, components: &Components) -> bool {
    let of = |label: usize| {
        memory::collect(rows.iter().copied().filter(|&i| components.labels[i as usize] as usize == label))
    };
    let lists: Vec<Vec<u32>> = (0..components.count).map(of).collect();
    let even = world::all(lists.iter().all(|list| list.len() * lists.len() == rows.len()));
    if even {
        *rows = memory::collect((0..lists[0].len()).flat_map(|node| lists.iter().map(move |list| list[node])));
    }
    even
}

/// Renumbers a first field whose neighbours lie far apart, and lets the other fields follow it.
fn renumber(k: &Csr, members: &mut [Vec<u32>; 3], per_node: usize) -> bool {
    let [primal, constraints @ ..] = members;
    let mut position = positions(k.rows(), primal);
    let neighbours = |position: &[u32], i: u32| {
        let known =
            k.columns(i as usize).iter().filter_map(|&j| position.get(j as usize).filter(|&&place| place != NONE));
        known.fold((NONE, 0), |(least, most), &place| (least.min(place), most.max(place)))
    };
    // A numbering is scattered if an eighth of the rows reach across a third of the field.
    let wide = |&pick: &usize| {
        let (least, most) = neighbours(&position, primal[pick]);
        most.saturating_sub(least) as usize > primal.len() / 3
    };
    if primal.len() < RENUMBER_FROM || 8 * sample(primal.len()).filter(wide).count() < sample(primal.len()).count() {
        return false;
    }
    let leader = |place: u32| if place == NONE { NONE } else { primal[place as usize / per_node * per_node] };
    let vertex = parallel::tabulate(k.rows(), |j| leader(position[j]));
    let step = breadth_first(k, &memory::collect(primal.iter().copied().step_by(per_node)), &vertex);
    primal.sort_by_key(|&i| step[vertex[i as usize] as usize]);
    position = positions(k.rows(), primal);
    for rows in constraints {
        rows.sort_by_cached_key(|&i| neighbours(&position, i).0);
    }
    true
}
