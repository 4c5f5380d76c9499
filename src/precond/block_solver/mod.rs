//! Solvers for one block. [`solver`] builds the one that the options name.

mod nested;
mod regrouped;

use std::cell::Cell;
use std::sync::Arc;

use crate::direct::{self, Ordering, SymbolicCache};
use crate::error::{Result, refuse};
use crate::kernel::{Identity, Operator, Panel, Precision};
use crate::options::{BLOCK_SOLVERS, Options, Scope};
use crate::runtime::world;
use crate::sparse::Block;
use crate::sparse::SparseOperator;
use crate::{amg, incomplete};

/// What the parts of a preconditioner share while they are built, and what they tell the solver.
pub struct BuildContext<'a> {
    pub cache: &'a SymbolicCache,
    pub max_bytes: usize,
    /// What the caller asked for; `None` leaves it to each part.
    pub precision: Option<Precision>,
    /// A block's unknowns may be visited in any order.
    pub rearrange: bool,
    /// The outer method has global scalars.
    pub global: bool,
    /// The outer method needs a symmetric positive definite preconditioner.
    pub symmetric: bool,
    pub tally: Cell<BuildCost>,
}

#[derive(Clone, Copy, Default)]
pub struct BuildCost {
    pub bytes: usize,
    /// Some part works in single precision, and some part gains from double.
    pub single: bool,
    pub double: bool,
    /// Some part is not symmetric, even for a symmetric block.
    pub unsymmetric: bool,
    /// About as many one-column steps as building took time.
    pub effort: f64,
}

impl BuildContext<'_> {
    pub fn record(&self, bytes: usize, precision: Option<Precision>, effort: f64) {
        let mut tally = self.tally.get();
        tally.bytes += bytes;
        tally.single |= precision == Some(Precision::Single);
        tally.double |= precision == Some(Precision::Double);
        tally.effort = tally.effort.max(effort);
        self.tally.set(tally);
    }

    /// The precision of the parts built so far, for a matrix that is only multiplied with beside them.
    pub fn working_precision(&self) -> Precision {
        let tally = self.tally.get();
        if tally.single && !tally.double { Precision::Single } else { Precision::Double }
    }

    /// The options of `direct` under `scope`.
    pub fn direct(&self, scope: &Scope) -> direct::Settings<'_> {
        let ordering = match scope.word("ordering").as_str() {
            "amd" => Ordering::Amd,
            "nested_dissection" => Ordering::NestedDissection,
            _ => Ordering::Auto,
        };
        let max_bytes = self.max_bytes.saturating_sub(self.tally.get().bytes);
        // The outer iteration refines a factorisation of the whole matrix.
        let refine = scope.key("") != "precond" || !self.rearrange;
        direct::Settings {
            ordering,
            max_bytes,
            cache: self.cache,
            pivoting: scope.word("pivoting") == "always",
            refine,
        }
    }
}

/// What `auto` should aim for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aim {
    /// The preconditioner is only as good as this solve.
    Exact,
    /// One cheap approximation.
    Rough,
}

/// A block with row sums above this share of its diagonal is like a mass matrix, and needs no multigrid.
pub const MASS_LIKE_ROW_SUM: f64 = 0.3;

/// Multigrid does not pay below this size.
const FEW_ROWS: usize = 1000;

/// The solver that `auto` would choose, for a block that has no key of its own.
pub fn cheap(block: &Block, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    solver(block, &Options::default().top().child("precond").child("s"), setup, Aim::Rough)
}

