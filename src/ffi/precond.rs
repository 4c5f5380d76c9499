//! The preconditioner handle.

use std::ffi::{c_char, c_void};

use super::callback::{operator, saddle_apply_fn};
use super::guard::guard;
use super::matrix::{create_from, saddle_matrix};
use super::pointers::{Transfer, create, free, handle};
use super::status::saddle_status;
use crate::Precond;
use crate::sparse::import::dimension;

/// A preconditioner, for a solver of this library or for the caller's own iteration.
pub struct saddle_precond(pub Precond);

/// Makes the preconditioner that the `precond` options describe.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_precond_create(
    k: *const saddle_matrix,
    options: *const c_char,
    out: *mut *mut saddle_precond,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe { create_from(k, options, out, |k, options| Precond::new(k, options).map(saddle_precond)) }
}

/// Wraps the caller's own preconditioner: `apply` sets y to an approximation of the solution of K y = x.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_precond_from_callback(
    rows: i64,
    apply: saddle_apply_fn,
    context: *mut c_void,
    out: *mut *mut saddle_precond,
) -> saddle_status {
    // SAFETY: the header's contract.
    unsafe {
        create(out, || {
            let rows = dimension("rows", rows)?;
            Ok(saddle_precond(Precond::from_callback(rows, operator("apply", rows, apply, context)?)))
        })
    }
}

/// Solves P Z = R. `r` and `z` may be the same array.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_precond_apply(
    p: *mut saddle_precond,
    nrhs: i64,
    r: *const f64,
    ldr: i64,
    z: *mut f64,
    ldz: i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let p = &handle("p", p)?.0;
        let Transfer { nrhs, input, output, ld } =
            p.together(|| Transfer::new(nrhs, ("r", p.rows(), r, ldr), ("z", p.rows(), z, ldz)))?;
        match input {
            Some((r, ldr)) => p.apply(nrhs, &r, ldr, output, ld),
            None => p.apply_in_place(nrhs, output, ld),
        }
    })
}

/// Frees the handle. Solvers that were given it go on working.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_precond_free(p: *mut saddle_precond) {
    // SAFETY: the header's contract.
    unsafe { free(p) }
}
