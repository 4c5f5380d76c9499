//! The matrix handle.

use std::ffi::{c_char, c_void};

use super::callback::{operator, saddle_apply_fn};
use super::guard::{guard, guard_count};
use super::pointers::{self, Transfer, array, columns, create, create_together, free, handle, text};
use super::status::saddle_status;
use crate::Matrix;
use crate::error::Result;
use crate::runtime::memory;
use crate::sparse::import::dimension;

/// A sparse matrix, with what the caller knows about it. Several threads may use one at once.
pub struct saddle_matrix(pub Matrix);

pub unsafe fn matrix(name: &str, k: *const saddle_matrix) -> Result<Matrix> {
    // SAFETY: passed on.
    Ok(unsafe { handle(name, k) }?.0.clone())
}

pub unsafe fn create_matrix(out: *mut *mut saddle_matrix, make: impl FnOnce() -> Result<Matrix>) -> saddle_status {
    // SAFETY: passed on.
    unsafe { create(out, || make().map(saddle_matrix)) }
}

/// The whole of an entry point that makes a handle from a matrix and options.
pub unsafe fn create_from<T>(
    k: *const saddle_matrix,
    options: *const c_char,
    out: *mut *mut T,
    make: impl FnOnce(&Matrix, &str) -> Result<T>,
) -> saddle_status {
    // SAFETY: passed on.
    unsafe {
        create_together(out, |room| {
            let k = matrix("k", k)?;
            make(&k, k.ranks().together(|| room.and_then(|()| text("options", options)))?)
        })
    }
}

/// Builds [A B'; sign*B -sign*C], with `sign` 1 or -1, and sets its fields.
///
/// A is n x n and may be a callback matrix, B is m x n, and C is m x m or null. For a stabilised problem C is positive
/// semidefinite with either sign. The blocks stay linked: new values in them reach this matrix.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_blocks(
    a: *const saddle_matrix,
    b: *const saddle_matrix,
    c: *const saddle_matrix,
    sign: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe {
        create_matrix(out, || {
            let c = if c.is_null() { None } else { Some(matrix("c", c)?) };
            Matrix::from_blocks(&matrix("a", a)?, &matrix("b", b)?, c.as_ref(), sign)
        })
    }
}

/// Builds the double saddle point matrix [A B' 0; sign*B 0 sign*C'; 0 C 0], with `sign` 1 or -1, and sets its fields.
///
/// A is n x n and may be a callback matrix, B is m x n, and C is l x m. The blocks stay linked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_double_blocks(
    a: *const saddle_matrix,
    b: *const saddle_matrix,
    c: *const saddle_matrix,
    sign: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe {
        create_matrix(out, || Matrix::from_double_blocks(&matrix("a", a)?, &matrix("b", b)?, &matrix("c", c)?, sign))
    }
}

/// A square matrix known only through `multiply`. `flags` is SADDLE_SYMMETRIC if it is symmetric, else 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_from_callback(
    rows: i64,
    multiply: saddle_apply_fn,
    context: *mut c_void,
    flags: i32,
    out: *mut *mut saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe {
        create_matrix(out, || {
            let (rows, flags) = (dimension("rows", rows)?, crate::Flags::from_bits(flags));
            flags.allow_only(crate::Flags::SYMMETRIC)?;
            Matrix::from_callback(
                rows,
                flags == crate::Flags::SYMMETRIC,
                operator("multiply", rows, multiply, context)?,
            )
        })
    }
}

/// Replaces the values, laid out as at creation. The next solve uses them. A refused call changes nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_set_values(k: *mut saddle_matrix, values: *const f64) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let k = matrix("k", k)?;
        k.set_values(k.ranks().together(|| array("values", values, k.value_count()?))?)
    })
}

/// Says which field each row belongs to, in place of detection: 0 for the primary unknowns, 1 for the multipliers,
/// and 2 for the third field of a double saddle point system. The rows may come in any order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_set_fields(k: *mut saddle_matrix, field_of_row: *const i32) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { set_fields(k, field_of_row) }
}

/// `saddle_matrix_set_fields` with 64-bit integers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_set_fields64(k: *mut saddle_matrix, field_of_row: *const i64) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { set_fields(k, field_of_row) }
}

