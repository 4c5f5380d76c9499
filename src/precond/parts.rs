//! Collects the parts of one preconditioner, with their costs and the choices that were made for them.

use std::sync::Arc;

use super::block_solver;
use super::build::{BuildContext, BuildCost, Built, Note, Purpose, Remark};
use crate::direct::DirectParams;
use crate::error::{Result, refuse};
use crate::kernel::Operator;
use crate::options::{BasicSolver, BlockRecipe, BlockSolver, Family, Parameter, PrecondRecipe};
use crate::runtime::world;
use crate::sparse::Block;
use crate::system::BlockSystem;

/// A preconditioner under construction. A family reads `asked`, and writes the choices that it uses to `settled`.
pub struct Parts<'a> {
    pub system: &'a BlockSystem,
    pub family: Family,
    pub asked: &'a PrecondRecipe,
    pub settled: PrecondRecipe,
    /// Of the parts so far.
    pub cost: BuildCost,
    context: BuildContext<'a>,
    notes: Vec<Note>,
}

impl<'a> Parts<'a> {
    pub fn new(system: &'a BlockSystem, family: Family, asked: &'a PrecondRecipe, context: BuildContext<'a>) -> Self {
        let settled = PrecondRecipe { family: Some(family), ..PrecondRecipe::default() };
        Self { system, family, asked, settled, cost: BuildCost::default(), context, notes: Vec::new() }
    }

    /// The context for the next part, with the memory that is left.
    pub fn context(&self) -> BuildContext<'a> {
        BuildContext {
            max_bytes: self.context.max_bytes.saturating_sub(self.cost.bytes + self.cost.kept_bytes),
            ..self.context
        }
    }

    fn build(
        &mut self,
        block: &Block,
        recipe: &BlockRecipe,
        key: &str,
        purpose: Purpose,
    ) -> Result<Built<BlockRecipe>> {
        let mut built = block_solver::build(block, recipe, key, purpose, &self.context())?;
        self.cost.add(built.cost);
        self.notes.append(&mut built.notes);
        Ok(built)
    }

    /// The solver that `precond.a` names.
    pub fn solver_a(&mut self, block: &Block, purpose: Purpose) -> Result<Arc<dyn Operator>> {
        let built = self.build(block, &self.asked.a, "precond.a", purpose)?;
        self.settled.a = built.recipe.over(&self.settled.a);
        Ok(built.operator)
    }

    /// The solver that `precond.s` names. Where it serves two blocks, the choices for the first hold for the second.
    pub fn solver_s(&mut self, block: &Block, purpose: Purpose) -> Result<Arc<dyn Operator>> {
        let built = self.build(block, &self.asked.s.over(&self.settled.s), "precond.s", purpose)?;
        self.settled.s = built.recipe.over(&self.settled.s);
        Ok(built.operator)
    }

    /// `solver` on the whole matrix.
    pub fn whole_solver(&mut self, solver: BasicSolver) -> Result<Arc<dyn Operator>> {
        let recipe = BlockRecipe { tuning: self.asked.whole, ..BlockRecipe::of(BlockSolver::Basic(solver)) };
        let built = self.build(&self.system.a, &recipe, "precond", Purpose::WholeMatrix)?;
        self.settled.whole = built.recipe.tuning;
        Ok(built.operator)
    }

    /// The solver of `auto`, for a block that has no option key and so no place in the report.
    pub fn unnamed_solver(&mut self, block: &Block) -> Result<Arc<dyn Operator>> {
        self.unnamed(block, &BlockRecipe::default())
    }

    /// Multigrid for such a block.
    pub fn unnamed_multigrid(&mut self, block: &Block) -> Result<Arc<dyn Operator>> {
        self.unnamed(block, &BlockRecipe::of(BlockSolver::Basic(BasicSolver::Amg)))
    }

    fn unnamed(&mut self, block: &Block, recipe: &BlockRecipe) -> Result<Arc<dyn Operator>> {
        let built = block_solver::build(block, recipe, "precond.s", Purpose::Approximate, &self.context())?;
        self.cost.add(built.cost);
        Ok(built.operator)
    }

    /// The parameters for factoring A outside any solver.
    pub fn direct_params(&mut self) -> DirectParams<'a> {
        let tuning = &self.asked.a.tuning;
        self.settled.a.tuning.ordering = tuning.ordering;
        self.settled.a.tuning.pivoting = tuning.pivoting;
        block_solver::direct_params(tuning, Purpose::Exact, &self.context())
    }

    /// The caller's value of a parameter, if there is one.
    pub fn given(&mut self, parameter: Parameter) -> Option<f64> {
        let value = self.asked.parameters[parameter as usize];
        self.settled.parameters[parameter as usize] = value;
        value
    }

    /// The caller's value of a parameter, or else its default.
    pub fn parameter(&mut self, parameter: Parameter, default: impl FnOnce() -> f64) -> f64 {
        let value = self.given(parameter).unwrap_or_else(default);
        *self.settled.parameters[parameter as usize].insert(if value.is_finite() { value } else { 1.0 })
    }

    /// Adds a line about the preconditioner as a whole to the report.
    pub fn remark(&mut self, remark: Remark) {
        self.notes.push(Note { key: "precond".into(), remark });
    }

    /// Refuses an A that is a callback.
    pub fn require_entries(&self) -> Result<()> {
        if self.system.a.callback.is_some() {
            let family = self.family;
            refuse!(
                Unsupported,
                "precond={family} needs the entries of A here, and A is a callback; use precond=block_triangular"
            );
        }
        Ok(())
    }

    /// For a preconditioner that has no sparse Schur complement, and is therefore solved as a whole.
    pub fn require_one_rank(&self) -> Result<()> {
        if world::is_distributed() {
            let family = self.family;
            refuse!(
                Unsupported,
                "precond={family} is factored whole here, which needs one rank; use precond=block_triangular"
            );
        }
        Ok(())
    }

    /// The finished preconditioner, whose inverse `operator` applies.
    pub fn finish(mut self, operator: Arc<dyn Operator>) -> Built<PrecondRecipe> {
        self.notes.sort_by(|a, b| a.key.cmp(&b.key));
        Built { operator, cost: self.cost, recipe: self.settled, notes: self.notes }
    }
}
