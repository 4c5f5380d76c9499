//! Compressed rows and compressed columns.

use super::layout::{assemble, mirror_upper_rows, one_triangle};
use super::{Flags, Imported, Index, Layout, Numbering, require_len};
use crate::error::Result;
use crate::runtime::memory;
use crate::sparse::Csr;

/// What the caller calls the pointers, the indices and one line of the matrix.
type Names = [&'static str; 3];

/// Checked pointers and indices, counted from 0.
struct CompressedLines {
    ptr: Vec<usize>,
    idx: Vec<u32>,
    /// Each line's indices rise strictly.
    sorted: bool,
}

impl CompressedLines {
    /// Checks and copies `count` lines with indices among `limit`, in one pass.
    fn read<P: Index, I: Index>(
        [ptr_name, idx_name, line_name]: Names,
        (count, limit): (usize, usize),
        pointers: &[P],
        indices: &[I],
        numbering: Numbering,
    ) -> Result<Self> {
        let indices = require_len(idx_name, indices, numbering.span(ptr_name, pointers, count)?)?;
        memory::expect_rows(count.max(limit));
        let ptr = memory::collect(pointers[..=count].iter().map(|&start| numbering.offset(start)));
        let mut idx: Vec<u32> = memory::with_capacity(indices.len());
        let mut sorted = true;
        for line in 0..count {
            let start = ptr[line];
            // Every index out of range becomes `limit`.
            idx.extend(indices[start..ptr[line + 1]].iter().map(|&index| numbering.offset(index).min(limit) as u32));
            let copy = &idx[start..];
            sorted = sorted && copy.windows(2).fold(true, |rising, pair| rising & (pair[0] < pair[1]));
            let largest = if sorted { copy.last() } else { copy.iter().max() };
            if largest == Some(&(limit as u32)) {
                let k = start + copy.iter().take_while(|&&index| index != limit as u32).count();
                let place = format!(" in {line_name} {}", line + numbering.base);
                return Err(numbering.out_of_range(idx_name, k, indices[k], &place, limit));
            }
        }
        Ok(Self { ptr, idx, sorted })
    }

    fn is_sorted_upper_triangle(&self) -> bool {
        let starts_in_time = |(line, span): (usize, &[usize])| span[0] == span[1] || self.idx[span[0]] as usize >= line;
        self.sorted && self.ptr.windows(2).enumerate().all(starts_in_time)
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
    let lines = CompressedLines::read(["row_ptr", "col_idx", "row"], (rows, cols), row_ptr, col_idx, numbering)?;
    let values = require_len("values", values, lines.idx.len())?;
    if flags.has(Flags::SYMMETRIC) && lines.is_sorted_upper_triangle() {
        return mirror_upper_rows(&lines.ptr, &lines.idx, values, numbering);
    }
    if !lines.sorted || flags.has(Flags::SYMMETRIC) {
        return scattered((rows, cols), lines.positions(), values, flags);
    }
    let (mut matrix, layout) = (Csr::new(cols, lines.ptr, lines.idx, Vec::new()), Layout::in_order(numbering));
    matrix.val = layout.place(&matrix, values)?;
    Ok(Imported { matrix, layout })
}

/// Imports compressed columns.
pub fn from_csc<P: Index, I: Index>(
    (rows, cols): (usize, usize),
    col_ptr: &[P],
    row_idx: &[I],
    values: &[f64],
    flags: Flags,
) -> Result<Imported> {
    let lines = CompressedLines::read(
        ["col_ptr", "row_idx", "column"],
        (cols, rows),
        col_ptr,
        row_idx,
        flags.check(rows, cols)?,
    )?;
    let values = require_len("values", values, lines.idx.len())?;
    scattered((rows, cols), lines.positions().map(|(j, i)| (i, j)), values, flags)
}
