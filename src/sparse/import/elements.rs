//! Element matrices with their connectivity.

use super::layout::assemble;
use super::{Flags, Imported, Index, dimension, require_len};
use crate::error::{Result, refuse};
use crate::runtime::memory;

/// How many values the elements have, given checked pointers. Saturates.
pub fn element_values<P: Index>(element_ptr: &[P], flags: Flags) -> usize {
    let numbering = flags.numbering();
    let orders = element_ptr.windows(2).map(|span| numbering.offset(span[1]) - numbering.offset(span[0]));
    let packed = flags.has(Flags::SYMMETRIC);
    orders
        .map(|n| if packed { n.saturating_mul(n + 1) / 2 } else { n.saturating_mul(n) })
        .fold(0, usize::saturating_add)
}

/// Imports the sum of dense element matrices.
pub fn from_elements<P: Index, I: Index>(
    rows: usize,
    element_ptr: &[P],
    unknowns: &[I],
    values: &[f64],
    flags: Flags,
) -> Result<Imported> {
    flags.allow_only(Flags::ONE_BASED | Flags::SYMMETRIC | Flags::ROW_MAJOR | Flags::SKIP_FIXED)?;
    dimension("rows", rows)?;
    let (numbering, packed, by_rows) = (flags.numbering(), flags.has(Flags::SYMMETRIC), flags.has(Flags::ROW_MAJOR));
    let listed = numbering.span("element_ptr", element_ptr, element_ptr.len().saturating_sub(1))?;
    let unknowns = require_len("unknowns", unknowns, listed)?;
    let values = require_len("values", values, element_values(element_ptr, flags))?;
    memory::expect_rows(rows);

    let spans = element_ptr.windows(2).map(|span| numbering.offset(span[0])..numbering.offset(span[1]));
    let mut last_element = memory::filled(rows, usize::MAX);
    for (element, span) in spans.clone().enumerate() {
        let place = || format!(" in element {}", element + numbering.base);
        for k in span.filter(|&k| !(flags.has(Flags::SKIP_FIXED) && numbering.is_below(unknowns[k]))) {
            let Some(last) = last_element.get_mut(numbering.offset(unknowns[k])) else {
                return Err(numbering.out_of_range("unknowns", k, unknowns[k], &place(), rows));
            };
            if std::mem::replace(last, element) == element && packed {
                let (item, place) = (numbering.item("unknowns", k), place());
                refuse!(
                    BadArgument,
                    "{item} = {} occurs twice{place}, expected once with SADDLE_SYMMETRIC",
                    unknowns[k]
                );
            }
        }
    }

    let positions = spans.flat_map(|span| {
        span.clone().flat_map(move |line| {
            (if packed { line } else { span.start }..span.end).map(move |k| {
                let (outer, inner) = (numbering.offset(unknowns[line]), numbering.offset(unknowns[k]));
                (outer < rows && inner < rows).then_some(if by_rows { (outer, inner) } else { (inner, outer) })
            })
        })
    });
    assemble((rows, rows), positions, values, numbering, packed)
}
