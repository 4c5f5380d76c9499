//! The order in which a sweep visits the rows.
//!
//! Rows are cut into consecutive chunks, and the chunks are coloured so that no two of one colour are coupled. Colours
//! take turns, and the chunks of a colour run in parallel. That is exact Gauss-Seidel, or an exact triangular solve, in
//! an order that depends on the matrix alone.

use std::ops::Range;

use super::parallel;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

#[derive(Clone, Debug)]
pub struct Schedule {
    rows: usize,
    size: usize,
    colour: Vec<usize>,
    stages: Vec<Vec<usize>>,
}

const LEAST_CHUNKS: usize = 8;
const MOST_CHUNKS: usize = 128;
const LEAST_ENTRIES_PER_CHUNK: usize = 4000;

impl Schedule {
    /// The natural order, on one thread.
    pub fn serial(rows: usize) -> Self {
        Self { rows, size: rows.max(1), colour: vec![0], stages: vec![vec![0]] }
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
        let count = (rows / (band + 1)).clamp(LEAST_CHUNKS, most) / 4 * 4;
        let size = rows.div_ceil(count);
        let reads: Vec<u128> = parallel::map_ranges(rows, size, |chunk| {
            columns(chunk).filter(|&j| j < rows).fold(0, |seen, j| seen | 1 << (j as u32 / size as u32))
        });
        let (mut colour, mut stages) = (Vec::new(), Vec::<Vec<usize>>::new());
        for chunk in 0..reads.len() {
            let coupled = |&other: &usize| (reads[chunk] >> other | reads[other] >> chunk) & 1 == 1;
            let free = stages.iter().position(|stage| !stage.iter().any(coupled)).unwrap_or(stages.len());
            stages.resize(stages.len().max(free + 1), Vec::new());
            stages[free].push(chunk);
            colour.push(free);
        }
        Self { rows, size, colour, stages }
    }

    /// Whether a forward sweep visits row `j` before row `i`, which is coupled to it.
    #[inline]
    pub fn precedes(&self, j: usize, i: usize) -> bool {
        let colour = |row: usize| self.colour[(row as u32 / self.size as u32) as usize];
        (colour(j), j) < (colour(i), i)
    }

    /// The rows in the order of a forward sweep.
    pub fn order(&self) -> impl Iterator<Item = usize> + '_ {
        self.stages.iter().flatten().flat_map(|&chunk| self.span(chunk))
    }

    fn span(&self, chunk: usize) -> Range<usize> {
        chunk * self.size..self.rows.min((chunk + 1) * self.size)
    }

    pub(super) fn run(&self, direction: Direction, task: &(dyn Fn(Range<usize>) + Sync)) {
        let stage = |chunks: &Vec<usize>| parallel::for_each(chunks.len(), &|k| task(self.span(chunks[k])));
        match direction {
            Direction::Forward => self.stages.iter().for_each(stage),
            Direction::Backward => self.stages.iter().rev().for_each(stage),
        }
    }
}
