//! Matrices from the caller's arrays, with 32- and 64-bit indices.

use super::matrix::{create_matrix, saddle_matrix};
use super::pointers::{array, count, create_together};
use super::status::saddle_status;
use crate::error::Result;
use crate::runtime::Ranks;
use crate::sparse::import::{dimension, element_values};
use crate::{Flags, Index, Matrix};

/// The pointers of `lines` rows, columns or elements, and the indices that they span. Each array comes with its name.
unsafe fn compressed<'a, I: Index>(
    lines: usize,
    pointers: (&str, *const I),
    indices: (&str, *const I),
    flags: Flags,
) -> Result<(&'a [I], &'a [I])> {
    // SAFETY: the header's contract. The pointers are checked before they give the length of the indices.
    unsafe {
        let starts = array(pointers.0, pointers.1, lines + 1)?;
        Ok((starts, array(indices.0, indices.1, flags.numbering().span(pointers.0, starts, lines)?)?))
    }
}

pub unsafe fn csr<I: Index>(
    rows: I,
    cols: I,
    row_ptr: *const I,
    col_idx: *const I,
    values: *const f64,
    flags: i32,
) -> Result<Matrix> {
    let (rows, cols, flags) = (dimension("rows", rows)?, dimension("cols", cols)?, Flags::from_bits(flags));
    // SAFETY: the header's contract.
    unsafe {
        let (row_ptr, col_idx) = compressed(rows, ("row_ptr", row_ptr), ("col_idx", col_idx), flags)?;
        Matrix::from_csr(rows, cols, row_ptr, col_idx, array("values", values, col_idx.len())?, flags)
    }
}

unsafe fn csc<I: Index>(
    rows: I,
    cols: I,
    col_ptr: *const I,
    row_idx: *const I,
    values: *const f64,
    flags: i32,
) -> Result<Matrix> {
    let (rows, cols, flags) = (dimension("rows", rows)?, dimension("cols", cols)?, Flags::from_bits(flags));
    // SAFETY: the header's contract.
    unsafe {
        let (col_ptr, row_idx) = compressed(cols, ("col_ptr", col_ptr), ("row_idx", row_idx), flags)?;
        Matrix::from_csc(rows, cols, col_ptr, row_idx, array("values", values, row_idx.len())?, flags)
    }
}

unsafe fn coo<I: Index>(
    (rows, cols): (I, I),
    entries: i64,
    row_idx: *const I,
    col_idx: *const I,
    values: *const f64,
    flags: i32,
) -> Result<Matrix> {
    let (rows, cols, entries) = (dimension("rows", rows)?, dimension("cols", cols)?, count("entries", entries)?);
    // SAFETY: the header's contract.
    unsafe {
        let (row_idx, col_idx) = (array("row_idx", row_idx, entries)?, array("col_idx", col_idx, entries)?);
        Matrix::from_coo(rows, cols, row_idx, col_idx, array("values", values, entries)?, Flags::from_bits(flags))
    }
}

unsafe fn summed<I: Index>(
    rows: I,
    elements: I,
    element_ptr: *const I,
    unknowns: *const I,
    values: *const f64,
    flags: i32,
) -> Result<Matrix> {
    let (rows, elements, flags) = (dimension("rows", rows)?, dimension("elements", elements)?, Flags::from_bits(flags));
    // SAFETY: the header's contract.
    unsafe {
        let (starts, unknowns) = compressed(elements, ("element_ptr", element_ptr), ("unknowns", unknowns), flags)?;
        Matrix::from_elements(rows, starts, unknowns, array("values", values, element_values(starts, flags))?, flags)
    }
}

/// Copies compressed sparse rows. `row_ptr` has `rows + 1` items.
///
/// Rows may be unsorted, duplicates are summed, stored zeros keep their places, and the diagonal need not be stored.
/// `flags` is 0, or any of SADDLE_ONE_BASED and SADDLE_SYMMETRIC.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_csr(
    rows: i32,
    cols: i32,
    row_ptr: *const i32,
    col_idx: *const i32,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || csr(rows, cols, row_ptr, col_idx, values, flags)) }
}

