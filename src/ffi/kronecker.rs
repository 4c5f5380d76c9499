//! Kronecker and stochastic Galerkin systems.

use std::ffi::c_char;

use super::guard::{attempt, set_last_error};
use super::matrix::{matrix, saddle_matrix};
use super::pointers::{Transfer, array, array_mut, count, text};
use super::status::saddle_status;
use crate::error::{Result, Status};
use crate::runtime::memory;

/// Solves sum_i K_i X G_i' = B, which is (sum_i kron(G_i, K_i)) vec(X) = vec(B), without forming that matrix.
///
/// `g` and `k` hold `terms` square matrices each, those of the mean first. B and X have a row for each row of K_i and a
/// column for each row of G_i. The options under `precond` choose the preconditioner of the first K. `iterations` may
/// be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn saddle_solve_kronecker(
    terms: i64,
    g: *const *mut saddle_matrix,
    k: *const *mut saddle_matrix,
    options: *const c_char,
    b: *const f64,
    ldb: i64,
    x: *mut f64,
    ldx: i64,
    iterations: *mut i64,
) -> saddle_status {
    // SAFETY: the header's contract.
    let work = || unsafe {
        let terms = count("terms", terms)?;
        let list = |name, handles: *const *mut saddle_matrix| -> Result<Vec<_>> {
            array(name, handles, terms)?.iter().map(|&h| matrix(name, h)).collect()
        };
        let (g, k) = (list("g", g)?, list("k", k)?);
        let (n, s) = k.first().zip(g.first()).map_or((0, 0), |(k, g)| (k.rows(), g.rows()));
        let Transfer { input, output, ld, .. } = Transfer::new(s as i64, ("b", n, b, ldb), ("x", n, x, ldx))?;
        let (b, ldb) = input.unwrap_or_else(|| (memory::copied(output).into(), ld));
        let pairs: Vec<_> = g.iter().zip(&k).collect();
        let (status, steps) = crate::solve_kronecker(&pairs, text("options", options)?, &b, ldb, output, ld)?;
        array_mut("iterations", iterations, usize::from(!iterations.is_null()))?.fill(steps as i64);
        if status != Status::Ok {
            set_last_error(&format!("the Kronecker system ended with \"{status}\" after {steps} steps"));
        }
        Ok(status)
    };
    attempt(work).map_or_else(Status::code, Status::code)
}
