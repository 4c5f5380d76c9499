//! Incomplete LU by rows (Saad 2003, Algorithms 10.4 and 10.6).

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{IncompleteFactors, Pivots, append};
use crate::kernel::Schedule;
use crate::runtime::memory;
use crate::sparse::Csr;

pub fn zero_fill(a: &Csr, schedule: &Schedule, pivots: &Pivots) -> Option<IncompleteFactors> {
    let n = a.rows();
    let turn = &schedule.turns()[..];
    let (mut lower, mut upper) = (a.filtered(|i, j, _| turn[j] < turn[i]), a.filtered(|i, j, _| turn[j] > turn[i]));
    // Updates outside the pattern land in `row` too. They are never read, which is cheaper than testing for them.
    let (mut row, mut inverse, mut earlier) = (memory::zeros::<f64>(n), memory::zeros::<f64>(n), Vec::new());
    for i in schedule.order() {
        a.row(i).for_each(|(j, value)| row[j] = value);
        row[i] = pivots.start(i);
        earlier.extend(lower.ptr[i]..lower.ptr[i + 1]);
        earlier.sort_unstable_by_key(|&e| turn[lower.idx[e] as usize]);
        for e in earlier.drain(..) {
            let k = lower.idx[e] as usize;
            let multiplier = row[k] * inverse[k];
            lower.val[e] = multiplier;
            upper.row(k).for_each(|(j, value)| row[j] -= multiplier * value);
        }
        (upper.ptr[i]..upper.ptr[i + 1]).for_each(|e| upper.val[e] = row[upper.idx[e] as usize]);
        inverse[i] = 1.0 / pivots.settle(i, row[i], true)?;
    }
    Some(IncompleteFactors { lower, upper, inverse_diagonal: inverse })
}

/// Drops an entry that is below `drop` times the geometric mean of the two diagonal entries that it couples.
pub fn threshold(a: &Csr, drop: f64, pivots: &Pivots) -> Option<IncompleteFactors> {
    let n = a.rows();
    let root = memory::collect((0..n).map(|i| pivots.size(i).sqrt()));
    let (mut lower, mut upper, mut inverse) = (Csr::zero(0, n), Csr::zero(0, n), memory::zeros::<f64>(n));
    let (mut row, mut present) = (memory::zeros::<f64>(n), memory::zeros::<bool>(n));
    let (mut columns, mut left, mut right) = (BinaryHeap::new(), Vec::new(), Vec::new());
    for i in 0..n {
        for (j, value) in a.row(i).filter(|entry| entry.0 != i).chain([(i, pivots.start(i))]) {
            (row[j], present[j]) = (value, true);
            columns.push(Reverse(j));
        }
        while let Some(Reverse(k)) = columns.pop() {
            let value = std::mem::take(&mut row[k]);
            present[k] = false;
            if k == i {
                inverse[i] = 1.0 / pivots.settle(i, value, false)?;
            } else if value.abs() <= drop * root[i] * root[k] {
                continue;
            } else if k > i {
                right.push((k, value));
            } else {
                let multiplier = value * inverse[k];
                left.push((k, multiplier));
                for (j, entry) in upper.row(k) {
                    row[j] -= multiplier * entry;
                    if !std::mem::replace(&mut present[j], true) {
                        columns.push(Reverse(j));
                    }
                }
            }
        }
        append(&mut lower, left.drain(..));
        append(&mut upper, right.drain(..));
    }
    Some(IncompleteFactors { lower, upper, inverse_diagonal: inverse })
}