/// An approximate inverse of `block`. `scope` is that of the key which names it, such as `precond.a`.
pub fn solver(block: &Block, scope: &Scope, setup: &BuildContext, aim: Aim) -> Result<Arc<dyn Operator>> {
    let hidden = block.implicit.is_some() && block.matrix.is_empty();
    let name = scope.word_or("", || match aim {
        _ if hidden && scope.key("").ends_with("precond") => "none",
        _ if hidden || block.implicit.is_some() && aim == Aim::Exact => {
            ["gmres", "cg"][usize::from(block.is_symmetric())]
        }
        _ if block.matrix.is_diagonal() => "jacobi",
        Aim::Exact if !world::is_distributed() => "direct",
        Aim::Exact => ["gmres", "cg"][usize::from(block.is_symmetric())],
        Aim::Rough if block.row_sum_ratio() > MASS_LIKE_ROW_SUM => ["ilu", "ic"][usize::from(setup.symmetric)],
        Aim::Rough if block.matrix.rows() < FEW_ROWS && !world::is_distributed() => "direct",
        Aim::Rough => "amg",
    });
    if !BLOCK_SOLVERS.contains(&name.as_str()) {
        return nested::solver(
            block,
            &name,
            scope,
            setup,
            aim == Aim::Exact && block.implicit.is_none() && !scope.is_given(""),
        );
    }
    if hidden && name != "none" {
        let key = scope.key("");
        refuse!(
            Unsupported,
            "{key}={name} needs entries, but its block is a callback; use a Krylov method, or attach a stand-in for A as g"
        );
    }
    let build = |block: &Block| -> Result<Arc<dyn Operator>> {
        let one = one_copy(block, &name, scope, setup)?;
        Ok(if block.copies == 1 { one } else { Arc::new(Repeated(one, block.copies)) })
    };
    if name == "amg"
        && let Some(regrouped) = regrouped::solver(block, build)?
    {
        scope.note("nodes that are cut between ranks were rejoined, so that one scalar matrix serves all components");
        return Ok(regrouped);
    }
    build(block)
}

fn one_copy(block: &Block, name: &str, scope: &Scope, setup: &BuildContext) -> Result<Arc<dyn Operator>> {
    let a = &block.matrix;
    Ok(match name {
        "none" => Arc::new(Identity),
        "jacobi" => {
            let inverse =
                |d: f64| Some(1.0 / if setup.symmetric { d.abs() } else { d }).filter(|x| x.is_finite()).unwrap_or(1.0);
            Arc::new(SparseOperator::diagonal(a.diagonal().into_iter().map(inverse).collect()))
        }
        "direct" => {
            if world::is_distributed() {
                refuse!(
                    Unsupported,
                    "{}=direct cannot run on several ranks; use amg, ilu or a Krylov method",
                    scope.key("")
                );
            }
            let settings = setup.direct(scope);
            let (cost, factors) = (direct::estimate(a, &settings)?, direct::factor(a, &settings)?);
            setup.record(cost.bytes, Some(Precision::Double), 10.0 + cost.flops / (30.0 * cost.entries.max(1.0)));
            scope.note(factors.describe());
            Arc::new(factors)
        }
        "amg" => Arc::new(amg::Multigrid::new(block, scope, setup)?),
        _ => {
            let drop = scope.real("drop");
            let rough = setup.rearrange && drop.is_none() && setup.precision != Some(Precision::Double);
            let precision = if rough { Precision::Single } else { Precision::Double };
            let factors = match name {
                "ic" if !block.is_symmetric() => {
                    refuse!(Unsupported, "{}=ic needs a symmetric block, and this one is not; use ilu", scope.key(""))
                }
                "ic" => incomplete::cholesky(a, drop, precision)?,
                _ if setup.rearrange && drop.is_none() => incomplete::lu_coloured(a, precision)?,
                _ => incomplete::lu(a, drop, precision)?,
            };
            setup.tally.update(|tally| BuildCost {
                unsymmetric: tally.unsymmetric || name == "ilu" && drop.is_some(),
                ..tally
            });
            setup.record(a.bytes(), Some(precision).filter(|_| !rough), 10.0);
            scope.note(factors.describe());
            Arc::new(factors)
        }
    })
}

/// A solver for a scalar matrix, applied to each component as if it were more columns.
struct Repeated(Arc<dyn Operator>, usize);

impl Operator for Repeated {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        let width = x.width() * self.1;
        self.0.apply(&x.reshaped(width), &mut y.reshaped_mut(width))
    }

    fn apply_transposed(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        let width = x.width() * self.1;
        self.0.apply_transposed(&x.reshaped(width), &mut y.reshaped_mut(width))
    }
}