/// `saddle_matrix_from_csr` with 64-bit indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_csr64(
    rows: i64,
    cols: i64,
    row_ptr: *const i64,
    col_idx: *const i64,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || csr(rows, cols, row_ptr, col_idx, values, flags)) }
}

/// Copies this rank's rows of a square matrix that is spread over MPI ranks. It needs libsaddle_mpi.
///
/// Every rank of the communicator calls it. From C, pass `MPI_Comm_c2f(comm)`. Ranks own consecutive rows in rank
/// order, and may own none. `row_ptr` has `local_rows + 1` items and counts this rank's entries; `global_col` counts the
/// rows of all ranks. `flags` is as for `saddle_matrix_from_csr`. Later calls take this rank's rows of every array, and
/// those that change the matrix or compute with it are collective too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_csr_mpi(
    fortran_comm: i32,
    local_rows: i64,
    row_ptr: *const i64,
    global_col: *const i64,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe {
        create_together(out, |room| {
            let (ranks, flags) = (Ranks::from_fortran(fortran_comm)?, Flags::from_bits(flags));
            let base = flags.numbering().base as i64;
            let (rows, arrays) = ranks.together(|| {
                let rows = room.and(dimension("local_rows", local_rows))?;
                // A rank without rows need not have any array.
                let row_ptr = if rows == 0 { &raw const base } else { row_ptr };
                let (row_ptr, global_col) = compressed(rows, ("row_ptr", row_ptr), ("global_col", global_col), flags)?;
                Ok((rows, (row_ptr, global_col, array("values", values, global_col.len())?)))
            })?;
            Matrix::from_csr_on(ranks, rows, arrays, flags).map(saddle_matrix)
        })
    }
}

/// Copies compressed sparse columns, as `saddle_matrix_from_csr` does rows. `col_ptr` has `cols + 1` items.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_csc(
    rows: i32,
    cols: i32,
    col_ptr: *const i32,
    row_idx: *const i32,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || csc(rows, cols, col_ptr, row_idx, values, flags)) }
}

/// `saddle_matrix_from_csc` with 64-bit indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_csc64(
    rows: i64,
    cols: i64,
    col_ptr: *const i64,
    row_idx: *const i64,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || csc(rows, cols, col_ptr, row_idx, values, flags)) }
}

/// Copies `entries` triplets in any order, summing duplicates. `flags` is as for `saddle_matrix_from_csr`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_coo(
    rows: i32,
    cols: i32,
    entries: i64,
    row_idx: *const i32,
    col_idx: *const i32,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || coo((rows, cols), entries, row_idx, col_idx, values, flags)) }
}

/// `saddle_matrix_from_coo` with 64-bit indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_coo64(
    rows: i64,
    cols: i64,
    entries: i64,
    row_idx: *const i64,
    col_idx: *const i64,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || coo((rows, cols), entries, row_idx, col_idx, values, flags)) }
}

/// Sums dense element matrices into a square matrix.
///
/// `element_ptr` has `elements + 1` items, and says where each element's row numbers start in `unknowns`. `values`
/// holds the element matrices one after another, each column by column, or row by row with SADDLE_ROW_MAJOR. With
/// SADDLE_SYMMETRIC each column, or row, is stored from its diagonal on. SADDLE_ONE_BASED and SADDLE_SKIP_FIXED apply.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_elements(
    rows: i32,
    elements: i32,
    element_ptr: *const i32,
    unknowns: *const i32,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || summed(rows, elements, element_ptr, unknowns, values, flags)) }
}

/// `saddle_matrix_from_elements` with 64-bit indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_elements64(
    rows: i64,
    elements: i64,
    element_ptr: *const i64,
    unknowns: *const i64,
    values: *const f64,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || summed(rows, elements, element_ptr, unknowns, values, flags)) }
}
