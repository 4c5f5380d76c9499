//! What a factorisation will cost, from two breadth-first searches and before any ordering.
//!
//! A search from one end of a mesh sweeps through it in layers, whose faces are about as large as the first separator of
//! a nested dissection. With separators of `s` unknowns and rows of `r` entries, a solid takes about `s √(s r)` operations
//! and `√(s r)` numbers for each unknown (George 1973). A plane takes less as it grows, so a large one is overestimated.

use super::graph::{EntryMask, dense_degree};
use crate::kernel::Precision;
use crate::runtime::{memory, parallel};
use crate::sparse::Csr;
use crate::sparse::graph::prefetch_rows;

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

/// The mark of the rows that no search enters.
const SKIPPED: u32 = 1;

/// Breadth-first searches on the nonzero entries of a matrix.
struct Searcher<'a> {
    a: &'a Csr,
    nonzeros: EntryMask,
    /// A search enters only the unknowns that have its start's number here, and leaves them with a higher one.
    marks: Vec<u32>,
    last_mark: u32,
}

/// The unknowns that a search has reached, layer after layer.
struct Layers {
    unknowns: Vec<u32>,
    /// Where each layer starts, and the last ends.
    starts: Vec<usize>,
}

impl Layers {
    /// The size of the layer that an unknown lies in, on average.
    fn mean_width(&self) -> f64 {
        self.starts.windows(2).map(|ends| ((ends[1] - ends[0]) as f64).powi(2)).sum::<f64>()
            / self.unknowns.len() as f64
    }

    /// The layer that has the middle unknown, and the one after it.
    fn middle(&self) -> [&[u32]; 2] {
        let k = self.starts.partition_point(|&start| start <= self.unknowns.len() / 2) - 1;
        let start = |k: usize| self.starts.get(k).copied().unwrap_or(self.unknowns.len());
        [&self.unknowns[start(k)..start(k + 1)], &self.unknowns[start(k + 1)..start(k + 2)]]
    }
}

impl Searcher<'_> {
    fn mark(&mut self, unknowns: &[u32]) {
        self.last_mark += 1;
        for &i in unknowns {
            self.marks[i as usize] = self.last_mark;
        }
    }

    /// Searches the unknowns that have the same mark as `start`.
    fn search(&mut self, start: u32) -> Layers {
        let (open, mut layers) = (self.marks[start as usize], Layers { unknowns: vec![start], starts: vec![0] });
        self.mark(&[start]);
        let mut next = 0;
        while next < layers.unknowns.len() {
            memory::push(&mut layers.starts, layers.unknowns.len());
            for k in std::mem::replace(&mut next, layers.unknowns.len())..layers.unknowns.len() {
                let i = layers.unknowns[k] as usize;
                prefetch_rows(self.a, &layers.unknowns[k..]);
                for (entry, &j) in (self.a.ptr[i]..).zip(self.a.columns(i)) {
                    if self.marks[j as usize] == open && self.nonzeros.has(entry) {
                        self.marks[j as usize] = self.last_mark;
                        memory::push(&mut layers.unknowns, j);
                    }
                }
            }
        }
        layers
    }

    /// Adds the cost of a connected piece that has been searched once.
    fn add_piece(&mut self, first: Layers, cost: &mut Cost) {
        // The first search has ended near an end of the piece. In an unsymmetric pattern there may be no way back.
        let (unknowns, second) = (first.unknowns.len(), self.search(first.unknowns[first.unknowns.len() - 1]));
        let along = if 2 * second.unknowns.len() > unknowns { second } else { first };
        let [layer, next] = along.middle();
        self.mark(next);
        let (mut facing, mut nonzeros) = (0, 0);
        for &i in layer {
            let mut entries = self.a.row(i as usize).filter(|entry| entry.1 != 0.0);
            nonzeros += entries.clone().count();
            facing += usize::from(next.is_empty() || entries.any(|(j, _)| self.marks[j] == self.last_mark));
        }
        let separator = along.mean_width() * facing as f64 / layer.len() as f64;
        cost.add_mesh(unknowns as f64, separator.max(1.0), nonzeros as f64 / layer.len() as f64);
    }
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
    let marks = parallel::tabulate(n, |i| if a.columns(i).len() > longest { SKIPPED } else { 0 });
    let mut searcher = Searcher { a, nonzeros: EntryMask::of_nonzeros(a), marks, last_mark: SKIPPED };
    for start in 0..n {
        if searcher.marks[start] == 0 {
            let piece = searcher.search(start as u32);
            if piece.unknowns.len() > SMALL_PIECE {
                searcher.add_piece(piece, &mut cost);
            } else {
                cost.add_band(piece.unknowns.len() as f64, piece.mean_width());
            }
        }
    }
    cost.flops += 2.0 * dense * cost.entries;
    cost.add_band(n as f64, dense);
    cost
}
