//! The order in which a sweep visits the rows.
//!
//! Rows are cut into consecutive chunks, and the chunks are coloured so that no two of one colour are coupled. Threads
//! take the chunks colour by colour, and each chunk waits only for the earlier ones that it is coupled to. That is exact
//! Gauss-Seidel, or an exact triangular solve, in an order that depends on the matrix alone.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Rows;
use crate::runtime::{memory, parallel};

/// Which way a sweep goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// The chunks of rows, their order, and which must wait for which.
#[derive(Clone, Debug)]
pub struct Schedule {
    rows: usize,
    size: usize,
    /// The chunks in the order of a forward sweep.
    sequence: Vec<usize>,
    /// For each chunk, a bit for each chunk that it is coupled to.
    coupled: Vec<u128>,
    checked: CheckedPatterns,
}

/// The addresses of the last patterns that a schedule was found safe for. They live as long as the smoother that has both.
#[derive(Debug, Default)]
struct CheckedPatterns([AtomicUsize; 2]);

impl Clone for CheckedPatterns {
    fn clone(&self) -> Self {
        Self::default()
    }
}

const LEAST_CHUNKS: usize = 8;
const USUAL_CHUNKS: usize = 16;
const MOST_CHUNKS: usize = parallel::MAX_TURNS;
const LEAST_ENTRIES_PER_CHUNK: usize = 4000;

impl Schedule {
    /// The natural order, on one thread.
    pub fn serial(rows: usize) -> Self {
        Self { rows, size: rows.max(1), sequence: vec![0], coupled: vec![0], checked: CheckedPatterns::default() }
    }

    /// An order that is safe for every matrix whose entries lie within this pattern or its transpose.
    pub fn coloured(ptr: &[usize], idx: &[u32]) -> Self {
        let rows = ptr.len() - 1;
        let most = (idx.len() / LEAST_ENTRIES_PER_CHUNK).min(MOST_CHUNKS).min(rows);
        if most < LEAST_CHUNKS {
            return Self::serial(rows);
        }
        let columns = |span: Range<usize>| idx[ptr[span.start]..ptr[span.end]].iter().map(|&j| j as usize);
        // Chunks as long as the band is wide need two colours.
        let reach = |i: usize| columns(i..i + 1).filter(|&j| j < rows).map(|j| j.abs_diff(i)).max().unwrap_or(0);
        let band = (0..rows).step_by(rows / 256 + 1).map(reach).max().unwrap_or(0);
        let count = (rows / (band + 1)).max(USUAL_CHUNKS).min(most);
        let size = rows.div_ceil(count);
        let owner = memory::collect((0..rows.div_ceil(size)).flat_map(|chunk| std::iter::repeat_n(chunk as u8, size)));
        let reads: Vec<u128> = parallel::map_ranges(rows, size, |chunk| {
            let mut seen = [false; 256];
            columns(chunk).filter(|&j| j < rows).for_each(|j| seen[usize::from(owner[j])] = true);
            (0..MOST_CHUNKS).map(|other| u128::from(seen[other]) << other).sum()
        });
        let chunks = 0..reads.len();
        let readers = |chunk: usize| chunks.clone().map(|other| (reads[other] >> chunk & 1) << other).sum::<u128>();
        let coupled: Vec<u128> = chunks.clone().map(|chunk| reads[chunk] | readers(chunk)).collect();
        let (mut colours, mut members) = (Vec::new(), vec![0u128; reads.len()]);
        for chunk in chunks.clone() {
            let colour = members.iter().position(|others| others & coupled[chunk] == 0).unwrap_or(0);
            members[colour] |= 1 << chunk;
            colours.push(colour);
        }
        let mut sequence: Vec<usize> = chunks.collect();
        sequence.sort_by_key(|&chunk| colours[chunk]);
        Self { rows, size, sequence, coupled, checked: CheckedPatterns::default() }
    }

    /// The rows in the order of a forward sweep.
    pub fn order(&self) -> impl Iterator<Item = usize> + '_ {
        self.sequence.iter().flat_map(|&chunk| self.span(chunk))
    }

    /// For each row, its place in [`Self::order`].
    pub fn turns(&self) -> Vec<u32> {
        let mut turns = memory::zeros(self.rows);
        self.order().enumerate().for_each(|(turn, i)| turns[i] = turn as u32);
        turns
    }

    /// Whether no chunk reads a row of another that may run beside it. A pattern is read only the first time.
    pub(super) fn is_safe_for<T: Sync>(&self, a: Rows<T>) -> bool {
        let ([latest, earlier], address) = (&self.checked.0, a.starts.as_ptr().addr());
        if self.sequence.len() == 1 || [latest, earlier].iter().any(|known| known.load(Ordering::Relaxed) == address) {
            return true;
        }
        let is_safe = parallel::map(self.coupled.len(), |chunk| {
            let (span, allowed) = (self.span(chunk), self.coupled[chunk] | 1 << chunk);
            let columns = &a.idx[a.starts[span.start]..a.ends[span.end - 1]];
            let strangers = columns.iter().filter(|&&j| (j as usize).wrapping_sub(span.start) >= span.len());
            strangers.into_iter().all(|&j| j as usize >= self.rows || allowed >> (j / self.size as u32) & 1 == 1)
        });
        if !is_safe.contains(&false) {
            earlier.store(latest.swap(address, Ordering::Relaxed), Ordering::Relaxed);
        }
        !is_safe.contains(&false)
    }

    fn span(&self, chunk: usize) -> Range<usize> {
        chunk * self.size..self.rows.min((chunk + 1) * self.size)
    }

    /// Calls `task` on the rows of each chunk, once the earlier chunks that it is coupled to are done.
    pub fn run(&self, direction: Direction, task: &(dyn Fn(Range<usize>) + Sync)) {
        let count = self.sequence.len();
        let chunk = |turn: usize| self.sequence[if direction == Direction::Forward { turn } else { count - 1 - turn }];
        let waits = |turn: usize, earlier: usize| self.coupled[chunk(turn)] >> chunk(earlier) & 1 == 1;
        parallel::for_each_in_turn(count, waits, &|turn| task(self.span(chunk(turn))));
    }
}
