//! Compressed rows that are spread over ranks, with global column numbers. Everything here is collective.

use super::{Flags, Imported, Layout, from_csr, require_len};
use crate::error::{Result, refuse};
use crate::runtime::{memory, world};
use crate::sparse::Csr;

/// The way from a rank's values to its rows.
pub struct Spread {
    pub layout: Layout,
    /// The pattern that the caller stores, if that is one triangle.
    triangle: Option<Csr>,
}

impl Spread {
    /// Imports this rank's rows of a square matrix.
    pub fn import(
        rows: usize,
        row_ptr: &[i64],
        global_col: &[i64],
        values: &[f64],
        flags: Flags,
    ) -> Result<(Csr, Self)> {
        world::same("flags", flags.bits().into())?;
        flags.allow_only(Flags::ONE_BASED | Flags::SYMMETRIC)?;
        let offsets = world::offsets(rows);
        let (first, order) = (offsets[world::rank()], offsets[world::size()]);
        let (Imported { matrix, layout }, ghosts) =
            world::agree(localise(first..first + rows as u64, order, (row_ptr, global_col, values), flags))?;
        let stored = Csr { cols: rows, ..matrix };
        let stored = if world::is_distributed() { stored.link_ghosts(&ghosts) } else { stored };
        if !flags.has(Flags::SYMMETRIC) {
            return Ok((stored, Self { layout, triangle: None }));
        }
        let id = |j: usize| if j < rows { first + j as u64 } else { ghosts[j - rows] };
        let has = |side| (0..rows).any(|i| stored.row(i).any(|(j, _)| id(j).cmp(&id(i)) == side));
        if world::any(has(std::cmp::Ordering::Less)) && world::any(has(std::cmp::Ordering::Greater)) {
            refuse!(
                BadArgument,
                "entries lie on both sides of the diagonal, expected the same triangle on every rank; \
                 drop SADDLE_SYMMETRIC if the whole matrix is stored"
            );
        }
        Ok((mirrored(&stored), Self { layout, triangle: Some(Csr { val: Vec::new(), ..stored }) }))
    }

    pub fn value_count(&self, matrix: &Csr) -> usize {
        self.layout.value_count(self.triangle.as_ref().unwrap_or(matrix))
    }

    /// The values of `matrix` that the caller's `values` stand for.
    pub fn place(&self, matrix: &Csr, values: &[f64]) -> Result<Vec<f64>> {
        let placed = world::agree(self.layout.place(self.triangle.as_ref().unwrap_or(matrix), values))?;
        Ok(match &self.triangle {
            Some(triangle) => mirrored(&triangle.with_values(placed)).val,
            None => placed,
        })
    }
}

fn mirrored(triangle: &Csr) -> Csr {
    triangle.plus(1.0, &triangle.filtered(|i, j, _| i != j).transpose())
}

/// The rows with the `owned` columns first and the ghosts after them, and the ghosts' global numbers, ascending.
fn localise(
    owned: std::ops::Range<u64>,
    order: u64,
    (row_ptr, global_col, values): (&[i64], &[i64], &[f64]),
    flags: Flags,
) -> Result<(Imported, Vec<u64>)> {
    let (rows, numbering) = ((owned.end - owned.start) as usize, flags.numbering());
    let global_col = require_len("global_col", global_col, numbering.span("row_ptr", row_ptr, rows)?)?;
    let ids = global_col.iter().map(|&index| numbering.offset(index) as u64);
    if let Some(k) = ids.clone().position(|id| id >= order) {
        let row = row_ptr[..rows].partition_point(|&start| numbering.offset(start) <= k) - 1 + numbering.base;
        let place = format!(" in local row {row}");
        return Err(numbering.out_of_range("global_col", k, global_col[k], &place, order as usize));
    }
    let mut ghosts = memory::collect(ids.clone().filter(|id| !owned.contains(id)));
    ghosts.sort_unstable();
    ghosts.dedup();
    let column = |id: u64| match owned.contains(&id) {
        true => (id - owned.start) as usize,
        false => rows + ghosts.partition_point(|&ghost| ghost < id),
    };
    let columns = memory::collect(ids.map(|id| (column(id) + numbering.base) as u32));
    let base = if numbering.base == 1 { Flags::ONE_BASED } else { Flags::NONE };
    Ok((from_csr((rows, rows + ghosts.len()), row_ptr, &columns, values, base)?, ghosts))
}
