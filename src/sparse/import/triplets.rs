//! Coordinate triplets.

use super::compressed::scattered;
use super::{Flags, Imported, Index, require_len};
use crate::error::Result;
use crate::runtime::memory;

/// Imports one entry for each of `values`, summing duplicates.
pub fn from_coo<I: Index>(
    (rows, cols): (usize, usize),
    row_idx: &[I],
    col_idx: &[I],
    values: &[f64],
    flags: Flags,
) -> Result<Imported> {
    let numbering = flags.check(rows, cols)?;
    for (name, indices, limit) in [("row_idx", row_idx, rows), ("col_idx", col_idx, cols)] {
        if let Some(k) = require_len(name, indices, values.len())?.iter().position(|&i| numbering.offset(i) >= limit) {
            return Err(numbering.out_of_range(name, k, indices[k], "", limit));
        }
    }
    memory::expect_rows(rows.max(cols));
    let positions = row_idx[..values.len()].iter().zip(col_idx);
    scattered((rows, cols), positions.map(|(&i, &j)| (numbering.offset(i), numbering.offset(j))), values, flags)
}