unsafe fn set_fields(k: *mut saddle_matrix, field_of_row: *const impl crate::Index) -> saddle_status {
    // SAFETY: passed on.
    guard(|| unsafe {
        let k = matrix("k", k)?;
        k.set_fields(k.ranks().together(|| array("field_of_row", field_of_row, k.rows()))?)
    })
}

/// Links a square matrix that preconditioners may use. New values in `other` are seen by the next solve.
///
/// The roles are "schur" (a positive stand-in for the Schur complement, such as the pressure mass matrix over the
/// viscosity), and "q", "g" and "lambda" (the matrices of those names in the methods that have them). The rows of
/// `other` are numbered in the order in which its field's unknowns appear in `k`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_attach(
    k: *mut saddle_matrix,
    role: *const c_char,
    other: *const saddle_matrix,
) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let k = matrix("k", k)?;
        let (role, other) = k.ranks().together(|| Ok((text("role", role)?, matrix("other", other)?)))?;
        k.attach(role, &other)
    })
}

/// Gives `count` vectors that `k` maps to zero, such as a constant pressure. They replace those given before.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_set_null_vectors(
    k: *mut saddle_matrix,
    count: i64,
    v: *const f64,
    ldv: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { set_vectors(Matrix::set_null_vectors, k, ("count", count), ("v", v), ldv) }
}

/// Gives multigrid `count` vectors of low energy in the (1,1) block, such as rigid body modes, each as long as `k`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_set_near_null_vectors(
    k: *mut saddle_matrix,
    count: i64,
    v: *const f64,
    ldv: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { set_vectors(Matrix::set_near_null_vectors, k, ("count", count), ("v", v), ldv) }
}

/// Says where the node of each row of `k` lies: `xyz` has 2 or 3 columns, each as long as `k`. Multigrid then keeps the
/// rotations of a solid. The rows of multipliers may have any finite numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_set_coordinates(
    k: *mut saddle_matrix,
    dimensions: i64,
    xyz: *const f64,
    ldxyz: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { set_vectors(Matrix::set_coordinates, k, ("dimensions", dimensions), ("xyz", xyz), ldxyz) }
}

unsafe fn set_vectors(
    set: fn(&Matrix, usize, &[f64], usize) -> Result<()>,
    k: *mut saddle_matrix,
    (count_name, count): (&str, i64),
    (name, v): (&str, *const f64),
    ldv: i64,
) -> saddle_status {
    // SAFETY: passed on.
    guard(|| unsafe {
        let k = matrix("k", k)?;
        let count = k.ranks().together(|| pointers::count(count_name, count))?;
        let (v, ldv) = k.ranks().together(|| columns(name, k.rows(), count, v, ldv))?;
        set(&k, count, v, ldv)
    })
}

/// The number of rows, or a negative status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_rows(k: *const saddle_matrix) -> i64 {
    // SAFETY: the header's contract.
    guard_count(|| Ok(unsafe { matrix("k", k) }?.rows()))
}

/// The number of columns, or a negative status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_cols(k: *const saddle_matrix) -> i64 {
    // SAFETY: the header's contract.
    guard_count(|| Ok(unsafe { matrix("k", k) }?.cols()))
}

/// Sets Y = K X, on the calling thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_multiply(
    k: *const saddle_matrix,
    nrhs: i64,
    x: *const f64,
    ldx: i64,
    y: *mut f64,
    ldy: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let k = matrix("k", k)?;
        let Transfer { nrhs, input, output, ld } =
            k.ranks().together(|| Transfer::new(nrhs, ("x", k.cols(), x, ldx), ("y", k.rows(), y, ldy)))?;
        let (x, ldx) = k.ranks().together(|| Ok(input.unwrap_or_else(|| (memory::copied(output).into(), ld))))?;
        k.multiply(nrhs, &x, ldx, output, ld)
    })
}

/// Frees the handle. Solvers and matrices that were made from it go on working.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_matrix_free(k: *mut saddle_matrix) {
    // SAFETY: the header's contract.
    unsafe { free(k) }
}
