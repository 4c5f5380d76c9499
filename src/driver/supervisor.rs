//! Keeps a solver fit for the matrix: builds it, refreshes it after new values, and replaces it when it fails.

use std::sync::Arc;
use std::time::Instant;

use super::accuracy::{Estimator, Evidence, Groups};
use super::events::{Event, Trouble};
use super::fallbacks::Fallbacks;
use super::prepared::PreparedSolver;
use super::residual::ResidualCheck;
use super::reuse::ReusePolicy;
use super::singular;
use super::task::{Detected, Task};
use crate::direct::{DirectSummary, Inertia};
use crate::error::{Error, Result, Status};
use crate::input::Snapshot;
use crate::kernel::{Operator, Panel};
use crate::options::Options;
use crate::runtime::{context, guest};

/// All that a solver handle keeps for one matrix from solve to solve.
pub struct Driver {
    pub task: Task,
    pub check: ResidualCheck,
    pub groups: Groups,
    /// Chosen when a residual first meets the tolerance, and kept while the values and the preconditioner are.
    pub estimator: Option<Estimator>,
    pub fallbacks: Fallbacks,
    pub reuse: ReusePolicy,
    /// What happened since the report last took them.
    pub events: Vec<Event>,
    pub setup_seconds: f64,
    prepared: Option<PreparedSolver>,
    /// Whether these values have been searched for null vectors with the present preconditioner.
    has_searched: bool,
    /// Whether a search has found null vectors, which each new preconditioner then needs too.
    is_singular: bool,
}

/// What was done for a column that makes no progress.
#[derive(PartialEq, Eq)]
pub enum Remedy {
    None,
    /// Null vectors were found. Iterates may have drifted along them.
    NullSpace,
    Preconditioner,
}

impl Driver {
    pub fn new(snapshot: Snapshot, options: &Options) -> Result<Self> {
        let start = Instant::now();
        let task = Task::new(snapshot, options)?;
        Ok(Self {
            check: ResidualCheck::new(&task.matrix, task.may_transform()),
            groups: Groups::new(&task.matrix.row_info),
            estimator: None,
            task,
            fallbacks: Fallbacks::default(),
            reuse: ReusePolicy::new(options.settings.refresh, 0.0),
            events: Vec::new(),
            prepared: None,
            has_searched: false,
            is_singular: false,
            setup_seconds: start.elapsed().as_secs_f64(),
        })
    }

    pub fn prepared(&self) -> &PreparedSolver {
        self.prepared.as_ref().expect("prepared before use")
    }

    pub fn prepared_mut(&mut self) -> &mut PreparedSolver {
        self.prepared.as_mut().expect("prepared before use")
    }

    /// The inertia of the matrix, if its present values have been factored whole.
    pub fn inertia(&self) -> Option<Inertia> {
        self.prepared.as_ref().filter(|_| !self.reuse.is_stale)?.inertia()
    }

    /// False after a rebuild that was cut short.
    pub fn is_ready(&self) -> bool {
        self.prepared.is_some()
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = Instant::now();
        let result = work(self);
        self.setup_seconds += start.elapsed().as_secs_f64();
        result
    }

    /// Gets ready for `nrhs` columns. `changed` is the matrix, if its values are new.
    pub fn prepare(&mut self, changed: Option<Snapshot>, own: Option<Arc<dyn Operator>>, nrhs: usize) -> Result<()> {
        self.timed(|driver| {
            // Taken out, so that a failure on the way leaves nothing that is half up to date.
            let mut prepared = driver.prepared.take();
            let address = |precond: &Option<Arc<dyn Operator>>| precond.as_ref().map(|p| Arc::as_ptr(p).cast::<()>());
            if address(&own) != address(&driver.task.own_precond) {
                (driver.task.own_precond, driver.fallbacks, prepared) = (own, Fallbacks::default(), None);
            }
            if let Some(snapshot) = changed {
                prepared = driver.take_new_values(snapshot, prepared)?;
            }
            if Panel::width_for(nrhs) > Panel::width_for(driver.task.nrhs) || driver.fallbacks.candidates.is_empty() {
                driver.task.nrhs = driver.task.nrhs.max(nrhs);
                if !driver.fallbacks.renew(&driver.task) {
                    prepared = None;
                } else if let Some(kept) = &mut prepared {
                    kept.fit_memory(&driver.task)?;
                }
            }
            driver.prepared = prepared;
            if driver.is_ready() { Ok(()) } else { driver.build_from(driver.fallbacks.current) }
        })
    }

