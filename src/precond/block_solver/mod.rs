//! The solver for one block: a factorisation, multigrid, or a Krylov method with another block solver inside.

mod basic;
mod nested;
mod regrouped;

pub use self::basic::direct_params;
use super::build::{BuildContext, Built, Purpose};
use crate::detect::BlockTraits;
use crate::error::Result;
use crate::options::{BlockRecipe, BlockSolver};
use crate::sparse::Block;

/// An approximate inverse of `block`. `key` is the option that names it, such as `precond.a`, for messages.
pub fn build(
    block: &Block,
    asked: &BlockRecipe,
    key: &str,
    purpose: Purpose,
    context: &BuildContext,
) -> Result<Built<BlockRecipe>> {
    let recipe = match asked.solver {
        Some(_) => asked.clone(),
        None => asked.over(&context.choices.block_solver(&BlockTraits::measure(block), purpose, context)),
    };
    match recipe.solver.expect("auto names a solver") {
        BlockSolver::Basic(solver) => basic::build(block, solver, &recipe.tuning, key, purpose, context),
        BlockSolver::Krylov(method) => nested::build(block, method, &recipe.nested, key, context),
    }
}
