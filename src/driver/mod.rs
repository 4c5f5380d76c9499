//! Keeps a session fit for the matrix: builds it, refreshes it after new values, and replaces it when it fails.

pub mod batch;
mod budget;
mod column_state;
pub mod columns;
mod iterate;
pub mod plan;
pub mod prepared;
pub mod residual;
mod singular;

use std::sync::Arc;
use std::time::Instant;

use self::plan::Plan;
use self::prepared::{Means, PreparedSolver};
use self::residual::ResidualCheck;
use crate::direct::SymbolicCache;
use crate::error::{Error, Result, Status};
use crate::input::Snapshot;
use crate::kernel::{Operator, Panel};
use crate::options::Options;
use crate::runtime::{context, memory, world};

pub struct Driver {
    options: Options,
    pub check: ResidualCheck,
    prepared: Option<PreparedSolver>,
    cache: SymbolicCache,
    foreign: Option<Arc<dyn Operator>>,
    plans: Vec<Plan>,
    plan: usize,
    /// The number of columns that the plans were made for.
    nrhs: usize,
    max_bytes: usize,
    age: Age,
    searched: bool,
    /// Whether a search has found null vectors, which each new session then needs too.
    singular: bool,
    /// What happened since the report last took them.
    pub events: Vec<String>,
    pub setup_seconds: f64,
}