    /// Returns the solver if its preconditioner is to serve the new values too.
    fn take_new_values(&mut self, snapshot: Snapshot, old: Option<PreparedSolver>) -> Result<Option<PreparedSolver>> {
        let matrix = Detected::new(snapshot)?;
        let (new, before) = (&matrix.row_info, &self.task.matrix.row_info);
        let same_kind = new.has_structure_of(before) && new.passes_diagonal_test == before.passes_diagonal_test;
        self.check = ResidualCheck::new(&matrix, self.task.may_transform());
        let has_same_gaps = matrix.snapshot.k.has_empty_lines_of(&self.task.matrix.snapshot.k);
        (self.groups, self.estimator) = (Groups::new(&matrix.row_info), None);
        (self.task.matrix, self.has_searched) = (matrix, false);
        if !same_kind || !has_same_gaps {
            self.fallbacks = Fallbacks::default();
            return Ok(None);
        }
        let Some(mut prepared) = old else { return Ok(None) };
        let is_ours = self.task.own_precond.is_none();
        if is_ours && !self.reuse.keeps(self.task.nrhs.min(prepared.batch)) || !prepared.take_new_values(&self.task)? {
            return Ok(None);
        }
        self.reuse.is_stale = is_ours;
        self.events.push(Event::KeptPreconditioner);
        Ok(Some(prepared))
    }

    /// See [`PreparedSolver::lengthen_basis`].
    pub fn lengthen_basis(&mut self, steps: usize, left: f64) -> Result<bool> {
        self.prepared.as_mut().expect("prepared before use").lengthen_basis(&self.task, steps, left)
    }

    /// Chooses the estimator, if there is none yet.
    pub fn prepare_estimator(&mut self, evidence: &Evidence) -> Result<()> {
        if self.estimator.is_none() {
            let prepared = self.prepared.as_mut().expect("prepared before use");
            self.estimator = Some(Estimator::choose(&self.task, prepared, &self.groups, evidence)?);
        }
        Ok(())
    }

    /// What was built, if the preconditioner is a factorisation of the present values.
    pub fn exact_factors(&self) -> Option<DirectSummary> {
        self.prepared().factorisation().filter(|_| !self.reuse.is_stale)
    }

    /// Whether the factors have null pivots whose vectors are yet to be found.
    pub fn has_unknown_null_vectors(&self) -> bool {
        let known = self.prepared().null.right.len();
        self.task.may_transform()
            && !self.has_searched
            && self.exact_factors().is_some_and(|factors| factors.null > known)
    }

    /// The steps that a factorisation is worth, if one would come next and cost alone may decide.
    pub fn steps_of_next_factorisation(&self) -> Option<f64> {
        let bytes = self.prepared().bytes();
        if self.reuse.is_stale || !self.may_move_on() || self.task.options.recipe.precond.names_blocks() {
            None
        } else {
            self.fallbacks.factorisation_is_next(&self.task).then(|| self.task.factorisation_in_steps(Some(bytes)))
        }
    }

    /// The steps after which a batch should give up on a kept preconditioner.
    pub fn step_limit(&self) -> Option<usize> {
        self.reuse.step_limit(self.task.nrhs.min(self.prepared().batch))
    }

