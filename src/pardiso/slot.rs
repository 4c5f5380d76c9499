//! One of a handle's matrices, from its analysis to its factors or its preconditioner.

use std::sync::Arc;

use super::call::{Arrays, Call, MatrixType, Output, Parameter::*};
use super::factors::{Factoriser, Factors};
use super::schur::Schur;
use super::storage::{Stored, check_pattern};
use crate::Solver;
use crate::direct::{self, SymbolicCache};
use crate::error::{Result, Status, refuse};
use crate::options::{Family, Options};
use crate::runtime::{memory, parallel};
use crate::sparse::Csr;

/// An iteration aims at what a factorisation gives on a system of a fair condition, and is given up after so many steps.
const ITERATION_OPTIONS: &str = "rtol=1e-12 max_iter=300";

/// What is held for one value of `mnum`.
#[derive(Default)]
pub struct Slot {
    pub(super) stored: Option<Stored>,
    cache: SymbolicCache,
    /// The caller's order of elimination.
    order: Option<Vec<u32>>,
    /// The type and the order of the matrix that phase 2 was last given.
    pub(super) ready_for: Option<(MatrixType, usize)>,
    pub(super) factors: Option<Factors>,
    pub(super) iteration: Option<Solver>,
    pub(super) schur: Option<Schur>,
    /// An iteration has been given up on this pattern.
    pub(super) has_declined: bool,
    pub(super) keeps_diagonal: bool,
}

/// The caller's `perm` as marks, for each unknown of the real system.
pub fn marks(call: &Call, arrays: &impl Arrays) -> Result<Vec<bool>> {
    let (perm, each) = (arrays.perm(call.n)?, call.order() / call.n);
    Ok(memory::collect((0..call.order()).map(|i| perm[i / each].into() == 1)))
}

/// The caller's `perm` as an order of elimination.
fn given_order(call: &Call, arrays: &impl Arrays) -> Result<Vec<u32>> {
    let (mut is_taken, mut order, each) =
        (memory::filled(call.n, false), memory::with_capacity(call.order()), call.order() / call.n);
    for number in arrays.perm(call.n)?.iter().map(|&number| number.into()) {
        let row = usize::try_from(number.saturating_sub(call.base())).unwrap_or(usize::MAX);
        if is_taken.get_mut(row).is_none_or(|is_taken| std::mem::replace(is_taken, true)) {
            refuse!(
                BadArgument,
                "perm has {number} twice or out of range, but iparm(5) = 1 says that it is a permutation"
            );
        }
        order.extend((row * each..(row + 1) * each).map(|i| i as u32));
    }
    Ok(order)
}

/// The caller's rows in the order in which an order of elimination first meets them.
pub fn callers_order(order: &[u32], each: usize) -> Vec<usize> {
    let mut is_taken = memory::filled(order.len() / each, false);
    memory::collect(
        order.iter().map(|&i| i as usize / each).filter(|&row| !std::mem::replace(&mut is_taken[row], true)),
    )
}

impl Slot {
    pub(super) fn matrix(&self) -> Arc<Csr> {
        self.stored.as_ref().expect("phase 2 has read it").matrix.snapshot().k
    }

    fn factoriser<'a>(&'a self, options: &'a Options) -> Factoriser<'a> {
        Factoriser { cache: &self.cache, options, order: self.order.as_deref() }
    }

    /// Phase 1. The ordering needs the values, so it waits for phase 2 unless the caller asks for what it finds.
    pub fn analyse(&mut self, call: &mut Call, arrays: &mut impl Arrays, options: &Options) -> Result<()> {
        *self = Self::default();
        check_pattern(call, arrays)?;
        if call.iparm[Permutation] == 1 {
            self.order = Some(given_order(call, arrays)?);
        }
        let wants_figures = call.phase == 11 && call.iparm[FactorEntries].min(call.iparm[FactorMegaflops]) < 0;
        let wants_order = call.iparm[Permutation] == 2;
        if !wants_order && (!wants_figures || self.may_iterate(call, options)) {
            return Ok(());
        }
        match Stored::load(&mut self.stored, call, arrays) {
            // The values need not be there yet.
            Err(error) if error.status() == Status::BadArgument && !wants_order => return Ok(()),
            outcome => outcome?,
        };
        let matrix = self.matrix();
        let (cost, order) = direct::analyse(&matrix, &self.factoriser(options).params(call, false));
        call.report_size(&matrix, cost.entries as usize, cost.flops, 8 * cost.entries as usize);
        if wants_order {
            let rows = callers_order(&order, call.order() / call.n);
            arrays.write_perm(&memory::collect(rows.into_iter().map(|row| row as i64 + call.base())))?;
        }
        Ok(())
    }

