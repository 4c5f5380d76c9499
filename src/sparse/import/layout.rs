//! Where each of the caller's values goes, kept so that new values can follow the same way.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use sprs::CsMatViewI;

use super::{Numbering, require_len};
use crate::error::{Result, refuse};
use crate::runtime::{memory, parallel};
use crate::sparse::Csr;
use crate::sparse::csr::{GRAIN, running_sums};

/// The slot of a value that belongs to no entry.
const NOWHERE: u32 = u32::MAX;

/// A matrix and the way its values came.
pub struct Imported {
    pub matrix: Csr,
    pub layout: Layout,
}

/// The map from the caller's values to those of a [`Csr`].
#[derive(Default)]
pub struct Layout {
    pub numbering: Numbering,
    /// The entry that each value is added to. Without it the values are in order already.
    slots: Option<Vec<u32>>,
    /// The slots lie in the lower triangle, and the upper one is its mirror image.
    mirrored: bool,
    /// In place of the slots: there are so many values, which are the upper triangle's in order.
    upper_values: Option<usize>,
}

impl Layout {
    /// For values that are in the order of the matrix.
    pub fn in_order(numbering: Numbering) -> Self {
        Self { numbering, ..Self::default() }
    }

    /// How many values the caller holds.
    pub fn value_count(&self, pattern: &Csr) -> usize {
        self.upper_values.unwrap_or(self.slots.as_ref().map_or(pattern.nnz(), Vec::len))
    }

    /// The values of `pattern` that the caller's `values` stand for.
    pub fn place(&self, pattern: &Csr, values: &[f64]) -> Result<Vec<f64>> {
        let values = require_len("values", values, self.value_count(pattern))?;
        if self.upper_values.is_some() {
            self.numbering.finite("values", values)?;
            return Ok(both_triangles(pattern, values));
        }
        let Some(slots) = &self.slots else {
            let mut placed = memory::zeros(values.len());
            let is_finite = AtomicBool::new(true);
            parallel::chunks_mut(&mut placed, GRAIN, |start, piece| {
                piece.copy_from_slice(&values[start..][..piece.len()]);
                // Each piece is checked while it is still in the cache.
                is_finite.fetch_and(piece.iter().fold(true, |finite, value| finite & value.is_finite()), Relaxed);
            });
            if !is_finite.into_inner() {
                self.numbering.finite("values", values)?;
            }
            return Ok(placed);
        };
        // Adding to -0 changes no value, not even the sign of a zero.
        let mut placed = memory::filled(pattern.nnz(), -0.0);
        for (k, (&slot, &value)) in slots.iter().zip(values).enumerate().filter(|(_, (slot, _))| **slot != NOWHERE) {
            let sum = &mut placed[slot as usize];
            *sum += value;
            if !sum.is_finite() {
                let item = self.numbering.item("values", k);
                if value.is_finite() {
                    refuse!(BadArgument, "{item} = {value:e} overflows the sum of the values given for its entry");
                }
                refuse!(BadArgument, "{item} = {value}, expected a finite number");
            }
        }
        if self.mirrored {
            mirror(pattern, &mut placed);
        }
        Ok(placed)
    }
}

/// The values of a symmetric pattern, from those of its upper triangle.
fn both_triangles(pattern: &Csr, mut upper: &[f64]) -> Vec<f64> {
    let (mut next, mut placed) = (memory::copied(&pattern.ptr), memory::zeros(pattern.nnz()));
    // When a row's turn comes, the earlier rows have filled its lower part.
    for i in 0..pattern.rows() {
        let places = next[i]..pattern.ptr[i + 1];
        let values = upper.split_off(..places.len()).expect("their number was checked");
        placed[places.clone()].copy_from_slice(values);
        for (&j, &value) in pattern.idx[places].iter().zip(values).filter(|entry| *entry.0 as usize != i) {
            placed[next[j as usize]] = value;
            next[j as usize] += 1;
        }
    }
    placed
}

/// Copies the lower triangle of a symmetric pattern to the upper.
fn mirror(pattern: &Csr, values: &mut [f64]) {
    let mut end = memory::copied(&pattern.ptr[1..]);
    for i in (0..pattern.rows()).rev() {
        for k in (pattern.ptr[i]..pattern.ptr[i + 1]).take_while(|&k| (pattern.idx[k] as usize) < i) {
            let j = pattern.idx[k] as usize;
            end[j] -= 1;
            values[end[j]] = values[k];
        }
    }
}

/// Refuses positions on both sides of the diagonal.
pub fn one_triangle(
    positions: impl Iterator<Item = (usize, usize)> + Clone,
    Numbering { base }: Numbering,
) -> Result<()> {
    let (below, above) = (positions.clone().find(|(i, j)| i > j), positions.into_iter().find(|(i, j)| i < j));
    if let [Some((i, j)), Some((k, l))] = [below, above].map(|found| found.map(|(i, j)| (i + base, j + base))) {
        refuse!(
            BadArgument,
            "entries ({i}, {j}) and ({k}, {l}) lie on both sides of the diagonal, expected one triangle; \
             drop SADDLE_SYMMETRIC if the whole matrix is stored"
        );
    }
    Ok(())
}