    /// Builds the first candidate from number `first` on that can be built.
    fn build_from(&mut self, first: usize) -> Result<()> {
        let (count, mut failure) = (self.fallbacks.candidates.len(), None);
        for index in first..count {
            let is_last_hope = failure.is_none() && index + 1 == count;
            if !self.fallbacks.is_worth_trying(index, &self.task) && !is_last_hope {
                continue;
            }
            match self.build(index) {
                Err(error) if matches!(error.status(), Status::OutOfMemory | Status::SetupFailed) => {
                    let recipe = self.fallbacks.candidates[index].recipe.clone();
                    self.events.push(Event::CouldNotBuild(recipe.into(), error.clone()));
                    failure.get_or_insert(error);
                }
                outcome => return outcome,
            }
        }
        Err(failure.unwrap_or_else(|| Error::new(Status::SetupFailed, "no preconditioner is left to try")))
    }

    fn build(&mut self, index: usize) -> Result<()> {
        (self.prepared, self.estimator) = (None, None);
        context::release_spare();
        let recipe = self.task.options.recipe.over(&self.fallbacks.candidates[index].recipe);
        let mut prepared = guest::protect(|| PreparedSolver::new(&self.task, &recipe))?;
        self.is_singular = self.is_singular && singular::search(&mut prepared)? > 0;
        self.has_searched = self.is_singular;
        context::release_spare();
        self.reuse = ReusePolicy::new(self.task.options.settings.refresh, prepared.cost.steps);
        (self.prepared, self.fallbacks.current) = (Some(prepared), index);
        Ok(())
    }

    /// Tries what is left to try, cheapest first: a fresh preconditioner, null vectors, the next candidate.
    pub fn remedy(&mut self, trouble: Trouble) -> Result<Remedy> {
        self.timed(|driver| {
            let had_null_pivots = driver.has_unknown_null_vectors();
            if driver.reuse.is_stale && !driver.reuse.is_frozen() {
                driver.events.push(Event::Rebuilt(trouble));
                driver.build_from(driver.fallbacks.current)?;
                Ok(Remedy::Preconditioner)
            } else if driver.finds_null_vectors(trouble)? {
                Ok(Remedy::NullSpace)
            } else if had_null_pivots {
                // The search was only a precaution, so the factors get their refinement before they are given up.
                Ok(Remedy::Preconditioner)
            } else if driver.may_move_on() {
                driver.move_on(trouble)
            } else {
                Ok(Remedy::None)
            }
        })
    }

    fn finds_null_vectors(&mut self, trouble: Trouble) -> Result<bool> {
        // A factorisation shows null vectors for nothing.
        let is_needless = self.steps_of_next_factorisation().is_some();
        if !self.task.may_transform() || self.has_searched || is_needless {
            return Ok(false);
        }
        self.has_searched = true;
        let found = singular::search(self.prepared_mut())?;
        if found > 0 {
            (self.is_singular, self.estimator) = (true, None);
            self.events.push(Event::FoundNullVectors(trouble, found));
        }
        Ok(found > 0)
    }

    fn may_move_on(&self) -> bool {
        // With the preconditioner chosen by the caller, only the precision is ours to change.
        let is_callers = self.task.options.recipe.precond.family.is_some() || self.task.own_precond.is_some();
        let has_freedom = !is_callers || self.prepared().cost.has_single;
        has_freedom && self.task.may_transform() && !self.reuse.is_frozen() && self.fallbacks.has_next()
    }

    fn move_on(&mut self, trouble: Trouble) -> Result<Remedy> {
        let (current, from) = (self.fallbacks.current, self.fallbacks.in_use().recipe.clone().into());
        match self.build_from(current + 1) {
            Ok(()) => {
                self.events.push(Event::MovedOn { trouble, from, to: self.fallbacks.in_use().recipe.clone().into() });
                Ok(Remedy::Preconditioner)
            }
            Err(error) if matches!(error.status(), Status::Stopped | Status::CallbackFailed | Status::Internal) => {
                Err(error)
            }
            // Nothing further down can be built, so carry on with what there was.
            Err(_) => {
                self.fallbacks.candidates.truncate(current + 1);
                if !self.is_ready() {
                    self.build_from(current)?;
                    self.has_searched = true;
                }
                Ok(Remedy::None)
            }
        }
    }
}
