//! Keeps a session fit for the matrix: builds it, refreshes it after new values, and replaces it when it fails.

use std::sync::Arc;
use std::time::Instant;

use super::model::Model;
use super::plan::{self, Plan};
use super::session::{Means, Session};
use super::singular;
use crate::error::{Error, Result, Status};
use crate::inner::direct::SymbolicCache;
use crate::kernel::{Operator, Panel, context, memory, world};
use crate::options::Options;
use crate::system::Input;

pub struct Engine {
    options: Options,
    pub model: Model,
    session: Option<Session>,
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

impl Engine {
    pub fn new(input: Input, options: &Options) -> Result<Self> {
        let (start, top) = (Instant::now(), options.top());
        let max_bytes = top.bytes("max_memory").unwrap_or_else(|| memory::available() / world::size_on_machine());
        Ok(Self {
            model: Model::new(input, top.word("scale") == "auto")?,
            options: options.clone(),
            session: None,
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

    pub fn session(&self) -> &Session {
        self.session.as_ref().expect("prepared before use")
    }

    /// False after a rebuild that was cut short.
    pub fn is_ready(&self) -> bool {
        self.session.is_some()
    }

    fn means(&self) -> Means<'_> {
        Means {
            model: &self.model,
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
    pub fn prepare(&mut self, changed: Option<Input>, foreign: Option<Arc<dyn Operator>>, nrhs: usize) -> Result<()> {
        self.timed(|engine| {
            // Taken out, so that a failure on the way leaves no session that is half up to date.
            let mut session = engine.session.take();
            let address = |precond: &Option<Arc<dyn Operator>>| precond.as_ref().map(|p| Arc::as_ptr(p).cast::<()>());
            let wider = Panel::width_for(nrhs) > Panel::width_for(engine.nrhs);
            if address(&foreign) != address(&engine.foreign) || engine.plans.is_empty() {
                (engine.foreign, session) = (foreign, None);
                engine.plans.clear();
            }
            if let Some(input) = changed {
                let model = Model::new(input, engine.options.top().word("scale") == "auto")?;
                if !model.analysis.has_structure_of(&engine.model.analysis)
                    || model.analysis.definite != engine.model.analysis.definite
                {
                    engine.plans.clear();
                    session = None;
                }
                (engine.model, engine.searched) = (model, false);
                session = session.filter(|session| engine.keeps(session));
                if let Some(kept) = &mut session
                    && kept.update(&engine.model)?
                {
                    engine.age.stale = engine.foreign.is_none();
                    engine.events.push("kept the preconditioner for the new values".into());
                } else {
                    session = None;
                }
            }
            if wider || engine.plans.is_empty() {
                engine.nrhs = engine.nrhs.max(nrhs);
                session = engine.replan(session)?;
            }
            engine.session = session;
            if engine.session.is_none() { engine.build(engine.plan) } else { Ok(()) }
        })
    }

    /// Plans afresh, and returns the session if it is still the one to use.
    fn replan(&mut self, session: Option<Session>) -> Result<Option<Session>> {
        if self.plan > 0 && !self.plans.is_empty() {
            return session.map(|session| session.refitted(self.means())).transpose();
        }
        let plans = plan::plans(&self.options.with_choices("")?.top(), self.means())?;
        let same = self.plans.first().is_some_and(|first| first.options == plans[0].options);
        (self.plans, self.plan) = (plans, 0);
        session.filter(|_| same).map(|session| session.refitted(self.means())).transpose()
    }

    /// The steps that a new preconditioner costs.
    fn price(&self, session: &Session) -> usize {
        (session.tally.effort / (0.75 + self.nrhs.min(session.batch) as f64 / 4.0)) as usize + 2
    }

    fn keeps(&self, session: &Session) -> bool {
        match session.options.top().word("refresh").as_str() {
            _ if self.foreign.is_some() => true,
            "auto" => self.age.fresh_steps.is_some() && self.age.excess + self.age.last_excess < self.price(session),
            refresh => refresh == "never",
        }
    }

    /// The steps after which a batch should give up on a kept preconditioner.
    pub fn step_allowance(&self) -> Option<usize> {
        let session = self.session();
        let watched = self.age.stale && session.options.top().word("refresh") == "auto";
        watched.then(|| {
            self.age.fresh_steps.unwrap_or(0) + 2 * self.price(session) - self.age.excess.min(self.price(session))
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
            self.session = None;
            context::release_spare();
            let attempt =
                crate::kernel::guest::protect(|| Session::new(self.options.with_choices(&plan.options)?, self.means()));
            match attempt {
                Ok(mut session) => {
                    self.singular = self.singular && singular::search(&mut session)? > 0;
                    context::release_spare();
                    (self.session, self.plan, self.age, self.searched) =
                        (Some(session), index, Age::default(), self.singular);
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
        self.timed(|engine| {
            let top = engine.session().options.top();
            let (tuned, frozen) = (top.word("scale") == "auto", engine.age.stale && top.word("refresh") == "never");
            if engine.age.stale && !frozen {
                engine.events.push(format!("rebuilt the preconditioner, as the kept one {trouble}"));
                return engine.build(engine.plan).map(|()| Remedy::Preconditioner);
            }
            if tuned && !std::mem::replace(&mut engine.searched, true) {
                let found = singular::search(engine.session.as_mut().expect("prepared before use"))?;
                if found > 0 {
                    engine.singular = true;
                    engine
                        .events
                        .push(format!("the iteration {trouble}, and a search found {found} more null vectors"));
                    return Ok(Remedy::NullSpace);
                }
            }
            let (current, session) = (engine.plan, engine.session());
            // With every choice made by the caller, only the precision is ours to change.
            let fixed = !session.tally.single && (engine.options.top().is_given("precond") || engine.foreign.is_some());
            if frozen || fixed || !tuned || current + 1 == engine.plans.len() {
                return Ok(Remedy::None);
            }
            let before = engine.plans[current].options.clone();
            match engine.build(current + 1) {
                Ok(()) => {
                    engine.events.push(format!(
                        "{} {trouble}, so moved to {}",
                        Some(before.as_str()).filter(|text| !text.is_empty()).unwrap_or("the iteration"),
                        engine.plans[engine.plan].options
                    ));
                    Ok(Remedy::Preconditioner)
                }
                Err(error) if matches!(error.status(), Status::Stopped | Status::CallbackFailed | Status::Internal) => {
                    Err(error)
                }
                Err(_) => {
                    engine.plans.truncate(current + 1);
                    if engine.session.is_none() {
                        engine.build(current)?;
                        engine.searched = true;
                    }
                    Ok(Remedy::None)
                }
            }
        })
    }
}
