//! The solve that needs no handles.

use std::ffi::c_char;

use super::guard::attempt;
use super::import::csr;
use super::pointers::text;
use super::solver::{Direction, solve};
use super::status::saddle_status;
use crate::error::{Result, Status};
use crate::{Matrix, Solver};

unsafe fn solve_once(
    import: impl FnOnce() -> Result<Matrix>,
    options: *const c_char,
    nrhs: i64,
    b: (*const f64, i64),
    x: (*mut f64, i64),
) -> saddle_status {
    // SAFETY: the header's contract.
    let work =
        || unsafe { solve(&mut Solver::new(&import()?, text("options", options)?)?, Direction::Plain, nrhs, b, x) };
    attempt(work).map_or_else(Status::code, Status::code)
}

/// Solves K X = B for a square K in compressed sparse rows, and keeps nothing.
///
/// The arguments are those of `saddle_matrix_from_csr`, `saddle_solver_create` and `saddle_solver_solve`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_solve_csr(
    rows: i32,
    row_ptr: *const i32,
    col_idx: *const i32,
    values: *const f64,
    flags: i32,
    options: *const c_char,
    nrhs: i64,
    b: *const f64,
    ldb: i64,
    x: *mut f64,
    ldx: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { solve_once(|| csr(rows, rows, row_ptr, col_idx, values, flags), options, nrhs, (b, ldb), (x, ldx)) }
}

/// `saddle_solve_csr` with 64-bit indices.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_solve_csr64(
    rows: i64,
    row_ptr: *const i64,
    col_idx: *const i64,
    values: *const f64,
    flags: i32,
    options: *const c_char,
    nrhs: i64,
    b: *const f64,
    ldb: i64,
    x: *mut f64,
    ldx: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { solve_once(|| csr(rows, rows, row_ptr, col_idx, values, flags), options, nrhs, (b, ldb), (x, ldx)) }
}
