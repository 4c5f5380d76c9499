//! Compressed rows and compressed columns.

use sprs::CsMatViewI;

use super::layout::{assemble, from_sorted_columns, mirror_upper_rows, one_triangle};
use super::{Flags, Imported, Index, Layout, Numbering, require_len};
use crate::error::Result;
use crate::runtime::{memory, parallel};
use crate::sparse::Csr;
use crate::sparse::csr::GRAIN;

/// What the caller calls the pointers, the indices and one line of the matrix.
type Names = [&'static str; 3];

/// Pointers and indices, counted from 0. The pointers are checked, and every index out of range has become `limit`.
struct CompressedLines {
    ptr: Vec<usize>,
    idx: Vec<u32>,
    limit: usize,
}

impl CompressedLines {
    /// Copies `count` lines with indices among `limit`.
    fn read<P: Index, I: Index>(
        [ptr_name, idx_name, _]: Names,
        (count, limit): (usize, usize),
        pointers: &[P],
        indices: &[I],
        numbering: Numbering,
    ) -> Result<Self> {
        let indices = require_len(idx_name, indices, numbering.span(ptr_name, pointers, count)?)?;
        memory::expect_rows(count.max(limit));
        let ptr = memory::collect(pointers[..=count].iter().map(|&start| numbering.offset(start)));
        let mut idx = memory::zeros::<u32>(indices.len());
        parallel::chunks_mut(&mut idx, GRAIN, |start, chunk| {
            for (copy, &index) in chunk.iter_mut().zip(&indices[start..]) {
                *copy = numbering.offset(index).min(limit) as u32;
            }
        });
        Ok(Self { ptr, idx, limit })
    }

    /// Whether each line's indices are in range and rise strictly.
    fn is_sorted(&self) -> bool {
        parallel::all(self.ptr.len() - 1, |line| {
            let indices = &self.idx[self.ptr[line]..self.ptr[line + 1]];
            let rises = indices.windows(2).fold(true, |rises, pair| rises & (pair[0] < pair[1]));
            rises && indices.last() != Some(&(self.limit as u32))
        })
    }

    /// Names the first of the caller's `indices` that is out of range.
    fn check_range(&self, [_, idx_name, line_name]: Names, indices: &[impl Index], numbering: Numbering) -> Result<()> {
        let Some(k) = self.idx.iter().position(|&index| index == self.limit as u32) else { return Ok(()) };
        let line = self.ptr.partition_point(|&start| start <= k) - 1;
        let place = format!(" in {line_name} {}", line + numbering.base);
        Err(numbering.out_of_range(idx_name, k, indices[k], &place, self.limit))
    }

    /// For sorted lines.
    fn is_upper_triangle(&self) -> bool {
        let starts_in_time = |(line, span): (usize, &[usize])| span[0] == span[1] || self.idx[span[0]] as usize >= line;
        self.ptr.windows(2).enumerate().all(starts_in_time)
    }

    /// The line and index of each value.
    fn positions(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        let lines = self.ptr.windows(2).enumerate();
        lines.flat_map(|(line, span)| self.idx[span[0]..span[1]].iter().map(move |&index| (line, index as usize)))
    }
}

/// Imports a matrix whose positions are known to be in range.
pub(super) fn scattered(
    shape: (usize, usize),
    positions: impl Iterator<Item = (usize, usize)> + Clone,
    values: &[f64],
    flags: Flags,
) -> Result<Imported> {
    let symmetric = flags.has(Flags::SYMMETRIC);
    if symmetric {
        one_triangle(positions.clone(), flags.numbering())?;
    }
    assemble(shape, positions.map(Some), values, flags.numbering(), symmetric)
}

/// Imports compressed rows. Sorted rows without duplicates are only copied, and need no map for later values.
pub fn from_csr<P: Index, I: Index>(
    (rows, cols): (usize, usize),
    row_ptr: &[P],
    col_idx: &[I],
    values: &[f64],
    flags: Flags,
) -> Result<Imported> {
    let numbering = flags.check(rows, cols)?;
    let names = ["row_ptr", "col_idx", "row"];
    let lines = CompressedLines::read(names, (rows, cols), row_ptr, col_idx, numbering)?;
    let is_sorted = lines.is_sorted();
    if !is_sorted {
        lines.check_range(names, col_idx, numbering)?;
    }
    let values = require_len("values", values, lines.idx.len())?;
    if flags.has(Flags::SYMMETRIC) && is_sorted && lines.is_upper_triangle() {
        return mirror_upper_rows(&lines.ptr, &lines.idx, values, numbering);
    }
    if !is_sorted || flags.has(Flags::SYMMETRIC) {
        return scattered((rows, cols), lines.positions(), values, flags);
    }
    let (mut matrix, layout) = (Csr::new(cols, lines.ptr, lines.idx, Vec::new()), Layout::in_order(numbering));
    matrix.val = layout.place(&matrix, values)?;
    Ok(Imported { matrix, layout })
}

/// Imports compressed columns. Those that sprs accepts, which are sorted and without duplicates, only need transposing.
pub fn from_csc<P: Index, I: Index>(
    (rows, cols): (usize, usize),
    col_ptr: &[P],
    row_idx: &[I],
    values: &[f64],
    flags: Flags,
) -> Result<Imported> {
    let numbering = flags.check(rows, cols)?;
    let names = ["col_ptr", "row_idx", "column"];
    let lines = CompressedLines::read(names, (cols, rows), col_ptr, row_idx, numbering)?;
    if let Some(values) = values.get(..lines.idx.len()).filter(|_| !flags.has(Flags::SYMMETRIC))
        && let Ok(columns) = CsMatViewI::try_new_csc((rows, cols), &lines.ptr[..], &lines.idx[..], values)
    {
        return from_sorted_columns(columns, numbering);
    }
    lines.check_range(names, row_idx, numbering)?;
    let values = require_len("values", values, lines.idx.len())?;
    scattered((rows, cols), lines.positions().map(|(j, i)| (i, j)), values, flags)
}
