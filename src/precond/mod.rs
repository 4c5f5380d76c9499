//! Preconditioners for the whole system. Each family is a few block solves and products.

mod augmented;
mod block;
pub mod block_solver;
mod constraint;
mod double;
mod fitted;
mod gsor;
mod hss;
mod level;
mod parameters;
mod schur;
mod signed;

use std::sync::Arc;

use crate::error::{Result, refuse};
use crate::kernel::Operator;
use crate::options::{BLOCK_SOLVERS, Scope};
use crate::precond::block_solver::{Aim, BuildContext};
use crate::runtime::world;
use crate::system::BlockSystem;

/// Builds the inverse of a preconditioner. The scope is that of `precond`.
///
/// If `setup.symmetric`, it must be symmetric positive definite or refuse.
type Build = fn(&BlockSystem, &Scope, &BuildContext) -> Result<Arc<dyn Operator>>;

pub struct Family {
    names: &'static [&'static str],
    build: Build,
    /// How many fields it tells apart.
    pub fields: usize,
    /// Whether it is indifferent to the order within a field and to each field's unit.
    pub rearrange: bool,
    /// Whether it can be symmetric positive definite.
    pub symmetric: bool,
    /// Whether it stays the same when all constraint rows are negated.
    pub ignores_sign: bool,
}

const PAPER: Family =
    Family { names: &[], build: whole, fields: 2, rearrange: false, symmetric: false, ignores_sign: false };
const DOUBLE: Family = Family { fields: 3, ..PAPER };

static FAMILIES: &[Family] = &[
    Family { names: &["amg", "direct"], fields: 1, rearrange: true, symmetric: true, ..PAPER },
    Family { names: BLOCK_SOLVERS, fields: 1, symmetric: true, ..PAPER },
    Family {
        names: &["block_diagonal"],
        build: block::diagonal,
        rearrange: true,
        symmetric: true,
        ignores_sign: true,
        ..PAPER
    },
    Family { names: &["block_triangular"], build: block::triangular, rearrange: true, ..PAPER },
    Family { names: &["augmented"], build: augmented::build, symmetric: true, ..PAPER },
    Family { names: &["regularized"], build: augmented::regularized, ..PAPER },
    Family { names: &["lss"], build: augmented::lss, ..PAPER },
    Family { names: &["phss", "ahss"], build: augmented::ahss, ..PAPER },
    Family { names: &["gsor"], build: gsor::build, ..PAPER },
    Family { names: &["hss", "regularized_hss", "relaxed_hss", "rehss", "gmrhss"], build: hss::build, ..PAPER },
    Family { names: &["constraint"], build: constraint::build, ..PAPER },
    Family { names: &["double_diagonal"], build: double::build, symmetric: true, ignores_sign: true, ..DOUBLE },
    Family { names: &["double_splitting", "double_triangular"], build: double::build, ..DOUBLE },
    Family { names: &["shift_splitting", "relaxed_shift_splitting"], build: double::shift_splitting, ..DOUBLE },
];

impl Family {
    pub fn named(name: &str) -> Result<&'static Self> {
        match FAMILIES.iter().find(|family| family.names.contains(&name)) {
            Some(family) => Ok(family),
            None => refuse!(Unsupported, "precond={name} cannot be used here"),
        }
    }

    pub fn build(&self, system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
        if let Some(field) = (1..self.fields).find(|&field| system.sizes[field] == 0) {
            // Without constraints the block preconditioners are their (1,1) block.
            if self.rearrange {
                return block_solver::solver(&system.a, &scope.child("a"), setup, Aim::Rough);
            }
            let (name, origin) = (scope.word(""), system.row_info.origin);
            refuse!(
                Unsupported,
                "precond={name} needs {} fields, but no row is in field {field} ({origin}); set the fields, or use precond=auto",
                self.fields
            );
        }
        (self.build)(system, scope, setup)
    }
}

fn require_entries(system: &BlockSystem, scope: &Scope) -> Result<()> {
    if system.a.implicit.is_some() {
        refuse!(
            Unsupported,
            "precond={} needs the entries of A here, and A is a callback; use precond=block_triangular",
            scope.word("")
        );
    }
    Ok(())
}

/// For a preconditioner that has no sparse Schur complement, and is therefore solved as a whole.
fn require_one_rank(scope: &Scope) -> Result<()> {
    if world::is_distributed() {
        refuse!(
            Unsupported,
            "precond={} is factored whole here, which needs one rank; use precond=block_triangular",
            scope.word("")
        );
    }
    Ok(())
}

fn whole(system: &BlockSystem, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    block_solver::solver(&system.a, scope, setup, Aim::Rough)
}
