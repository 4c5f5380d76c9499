//! What the library finds out about a matrix, in words.

use std::fmt::{self, Display};
use std::sync::Arc;

use super::report::write_notes;
use crate::detect::{Role, RowInfo};
use crate::error::Result;
use crate::input::Snapshot;
use crate::runtime::{memory, world};
use crate::system::{BlockSystem, FieldOrdering, NullSpace, OrderingRules};

/// What detection finds in a matrix. Its text view may gain lines in later releases.
#[derive(Clone, Debug)]
pub struct Inspection {
    fields: Vec<u8>,
    notes: Vec<(String, String)>,
}

impl Inspection {
    pub(super) fn new(snapshot: Snapshot, components: Option<usize>) -> Result<Self> {
        let row_info = Arc::new(RowInfo::new(&snapshot)?);
        let whole = snapshot.implicit.as_ref().is_some_and(|implicit| implicit.order == snapshot.k.rows());
        let fields = if whole { 1 } else { 3 };
        let request = OrderingRules {
            fields,
            drop_identities: true,
            drop_penalties: true,
            rearrange: true,
            negate: true,
            symmetrise: false,
            components,
        };
        let ordering = Arc::new(FieldOrdering::new(&snapshot, &row_info, request));
        let system = BlockSystem::new(snapshot, row_info.clone(), ordering)?;
        let mut notes = describe(&system, &NullSpace::new(&system)?);
        let symmetry = match system.has_symmetric_form() {
            true if system.is_symmetric() => "symmetric".into(),
            true => "symmetric but for the sign of the constraint rows".into(),
            false if system.a.is_symmetric() => "A is symmetric, the other blocks are not".into(),
            false => format!("not symmetric; the skew part of A is {:.2} of its diagonal", system.a.skewness()),
        };
        notes.push(("matrix".into(), symmetry));
        Ok(Self { fields: memory::copied(&row_info.fields), notes })
    }

    /// The field of each row.
    pub fn fields(&self) -> &[u8] {
        &self.fields
    }
}

impl Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_notes(f, &self.notes)
    }
}

/// The report's lines on the matrix.
pub fn describe(system: &BlockSystem, null: &NullSpace) -> Vec<(String, String)> {
    let (row_info, ordering) = (&system.row_info, &system.ordering);
    let sizes = [0, 1, 2].map(|wanted| row_info.count(|field, _| field == wanted));
    let fields: Vec<String> = sizes.iter().filter(|&&size| size > 0).map(usize::to_string).collect();
    let (rows, entries) = (sizes.iter().sum::<usize>(), world::count(system.snapshot.k.nnz()));
    let mut lines =
        vec![format!("rows {rows}, entries {entries}, fields {} ({})", fields.join(" + "), row_info.origin)];
    let mut add = |applies: bool, line: String| lines.extend(applies.then_some(line));
    let [identities, penalties] =
        [Role::Identity, Role::Penalty].map(|wanted| row_info.count(|_, role| role == wanted));
    add(
        identities + penalties > 0,
        format!("prescribed unknowns: {identities} by identity rows, {penalties} by penalties"),
    );
    add(system.snapshot.implicit.is_some(), "the leading block is a callback".into());
    add(!row_info.definite, "the (1,1) block is not definite".into());
    add(row_info.definite && row_info.sign < 0.0, "the (1,1) block has a negative diagonal".into());
    add(system.signs[1] < 0.0, "the constraint rows are negated".into());
    add(system.has_block(1, 1), "the (2,2) block is not zero".into());
    let coupling = if system.a.copies > 1 { "one scalar matrix serves them all" } else { "each with its own entries" };
    add(ordering.components.count > 1, format!("{} components, {coupling}", ordering.components.count));
    add(world::any(ordering.renumbered), "renumbered to bring neighbours together".into());
    add(
        !null.right.is_empty(),
        format!("singular: null vectors {}, of them constant pressures {}", null.right.len(), null.constants),
    );
    add(null.ignored > 0, format!("ignored {} given null vectors that were known already or are none", null.ignored));
    lines.into_iter().map(|line| ("matrix".to_owned(), line)).collect()
}
