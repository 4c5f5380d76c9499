//! Chooses the coarse points by the first pass of Ruge and Stüben (1987), which on one rank is HMIS (De Sterck, Yang
//! and Heys 2006). Each rank splits its own rows.

use crate::kernel::memory;
use crate::sparse::{Csr, NONE};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Point {
    Undecided,
    Coarse,
    Fine,
}

/// Undecided points in doubly linked lists by their measure, oldest first.
struct Buckets {
    /// For each measure, its first and last point.
    ends: Vec<[u32; 2]>,
    /// For each point, the one before it, the one after it, and its measure.
    links: Vec<[u32; 3]>,
    top: usize,
}

impl Buckets {
    #[inline]
    fn insert(&mut self, i: usize, measure: u32) {
        let bucket = measure as usize;
        if bucket >= self.ends.len() {
            self.ends.resize(bucket + 1, [NONE; 2]);
        }
        let last = std::mem::replace(&mut self.ends[bucket][1], i as u32);
        *if last == NONE { &mut self.ends[bucket][0] } else { &mut self.links[last as usize][1] } = i as u32;
        self.links[i] = [last, NONE, measure];
        self.top = self.top.max(bucket);
    }

    #[inline]
    fn remove(&mut self, i: usize) -> u32 {
        let [before, after, measure] = self.links[i];
        *if before == NONE { &mut self.ends[measure as usize][0] } else { &mut self.links[before as usize][1] } = after;
        *if after == NONE { &mut self.ends[measure as usize][1] } else { &mut self.links[after as usize][0] } = before;
        measure
    }

    fn highest(&mut self) -> Option<usize> {
        self.top = (0..=self.top).rev().find(|&bucket| self.ends[bucket][0] != NONE)?;
        Some(self.ends[self.top][0] as usize)
    }
}

/// The coarse points, ascending. Row `i` of `strong` lists the points that `i` depends on.
pub fn coarse_points(strong: &Csr) -> Vec<u32> {
    let rows = strong.rows();
    let local = strong.local_part();
    let dependants = local.transpose();
    let mut points = memory::filled(rows, Point::Undecided);
    let mut buckets = Buckets { ends: vec![[NONE; 2]], links: memory::zeros(rows), top: 0 };
    for i in 0..rows {
        match dependants.columns(i).len() {
            _ if strong.columns(i).is_empty() => points[i] = Point::Fine,
            measure => buckets.insert(i, measure as u32),
        }
    }
    while let Some(i) = buckets.highest() {
        // A point that nothing needs can do with a neighbour's coarse points, as the interpolation reaches two steps.
        let near_coarse = |&k: &u32| local.columns(k as usize).iter().any(|&l| points[l as usize] == Point::Coarse);
        if buckets.remove(i) == 0 && local.columns(i).iter().any(near_coarse) {
            points[i] = Point::Fine;
            continue;
        }
        points[i] = Point::Coarse;
        for &j in dependants.columns(i) {
            if points[j as usize] == Point::Undecided {
                points[j as usize] = Point::Fine;
                buckets.remove(j as usize);
                for &k in local.columns(j as usize).iter().filter(|&&k| points[k as usize] == Point::Undecided) {
                    let measure = buckets.remove(k as usize);
                    buckets.insert(k as usize, measure + 1);
                }
            }
        }
        for &k in local.columns(i).iter().filter(|&&k| points[k as usize] == Point::Undecided) {
            let measure = buckets.remove(k as usize);
            buckets.insert(k as usize, measure.saturating_sub(1));
        }
    }
    memory::collect((0..rows as u32).filter(|&i| points[i as usize] == Point::Coarse))
}
