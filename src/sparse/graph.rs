//! Tools for work on the graph of a matrix: disjoint sets, buckets, hashes and samples.

use super::NONE;
use crate::runtime::{memory, parallel};

/// Disjoint sets, in which each member is also on one of two sides.
pub struct Forest {
    parent: Vec<u32>,
    /// Whether a member and its parent are on opposite sides.
    flipped: Vec<bool>,
}

impl Forest {
    pub fn new(len: usize) -> Self {
        Self { parent: memory::collect(0..len as u32), flipped: memory::filled(len, false) }
    }

    /// The least member of `i`'s set, and whether `i` is on the other side from it.
    #[inline]
    pub fn find(&mut self, mut i: usize) -> (usize, bool) {
        let mut side = false;
        while self.parent[i] as usize != i {
            let parent = self.parent[i] as usize;
            self.flipped[i] ^= self.flipped[parent];
            self.parent[i] = self.parent[parent];
            side ^= self.flipped[i];
            i = self.parent[i] as usize;
        }
        (i, side)
    }

    /// Joins the sets of `i` and `j`, unless they are one already.
    #[inline]
    pub fn join(&mut self, i: usize, j: usize, opposite: bool) {
        let ((a, side_a), (b, side_b)) = (self.find(i), self.find(j));
        if a != b {
            self.parent[a.max(b)] = a.min(b) as u32;
            self.flipped[a.max(b)] = side_a ^ side_b ^ opposite;
        }
    }

    /// Joins the sets of all the `others` with that of `i`. It is quick for those that are in one set already.
    pub fn join_all(&mut self, i: usize, others: impl Iterator<Item = usize>) {
        let mut root = self.find(i).0;
        for j in others {
            if self.parent[j] as usize != root {
                self.join(i, j, false);
                root = self.find(i).0;
            }
        }
    }
}

/// Vertices in doubly linked lists by their measure, oldest first.
pub struct Buckets {
    /// For each measure, its first and last vertex.
    ends: Vec<[u32; 2]>,
    /// For each vertex, the one before it, the one after it, and its measure.
    links: Vec<[u32; 3]>,
    top: usize,
}

impl Buckets {
    pub fn new(vertices: usize) -> Self {
        Self { ends: vec![[NONE; 2]], links: memory::zeros(vertices), top: 0 }
    }

    #[inline]
    pub fn insert(&mut self, i: usize, measure: u32) {
        let bucket = measure as usize;
        if bucket >= self.ends.len() {
            let more = bucket + 1 - self.ends.len();
            memory::reserve(&mut self.ends, more);
            self.ends.resize(bucket + 1, [NONE; 2]);
        }
        let last = std::mem::replace(&mut self.ends[bucket][1], i as u32);
        *if last == NONE { &mut self.ends[bucket][0] } else { &mut self.links[last as usize][1] } = i as u32;
        self.links[i] = [last, NONE, measure];
        self.top = self.top.max(bucket);
    }

    #[inline]
    pub fn remove(&mut self, i: usize) -> u32 {
        let [before, after, measure] = self.links[i];
        *if before == NONE { &mut self.ends[measure as usize][0] } else { &mut self.links[before as usize][1] } = after;
        *if after == NONE { &mut self.ends[measure as usize][1] } else { &mut self.links[after as usize][0] } = before;
        measure
    }

    pub fn highest(&mut self) -> Option<usize> {
        self.top = (0..=self.top).rev().find(|&bucket| self.ends[bucket][0] != NONE)?;
        Some(self.ends[self.top][0] as usize)
    }
}

/// A number that looks random, for hashing sets of vertices by their sum.
#[inline]
pub fn scramble(vertex: u32) -> u64 {
    let mixed = (u64::from(vertex) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 32).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

const SAMPLE: usize = 600;

/// A few hundred numbers below `len`, spread evenly but without a period that a mesh could share.
pub fn sample(len: usize) -> impl Iterator<Item = usize> + Clone {
    let golden = move |k: usize| ((k as f64 * 0.618_033_988_749_895).fract() * len as f64) as usize;
    (0..len.min(SAMPLE)).map(move |k| if len <= SAMPLE { k } else { golden(k) })
}

/// Fewer, for a question that looks up the mirror image of each entry and so misses the cache at every turn.
pub fn small_sample(len: usize) -> impl Iterator<Item = usize> + Clone {
    const COUNT: usize = 150;
    sample(len).take(if len > SAMPLE { COUNT } else { len })
}

/// `measure` of each of the sampled rows, in parallel, for a question that takes microseconds for each.
pub fn measured<T: Send>(sampled: impl Iterator<Item = usize>, measure: impl Fn(usize) -> T + Sync) -> Vec<T> {
    const ROWS_IN_TASK: usize = 16;
    let rows: Vec<usize> = sampled.collect();
    let parts =
        parallel::map_ranges(rows.len(), ROWS_IN_TASK, |span| Vec::from_iter(rows[span].iter().map(|&i| measure(i))));
    parts.into_iter().flatten().collect()
}