/// How a preconditioner fares on values other than its own. Steps are counted, not seconds, so runs repeat exactly.
#[derive(Default)]
struct Age {
    stale: bool,
    /// The steps of a batch when the preconditioner was new.
    fresh_steps: Option<usize>,
    /// Steps beyond those, in the last batch and in all since.
    last_excess: usize,
    excess: usize,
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
        let (start, top) = (Instant::now(), options.top());
        let max_bytes = top.bytes("max_memory").unwrap_or_else(|| memory::available() / world::size_on_machine());
        Ok(Self {
            check: ResidualCheck::new(snapshot, top.word("scale") == "auto")?,
            options: options.clone(),
            prepared: None,
            cache: SymbolicCache::default(),
            foreign: None,
            plans: Vec::new(),
            plan: 0,
            nrhs: 0,
            max_bytes: -world::max(-(max_bytes as f64)) as usize,
            age: Age::default(),
            searched: false,
            singular: false,
            events: Vec::new(),
            setup_seconds: start.elapsed().as_secs_f64(),
        })
    }

    pub fn prepared(&self) -> &PreparedSolver {
        self.prepared.as_ref().expect("prepared before use")
    }

    /// False after a rebuild that was cut short.
    pub fn is_ready(&self) -> bool {
        self.prepared.is_some()
    }

    fn means(&self) -> Means<'_> {
        Means {
            check: &self.check,
            cache: &self.cache,
            foreign: self.foreign.as_ref(),
            nrhs: self.nrhs,
            max_bytes: self.max_bytes,
        }
    }

    fn timed<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let start = Instant::now();
        let result = work(self);
        self.setup_seconds += start.elapsed().as_secs_f64();
        result
    }

    /// Makes the session ready for `nrhs` columns. `changed` is the matrix, if its values are new.
    pub fn prepare(
        &mut self,
        changed: Option<Snapshot>,
        foreign: Option<Arc<dyn Operator>>,
        nrhs: usize,
    ) -> Result<()> {
        self.timed(|driver| {
            // Taken out, so that a failure on the way leaves no session that is half up to date.
            let mut prepared = driver.prepared.take();
            let address = |precond: &Option<Arc<dyn Operator>>| precond.as_ref().map(|p| Arc::as_ptr(p).cast::<()>());
            let wider = Panel::width_for(nrhs) > Panel::width_for(driver.nrhs);
            if address(&foreign) != address(&driver.foreign) || driver.plans.is_empty() {
                (driver.foreign, prepared) = (foreign, None);
                driver.plans.clear();
            }
            if let Some(snapshot) = changed {
                let check = ResidualCheck::new(snapshot, driver.options.top().word("scale") == "auto")?;
                if !check.row_info.has_structure_of(&driver.check.row_info)
                    || check.row_info.definite != driver.check.row_info.definite
                {
                    driver.plans.clear();
                    prepared = None;
                }
                (driver.check, driver.searched) = (check, false);
                prepared = prepared.filter(|prepared| driver.keeps(prepared));
                if let Some(kept) = &mut prepared
                    && kept.update(&driver.check)?
                {
                    driver.age.stale = driver.foreign.is_none();
                    driver.events.push("kept the preconditioner for the new values".into());
                } else {
                    prepared = None;
                }
            }
            if wider || driver.plans.is_empty() {
                driver.nrhs = driver.nrhs.max(nrhs);
                prepared = driver.replan(prepared)?;
            }
            driver.prepared = prepared;
            if driver.prepared.is_none() { driver.build(driver.plan) } else { Ok(()) }
        })
    }

    /// Plans afresh, and returns the session if it is still the one to use.
    fn replan(&mut self, prepared: Option<PreparedSolver>) -> Result<Option<PreparedSolver>> {
        if self.plan > 0 && !self.plans.is_empty() {
            return prepared.map(|prepared| prepared.refitted(self.means())).transpose();
        }
        let plans = plan::plans(&self.options.with_choices("")?.top(), self.means())?;
        let same = self.plans.first().is_some_and(|first| first.options == plans[0].options);
        (self.plans, self.plan) = (plans, 0);
        prepared.filter(|_| same).map(|prepared| prepared.refitted(self.means())).transpose()
    }

    /// The steps that a new preconditioner costs.
    fn price(&self, prepared: &PreparedSolver) -> usize {
        (prepared.tally.effort / (0.75 + self.nrhs.min(prepared.batch) as f64 / 4.0)) as usize + 2
    }

    fn keeps(&self, prepared: &PreparedSolver) -> bool {
        match prepared.options.top().word("refresh").as_str() {
            _ if self.foreign.is_some() => true,
            "auto" => self.age.fresh_steps.is_some() && self.age.excess + self.age.last_excess < self.price(prepared),
            refresh => refresh == "never",
        }
    }

    /// The steps after which a batch should give up on a kept preconditioner.
    pub fn step_allowance(&self) -> Option<usize> {
        let prepared = self.prepared();
        let watched = self.age.stale && prepared.options.top().word("refresh") == "auto";
        watched.then(|| {
            self.age.fresh_steps.unwrap_or(0) + 2 * self.price(prepared) - self.age.excess.min(self.price(prepared))
        })
    }

    /// Notes the steps that a batch took with the present session.
    pub fn note_steps(&mut self, steps: usize) {
        let age = &mut self.age;
        if age.stale {
            age.last_excess = steps.saturating_sub(age.fresh_steps.unwrap_or(0));
            age.excess += age.last_excess;
        } else {
            age.fresh_steps = age.fresh_steps.max(Some(steps));
        }
    }

    /// Builds the first plan from `first` on that can be built.
    fn build(&mut self, first: usize) -> Result<()> {
        let mut failure: Option<Error> = None;
        for index in first..self.plans.len() {
            let plan = self.plans[index].clone();
            if !self.is_worth_trying(index)? && (failure.is_some() || index + 1 < self.plans.len()) {
                continue;
            }
            self.prepared = None;
            context::release_spare();
            let attempt = crate::runtime::guest::protect(|| {
                PreparedSolver::new(self.options.with_choices(&plan.options)?, self.means())
            });
            match attempt {
                Ok(mut prepared) => {
                    self.singular = self.singular && singular::search(&mut prepared)? > 0;
                    context::release_spare();
                    (self.prepared, self.plan, self.age, self.searched) =
                        (Some(prepared), index, Age::default(), self.singular);
                    return Ok(());
                }
                Err(error) if matches!(error.status(), Status::OutOfMemory | Status::SetupFailed) => {
                    self.events.push(format!("could not use {}: {error}", plan.options));
                    failure.get_or_insert(error);
                }
                Err(error) => return Err(error),
            }
        }
        Err(failure.unwrap_or_else(|| Error::new(Status::SetupFailed, "no preconditioner is left to try")))
    }

    /// Whether a plan is affordable, and differs from the ones before it that were.
    fn is_worth_trying(&self, index: usize) -> Result<bool> {
        let affordable = |plan: &Plan| {
            Ok(plan.most_flops.is_infinite() || plan::factorisation_cost(self.means())?.flops <= plan.most_flops)
        };
        for earlier in self.plans[..index].iter().filter(|earlier| earlier.options == self.plans[index].options) {
            if affordable(earlier)? {
                return Ok(false);
            }
        }
        affordable(&self.plans[index])
    }

    /// Why the plan in use was chosen.
    pub fn reason(&self) -> &'static str {
        self.plans[self.plan].reason
    }

    /// Tries what is left to try, cheapest first. `trouble` says what went wrong.
    pub fn remedy(&mut self, trouble: &str) -> Result<Remedy> {
        self.timed(|driver| {
            let top = driver.prepared().options.top();
            let (tuned, frozen) = (top.word("scale") == "auto", driver.age.stale && top.word("refresh") == "never");
            if driver.age.stale && !frozen {
                driver.events.push(format!("rebuilt the preconditioner, as the kept one {trouble}"));
                return driver.build(driver.plan).map(|()| Remedy::Preconditioner);
            }
            if tuned && !std::mem::replace(&mut driver.searched, true) {
                let found = singular::search(driver.prepared.as_mut().expect("prepared before use"))?;
                if found > 0 {
                    driver.singular = true;
                    driver
                        .events
                        .push(format!("the iteration {trouble}, and a search found {found} more null vectors"));
                    return Ok(Remedy::NullSpace);
                }
            }
            let (current, prepared) = (driver.plan, driver.prepared());
            // With every choice made by the caller, only the precision is ours to change.
            let fixed =
                !prepared.tally.single && (driver.options.top().is_given("precond") || driver.foreign.is_some());
            if frozen || fixed || !tuned || current + 1 == driver.plans.len() {
                return Ok(Remedy::None);
            }
            let before = driver.plans[current].options.clone();
            match driver.build(current + 1) {
                Ok(()) => {
                    driver.events.push(format!(
                        "{} {trouble}, so moved to {}",
                        Some(before.as_str()).filter(|text| !text.is_empty()).unwrap_or("the iteration"),
                        driver.plans[driver.plan].options
                    ));
                    Ok(Remedy::Preconditioner)
                }
                Err(error) if matches!(error.status(), Status::Stopped | Status::CallbackFailed | Status::Internal) => {
                    Err(error)
                }
                Err(_) => {
                    driver.plans.truncate(current + 1);
                    if driver.prepared.is_none() {
                        driver.build(current)?;
                        driver.searched = true;
                    }
                    Ok(Remedy::None)
                }
            }
        })
    }
}
