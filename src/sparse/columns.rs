//! The caller's dense, column-major arrays.

use super::import::require_len;
use crate::error::{Result, refuse};

/// The items spanned by `count` columns of `rows` that lie `ld` apart. The array is called `name`, and `ld` `ld{name}`.
pub fn extent(name: &str, rows: usize, count: usize, ld: usize) -> Result<usize> {
    if ld < rows {
        refuse!(BadArgument, "ld{name} = {ld}, expected at least the {rows} rows");
    }
    let Some(gaps) = count.checked_sub(1).filter(|_| rows > 0) else { return Ok(0) };
    match gaps.checked_mul(ld).and_then(|start| start.checked_add(rows)) {
        Some(len) if len <= isize::MAX as usize / size_of::<f64>() => Ok(len),
        _ => refuse!(BadArgument, "{count} columns of {name} with ld{name} = {ld} exceed the address space"),
    }
}

/// Checks an array as [`extent`] does, and lists its columns. There are none if `rows` is 0.
pub fn split<'a>(
    name: &str,
    rows: usize,
    count: usize,
    items: &'a [f64],
    ld: usize,
) -> Result<impl Iterator<Item = &'a [f64]> + Clone + use<'a>> {
    Ok(require_len(name, items, extent(name, rows, count, ld)?)?.chunks(ld.max(1)).map(move |column| &column[..rows]))
}

/// Like [`split`], for an array that is written.
pub fn split_mut<'a>(
    name: &str,
    rows: usize,
    count: usize,
    items: &'a mut [f64],
    ld: usize,
) -> Result<impl Iterator<Item = &'a mut [f64]> + use<'a>> {
    let len = require_len(name, items, extent(name, rows, count, ld)?)?.len();
    Ok(items[..len].chunks_mut(ld.max(1)).map(move |column| &mut column[..rows]))
}
