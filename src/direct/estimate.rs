//! What a factorisation will cost, from two breadth-first searches and before any ordering.
//!
//! A search from one end of a mesh sweeps through it in layers, whose faces are about as large as the first separator of
//! a nested dissection. With separators of `s` unknowns and rows of `r` entries, a solid takes about `s √(s r)` operations
//! and `√(s r)` numbers for each unknown (George 1973). A plane takes less as it grows, so a large one is overestimated.

use super::graph::{EntryMask, dense_degree};
use crate::kernel::Precision;
use crate::runtime::{memory, parallel};
use crate::sparse::search::{Layers, Search};
use crate::sparse::{Csr, NONE};

/// The factors of the two formulas, and the largest front over the separator. They are fitted to 24 finite-element
/// systems at two sizes, on which the operations then lie within a factor of three, and the numbers within two.
const FLOPS_FACTOR: f64 = 1.0;
const ENTRIES_FACTOR: f64 = 1.4;
const FRONT_FACTOR: f64 = 1.8;
/// The fronts that are held at once, over the largest one: itself and two children's borders, as triangles.
const FRONTS_HELD: f64 = 1.5;
/// One row in so many, the longest, is not searched through. It may be a short cut across the mesh, and if not, the
/// layers close round it.
const ROWS_PER_SKIPPED: usize = 500;
/// A connected piece of at most so many unknowns is counted as a band.
const SMALL_PIECE: usize = 200;
/// The square of a plane's separator is up to 3 times its unknowns, at any size. A solid's ratio grows, from about 10 on.
const FLAT_SEPARATOR_RATIO: f64 = 4.0;
/// A small solid has fronts as small as a plane's.
const FLAT_FLOPS_PER_ENTRY: f64 = 450.0;

/// The cost of a symmetric factorisation. Any other takes twice as much.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub flops: f64,
    /// The numbers in the factor.
    pub entries: f64,
    /// The order of the largest front.
    pub largest_front: f64,
}

impl Cost {
    /// The factors and the work space of the factorisation.
    pub fn bytes(&self, symmetric: bool, precision: Precision) -> usize {
        let numbers = self.entries + FRONTS_HELD * self.largest_front.powi(2);
        (numbers * if symmetric { 1.0 } else { 2.0 } * precision.bytes() as f64) as usize
    }

    /// About the order of the fronts in which most of the work is done.
    pub fn flops_per_entry(&self) -> f64 {
        self.flops / self.entries.max(1.0)
    }

    /// Whether a mesh of so many unknowns is as cheap to factor as a plane or a thin part.
    pub fn is_flat(&self, unknowns: usize) -> bool {
        let separator = self.largest_front / FRONT_FACTOR;
        separator * separator < FLAT_SEPARATOR_RATIO * unknowns as f64 || self.flops_per_entry() < FLAT_FLOPS_PER_ENTRY
    }

    fn add_band(&mut self, unknowns: f64, width: f64) {
        self.flops += unknowns * width * width;
        self.entries += unknowns * width;
        self.largest_front = self.largest_front.max(width);
    }

    fn add_mesh(&mut self, unknowns: f64, separator: f64, row_length: f64) {
        let column_length = (separator * row_length).sqrt();
        self.flops += (FLOPS_FACTOR * unknowns * separator * column_length).min(unknowns.powi(3) / 3.0);
        self.entries += (ENTRIES_FACTOR * unknowns * column_length).min(unknowns * unknowns / 2.0);
        self.largest_front = self.largest_front.max(unknowns.min(FRONT_FACTOR * separator));
    }
}

/// The size of the layer that an unknown lies in, on average.
fn mean_width(layers: &Layers) -> f64 {
    layers.starts.windows(2).map(|ends| ((ends[1] - ends[0]) as f64).powi(2)).sum::<f64>() / layers.rows.len() as f64
}

/// Adds the cost of a connected piece that has been searched from one of its ends. `is_next` is all false before and after.
fn add_piece(a: &Csr, along: &Layers, unknowns: usize, is_next: &mut [bool], cost: &mut Cost) {
    // The layer that has the middle unknown, and the one after it.
    let middle = along.starts.partition_point(|&start| start <= along.rows.len() / 2) - 1;
    let start = |k: usize| along.starts.get(k).copied().unwrap_or(along.rows.len());
    let [layer, next] = [middle, middle + 1].map(|k| &along.rows[start(k)..start(k + 1)]);
    next.iter().for_each(|&i| is_next[i as usize] = true);
    let counts = parallel::tabulate(layer.len(), |k| {
        let mut entries = a.row(layer[k] as usize).filter(|entry| entry.1 != 0.0);
        [entries.clone().count(), usize::from(next.is_empty() || entries.any(|(j, _)| is_next[j]))]
    });
    next.iter().for_each(|&i| is_next[i as usize] = false);
    let [row_length, facing] =
        [0, 1].map(|k| counts.iter().map(|count| count[k]).sum::<usize>() as f64 / layer.len() as f64);
    cost.add_mesh(unknowns as f64, (mean_width(along) * facing).max(1.0), row_length);
}

/// The estimate for a square matrix on one rank.
pub fn estimate(a: &Csr) -> Cost {
    let (n, mut cost) = (a.rows(), Cost::default());
    if n == 0 {
        return cost;
    }
    let mut lengths = parallel::tabulate(n, |i| a.columns(i).len());
    let longest = *lengths.select_nth_unstable(n - 1 - n / ROWS_PER_SKIPPED).1;
    let is_dense = |&i: &usize| a.values(i).iter().filter(|&&value| value != 0.0).count() > dense_degree(n);
    let dense = (0..n).filter(|&i| a.columns(i).len() > longest).filter(is_dense).count() as f64;
    let nonzeros = EntryMask::of_nonzeros(a);
    let mut search = Search::new(a, |entry, j| if nonzeros.has(entry) { j } else { NONE });
    search.set_open((0..n as u32).filter(|&i| a.columns(i as usize).len() > longest), false);
    let mut is_next = memory::filled(n, false);
    for start in 0..n as u32 {
        if !search.is_open(start) {
            continue;
        }
        let first = search.from(start);
        let unknowns = first.rows.len();
        if unknowns <= SMALL_PIECE {
            cost.add_band(unknowns as f64, mean_width(&first));
            continue;
        }
        // The first search has ended near an end of the piece. In an unsymmetric pattern there may be no way back.
        search.set_open(first.rows.iter().copied(), true);
        let second = search.from(first.rows[unknowns - 1]);
        search.set_open(first.rows.iter().copied(), false);
        add_piece(
            a,
            if 2 * second.rows.len() > unknowns { &second } else { &first },
            unknowns,
            &mut is_next,
            &mut cost,
        );
    }
    cost.flops += 2.0 * dense * cost.entries;
    cost.add_band(n as f64, dense);
    cost
}