/// Builds a matrix from the checked position of each value, in any order. A value without a position is left out.
pub fn assemble(
    (rows, cols): (usize, usize),
    positions: impl Iterator<Item = Option<(usize, usize)>> + Clone,
    values: &[f64],
    numbering: Numbering,
    mirrored: bool,
) -> Result<Imported> {
    let mut matrix = pattern(rows, cols, positions.clone().flatten(), mirrored);
    require_slots_for(matrix.nnz())?;
    let mut slots = memory::with_capacity(values.len());
    positions.for_each(|position| {
        slots.push(position.map_or(NOWHERE, |(i, j)| {
            let (i, j) = if mirrored && i < j { (j, i) } else { (i, j) };
            let row = &matrix.idx[matrix.ptr[i]..matrix.ptr[i + 1]];
            (matrix.ptr[i] + row.partition_point(|&col| (col as usize) < j)) as u32
        }));
    });
    let layout = Layout { numbering, slots: Some(slots), mirrored, upper_values: None };
    matrix.val = layout.place(&matrix, values)?;
    Ok(Imported { matrix, layout })
}

fn require_slots_for(entries: usize) -> Result<()> {
    if entries >= NOWHERE as usize {
        refuse!(BadArgument, "{entries} entries, expected fewer than 2^32 unless they come as sorted rows");
    }
    Ok(())
}

/// Builds a matrix from compressed columns. The conversions of sprs would abort where memory runs out, and keep no map.
pub fn from_sorted_columns(columns: CsMatViewI<f64, u32, usize>, numbering: Numbering) -> Result<Imported> {
    require_slots_for(columns.nnz())?;
    let mut lengths = memory::zeros(columns.rows() + 1);
    for &i in columns.indices() {
        lengths[i as usize + 1] += 1;
    }
    let ptr = running_sums(lengths);
    let mut next = memory::copied(&ptr);
    let mut idx = memory::zeros(columns.nnz());
    let mut slots = memory::with_capacity(columns.nnz());
    for (j, column) in (0..).zip(columns.outer_iterator()) {
        for &i in column.indices() {
            let slot = &mut next[i as usize];
            idx[*slot] = j;
            slots.push(*slot as u32);
            *slot += 1;
        }
    }
    let layout = Layout { slots: Some(slots), ..Layout::in_order(numbering) };
    let mut matrix = Csr::new(columns.cols(), ptr, idx, Vec::new());
    matrix.val = layout.place(&matrix, columns.data())?;
    Ok(Imported { matrix, layout })
}

/// Builds a symmetric matrix from the sorted rows of its upper triangle.
pub fn mirror_upper_rows(ptr: &[usize], idx: &[u32], values: &[f64], numbering: Numbering) -> Result<Imported> {
    let rows = ptr.len() - 1;
    let mut starts: Vec<usize> = memory::zeros(rows + 1);
    for i in 0..rows {
        starts[i + 1] += ptr[i + 1] - ptr[i];
        for &j in idx[ptr[i]..ptr[i + 1]].iter().filter(|&&j| j as usize != i) {
            starts[j as usize + 1] += 1;
        }
    }
    (0..rows).for_each(|i| starts[i + 1] += starts[i]);
    let (mut next, mut columns) = (memory::copied(&starts), memory::zeros(starts[rows]));
    for i in 0..rows {
        let upper = &idx[ptr[i]..ptr[i + 1]];
        columns[starts[i + 1] - upper.len()..starts[i + 1]].copy_from_slice(upper);
        for &j in upper.iter().filter(|&&j| j as usize != i) {
            columns[next[j as usize]] = i as u32;
            next[j as usize] += 1;
        }
    }
    let layout = Layout { upper_values: Some(idx.len()), ..Layout::in_order(numbering) };
    let mut matrix = Csr::new(rows, starts, columns, Vec::new());
    matrix.val = layout.place(&matrix, values)?;
    Ok(Imported { matrix, layout })
}

/// The distinct positions by rows, with no values yet.
fn pattern(rows: usize, cols: usize, positions: impl Iterator<Item = (usize, usize)> + Clone, mirrored: bool) -> Csr {
    let mut ptr: Vec<usize> = memory::zeros(rows + 1);
    positions.clone().for_each(|(i, j)| {
        ptr[i + 1] += 1;
        if mirrored && i != j {
            ptr[j + 1] += 1;
        }
    });
    (0..rows).for_each(|i| ptr[i + 1] += ptr[i]);

    let mut end = memory::copied(&ptr);
    let mut idx: Vec<u32> = memory::zeros(ptr[rows]);
    let mut append = |i: usize, j: usize| {
        idx[end[i]] = j as u32;
        end[i] += 1;
    };
    positions.for_each(|(i, j)| {
        append(i, j);
        if mirrored && i != j {
            append(j, i);
        }
    });

    let (mut start, mut kept) = (0, 0);
    for i in 0..rows {
        idx[start..end[i]].sort_unstable();
        for k in start..end[i] {
            if kept == ptr[i] || idx[k] != idx[kept - 1] {
                idx[kept] = idx[k];
                kept += 1;
            }
        }
        (start, ptr[i + 1]) = (end[i], kept);
    }
    let idx = if kept < idx.len() { memory::copied(&idx[..kept]) } else { idx };
    Csr::new(cols, ptr, idx, Vec::new())
}
