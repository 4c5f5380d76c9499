//! The host's functions as closures.

use std::ffi::c_void;

use crate::error::{Error, Result, refuse};
use crate::runtime::guest;

/// Sets y = F x for `nrhs` columns of `rows` values each, with no padding between them.
pub type saddle_apply_fn =
    Option<unsafe extern "C" fn(context: *mut c_void, rows: i64, nrhs: i64, x: *const f64, y: *mut f64) -> i32>;

/// Hears of each step, with an estimate of the worst column's relative residual.
pub type saddle_monitor_fn = Option<unsafe extern "C" fn(context: *mut c_void, step: i64, residual: f64) -> i32>;

/// Calls the host with its context, which is kept as a number because only the host may look behind it.
fn call(name: &str, context: usize, function: impl FnOnce(*mut c_void) -> i32) -> Result<()> {
    match guest::in_host(|| function(context as *mut c_void)) {
        0 => Ok(()),
        1.. => Err(Error::stop()),
        code => Err(Error::callback(format!("the {name} callback failed, returning {code}"))),
    }
}

#[expect(clippy::type_complexity, reason = "a closure's type cannot be given a name")]
pub unsafe fn operator(
    name: &'static str,
    rows: usize,
    function: saddle_apply_fn,
    context: *mut c_void,
) -> Result<impl Fn(usize, &[f64], &mut [f64]) -> Result<()> + Send + Sync + 'static> {
    let (Some(function), context) = (function, context as usize) else { refuse!(BadArgument, "{name} is null") };
    Ok(move |nrhs: usize, x: &[f64], y: &mut [f64]| {
        let (x, y) = (&x[..rows * nrhs], &mut y[..rows * nrhs]);
        // SAFETY: both arrays have the length that the host is told, and it keeps its function valid.
        call(name, context, |context| unsafe {
            function(context, rows as i64, nrhs as i64, x.as_ptr(), y.as_mut_ptr())
        })
    })
}

pub unsafe fn watcher(
    function: saddle_monitor_fn,
    context: *mut c_void,
) -> Option<impl FnMut(usize, f64) -> Result<()> + Send + 'static> {
    let (function, context) = (function?, context as usize);
    // SAFETY: the host keeps its function valid.
    Some(move |step, residual| call("monitor", context, |context| unsafe { function(context, step as i64, residual) }))
}
