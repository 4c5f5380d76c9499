//! Matrix Market files.

use std::ffi::c_char;

use super::guard::guard;
use super::matrix::{create_matrix, matrix, saddle_matrix};
use super::pointers::{self, array_mut, columns, columns_mut, count};
use super::status::saddle_status;
use crate::Matrix;

/// Reads a real, integer or pattern Matrix Market file, which may be compressed with gzip.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_read(path: *const c_char, out: *mut *mut saddle_matrix) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_matrix(out, || Matrix::read(pointers::path(path)?)) }
}

/// Writes a Matrix Market file that reads back bit for bit, compressed if the name ends in ".gz".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_write(k: *const saddle_matrix, path: *const c_char) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe { matrix("k", k)?.write(pointers::path(path)?) })
}

/// Checks a whole Matrix Market file and gives its shape, so that the caller can make room for `saddle_array_read`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_array_shape(path: *const c_char, rows: *mut i64, cols: *mut i64) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let shape = crate::array_shape(pointers::path(path)?)?;
        array_mut("rows", rows, 1)?[0] = shape.0 as i64;
        array_mut("cols", cols, 1)?[0] = shape.1 as i64;
        Ok(())
    })
}

/// Reads a `rows` x `cols` Matrix Market file, dense or sparse, into `x`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_array_read(
    path: *const c_char,
    rows: i64,
    cols: i64,
    x: *mut f64,
    ldx: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let (rows, cols) = (count("rows", rows)?, count("cols", cols)?);
        let (x, ldx) = columns_mut("x", rows, cols, x, ldx)?;
        crate::read_array(pointers::path(path)?, rows, cols, x, ldx)
    })
}

/// Writes `x` as a dense Matrix Market file, as `saddle_matrix_write` does a sparse one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_array_write(
    path: *const c_char,
    rows: i64,
    cols: i64,
    x: *const f64,
    ldx: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let (rows, cols) = (count("rows", rows)?, count("cols", cols)?);
        let (x, ldx) = columns("x", rows, cols, x, ldx)?;
        crate::write_array(pointers::path(path)?, rows, cols, x, ldx)
    })
}