    /// Whether the caller reads nothing that only a factorisation can tell.
    fn may_iterate(&self, call: &Call, options: &Options) -> bool {
        let needs_factors =
            [OldFactors, Permutation, Schur, KeepsDiagonal].into_iter().any(|place| call.iparm[place] != 0);
        let is_allowed = match options.recipe.precond.family {
            Some(Family::Direct) => false,
            _ => options.names_precond || !call.kind.has_one_triangle() && call.kind.parts() == 1,
        };
        is_allowed && !needs_factors && !self.has_declined
    }

    /// Phase 2.
    pub fn take_values(&mut self, call: &mut Call, arrays: &mut impl Arrays, options: &Options) -> Result<()> {
        let was_ready = self.ready_for.take().is_some();
        let has_same_pattern = Stored::load(&mut self.stored, call, arrays)?;
        let keeps_factors = was_ready && has_same_pattern && call.phase == 23 && call.iparm[OldFactors] > 0;
        self.factors.take_if(|_| !keeps_factors);
        let may_iterate = self.may_iterate(call, options);
        self.iteration.take_if(|_| !has_same_pattern || !may_iterate);
        (self.schur, self.keeps_diagonal) = (None, call.iparm[KeepsDiagonal] == 1);
        if call.iparm[Schur] > 0 {
            self.compute_schur(call, arrays, options)?;
        } else if self.factors.is_none() && !(may_iterate && self.starts_iteration(call)?) {
            self.factor(call, options, !self.keeps_diagonal)?;
        }
        self.ready_for = Some((call.kind, call.order()));
        Ok(())
    }

    /// Sets an iteration up, unless `auto` would factor.
    fn starts_iteration(&mut self, call: &mut Call) -> Result<bool> {
        let mut solver = match (self.iteration.take(), &self.stored) {
            (Some(solver), _) => solver,
            (None, stored) => {
                let options = format!("{ITERATION_OPTIONS} threads={}", parallel::threads());
                Solver::without_factoring(&stored.as_ref().expect("it was just read").matrix, &options)?
            }
        };
        if solver.setup(call.nrhs).is_err() {
            self.has_declined = true;
            return Ok(false);
        }
        call.report_size(&self.matrix(), solver.bytes() / 12, 0.0, solver.bytes());
        call.iparm[PerturbedPivots] = 0;
        call.report_inertia(-1, -1);
        self.iteration = Some(solver);
        Ok(true)
    }

    /// Factors the present values, in place of whatever was held.
    pub(super) fn factor(&mut self, call: &mut Call, options: &Options, allows_single: bool) -> Result<()> {
        (self.factors, self.iteration) = (None, None);
        let factors = self.factoriser(options).factor(self.matrix(), call, allows_single)?;
        call.report_factors(&factors.matrix, &[factors.direct.summary()]);
        call.print(factors.direct.summary());
        require_definite(call, &factors)?;
        self.factors = Some(factors);
        Ok(())
    }

    fn compute_schur(&mut self, call: &mut Call, arrays: &mut impl Arrays, options: &Options) -> Result<()> {
        let (matrix, factoriser) = (self.matrix(), Factoriser { order: None, ..self.factoriser(options) });
        let schur = Schur::new(&matrix, &marks(call, arrays)?, &factoriser, call)?;
        let mut parts = vec![schur.inner.direct.summary()];
        if call.kind.is_self_adjoint() && !call.kind.is_definite() {
            parts.push(factoriser.factor(schur.as_matrix(true).into(), call, false)?.direct.summary());
        }
        call.report_factors(&matrix, &parts);
        require_definite(call, &schur.inner)?;
        // The first column of each 2x2 block is a complex entry.
        let (order, each) = (schur.order(), call.kind.parts());
        for row in (0..order).step_by(each) {
            let entry = |k: usize| schur.complement[(row + k % each) * order + k - k % each];
            arrays.write(Output::X, row / each * order, &memory::collect((0..order).map(entry)))?;
        }
        self.schur = Some(schur);
        Ok(())
    }

    /// Phase 0.
    pub fn release_factors(&mut self) {
        (self.ready_for, self.factors, self.iteration, self.schur) = (None, None, None, None);
    }
}

fn require_definite(call: &mut Call, factors: &Factors) -> Result<()> {
    if let Some(unknown) = call.kind.is_definite().then(|| factors.first_failed_pivot()).flatten() {
        let equation = (unknown / call.kind.parts()) as i64 + call.base();
        call.iparm[FailedPivot] = equation;
        refuse!(
            SetupFailed,
            "mtype says that the matrix is positive definite, but the pivot of equation {equation} is not positive"
        );
    }
    Ok(())
}
