//! Whether to factor the matrix or to iterate.

use super::situation::{Candidate, Situation};
use crate::kernel::Precision;
use crate::options::{Family, Recipe};

/// A matrix with fewer entries is factored in less time than multigrid takes to set up.
const SMALL_ENTRIES: usize = 150_000;
/// Operations that a factorisation may take while iterative recipes are left: some seconds on one core.
pub const FACTOR_FLOP_LIMIT: f64 = 3e11;

/// Seconds on one core, fitted to the model problems of `make bench`.
const MULTIGRID_SETUP_PER_ENTRY: f64 = 4e-8;
const ITERATION_PER_ENTRY_AND_BATCH: f64 = 3e-7;
const ANALYSIS_PER_ENTRY: f64 = 1e-7;
const STORING_PER_FACTOR_ENTRY: f64 = 1e-8;
const SOLVE_PER_FACTOR_ENTRY_AND_BATCH: f64 = 5e-9;
const CHECK_PER_ENTRY_AND_BATCH: f64 = 2e-8;
const FLOPS_PER_SECOND: f64 = 2.5e10;
/// One column costs this share of a batch of 16.
const LEAST_BATCH: f64 = 0.3;

/// A factorisation, if it should be tried before any iteration.
pub fn factorisation_first(situation: &Situation) -> Option<Candidate> {
    let (traits, asked) = (situation.traits, &situation.asked.precond);
    // Options for the blocks show that the caller wants a block preconditioner.
    let wants_blocks =
        asked.a.solver.is_some() || asked.s.solver.is_some() || asked.schur.is_some() || asked.shape.is_some();
    let direct = |reason| Candidate::new(Recipe::of(Family::Direct), reason);
    if !situation.can_factor() || wants_blocks {
        None
    } else if traits.entries < SMALL_ENTRIES {
        Some(direct("the system is small"))
    } else if !traits.passes_diagonal_test {
        Some(direct("the (1,1) block is not definite"))
    } else if traits.field_sizes[2] > 0 {
        Some(direct("there are three fields").up_to(FACTOR_FLOP_LIMIT))
    } else {
        factorisation_is_faster(situation).then(|| direct("a factorisation is estimated to be faster"))
    }
}

fn factorisation_is_faster(situation: &Situation) -> bool {
    let (entries, batches) = (situation.traits.entries as f64, situation.nrhs as f64 / 16.0);
    if situation.traits.entries > 4 * SMALL_ENTRIES && batches < 4.0 {
        return false;
    }
    let iteration = entries * (MULTIGRID_SETUP_PER_ENTRY + ITERATION_PER_ENTRY_AND_BATCH * batches.max(LEAST_BATCH));
    let cost = (situation.factor_cost)();
    let per_factor_entry = STORING_PER_FACTOR_ENTRY + SOLVE_PER_FACTOR_ENTRY_AND_BATCH * batches.ceil();
    let solves = cost.entries * per_factor_entry + entries * CHECK_PER_ENTRY_AND_BATCH * batches;
    let factorisation = ANALYSIS_PER_ENTRY * entries + cost.flops / FLOPS_PER_SECOND + solves;
    factorisation < iteration && cost.bytes(situation.traits.symmetric, Precision::Double) < situation.max_bytes / 2
}
