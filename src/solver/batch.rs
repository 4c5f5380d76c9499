//! Solves one batch of columns: run the method, recompute the residual, judge each column, and go on with the rest.

use super::columns::{Source, Target, normaliser};
use super::engine::{Engine, Remedy};
use super::iterate::Iterate;
use super::model::Norms;
use super::report::Column;
use super::verdict::{MOST_ALLOWANCE, MOST_EMPHASIS, Pair, Verdict};
use crate::error::{Result, Status};
use crate::kernel::{Panel, Precision, Scalars, Space, memory, parallel};
use crate::krylov::{Goal, Monitor, Progress};
use crate::options::Scope;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stop {
    Column,
    Frobenius,
    Preconditioned,
}

/// When a solve is over.
#[derive(Clone, Copy)]
pub struct Criteria {
    rtol: f64,
    atol: f64,
    max_iter: usize,
    stop: Stop,
    guess: bool,
    tuned: bool,
}

impl Criteria {
    pub fn read(top: &Scope) -> Self {
        Self {
            rtol: top.real("rtol").unwrap_or_default(),
            atol: top.real("atol").unwrap_or_default(),
            max_iter: top.count("max_iter").unwrap_or_default(),
            stop: match top.word("stop").as_str() {
                "frobenius" => Stop::Frobenius,
                "preconditioned" => Stop::Preconditioned,
                _ => Stop::Column,
            },
            guess: top.word("guess") == "given",
            tuned: top.word("scale") == "auto",
        }
    }
}

/// Sees the number of each step and the worst column's estimated relative residual. Step 0 is the start.
pub type Watcher<'a> = &'a mut dyn FnMut(usize, f64) -> Result<()>;

/// A session is given up, if there is another, once it has had so many steps and is forecast to need so many more.
const TRIAL_STEPS: usize = 40;
const HOPELESS_STEPS: f64 = 250.0;

struct Batch<'a> {
    engine: &'a mut Engine,
    criteria: Criteria,
    iterate: Iterate<'a>,
    verdicts: Vec<Verdict>,
    /// Each column's own plain relative residual, as saved, and the norms that it comes from.
    residuals: Scalars,
    sizes: Scalars,
    latest: Scalars,
    /// With `stop=preconditioned`, the levels that the first run set.
    levels: Option<Scalars>,
    steps: usize,
    /// The step at which the present session took over.
    session_start: usize,
    hopeful: bool,
}

pub fn solve(engine: &mut Engine, criteria: Criteria, b: Source, out: Target, watcher: Watcher) -> Result<Vec<Column>> {
    let together = criteria.stop != Stop::Column && engine.session().global
        || criteria.stop == Stop::Frobenius
        || !criteria.tuned && engine.session().global;
    let mut batch = Batch {
        iterate: Iterate::new(&engine.model, b, out, together),
        engine,
        criteria,
        verdicts: Vec::new(),
        residuals: Scalars::ONE,
        sizes: Scalars::ZERO,
        latest: Scalars::ZERO,
        levels: None,
        steps: 0,
        session_start: 0,
        hopeful: true,
    };
    let unfinished = match batch.run(watcher) {
        Ok(()) => Status::IterationLimit,
        Err(error) if error.status() == Status::Stopped => Status::Stopped,
        Err(error) => return Err(error),
    };
    if batch.verdicts.is_empty() {
        batch.iterate.x.clear();
        batch.iterate.save(&|_| true);
        return Ok(vec![Column::new(unfinished, 0, 1.0); b.count]);
    }
    let representable = batch.iterate.representable(&batch.engine.model);
    let column = |(j, verdict): (usize, &Verdict)| match verdict.status.unwrap_or(unfinished) {
        Status::NotFinite => Column::new(Status::NotFinite, 0, f64::NAN),
        _ if !representable[j] && batch.sizes[j] > 0.0 => Column::new(Status::NotFinite, verdict.steps, f64::NAN),
        status => Column::new(status, verdict.steps, batch.residuals[j]),
    };
    Ok(batch.verdicts.iter().enumerate().map(column).collect())
}

impl Batch<'_> {
    fn run(&mut self, watcher: Watcher) -> Result<()> {
        let mut r = self.start()?;
        watcher(0, self.verdicts.iter().filter(|v| v.is_running()).map(Verdict::relative).fold(0.0, f64::max))?;
        while self.any(Verdict::is_running) && self.steps < self.criteria.max_iter {
            let (before, monitor) = (self.steps, self.correct(r, watcher)?);
            let norms;
            (r, norms) = self.iterate.residual(&self.engine.model)?;
            self.observe(norms, Some(&monitor.progress));
            if monitor.stopped {
                return Err(crate::Error::stop());
            }
            if let Some(trouble) = self.trouble(self.steps - before) {
                drop(r);
                r = self.recover(trouble)?;
            }
        }
        self.engine.note_steps(self.steps - self.session_start);
        Ok(())
    }

    fn any(&self, test: impl Fn(&Verdict) -> bool) -> bool {
        self.verdicts.iter().any(test)
    }

    fn marks(&self, test: impl Fn(&Verdict) -> bool) -> impl Fn(usize) -> bool + Sync + 'static {
        let marks: Vec<bool> = self.verdicts.iter().map(test).collect();
        move |j| marks.get(j) == Some(&true)
    }

    /// The norms that column `j` is judged by.
    fn pair(&self, norms: &Norms, j: usize) -> Pair {
        let whole = || norms.plain.0.iter().map(|norm| norm * norm).sum::<f64>().sqrt();
        match self.criteria.stop {
            Stop::Frobenius => Pair { plain: whole(), weighted: whole() },
            _ => Pair { plain: norms.plain[j], weighted: norms.weighted[j] },
        }
    }

    /// Sets the starting iterate and the targets, and returns the residual.
    fn start(&mut self) -> Result<Panel<'static>> {
        let (model, criteria) = (&self.engine.model, self.criteria);
        let mut r = self.iterate.right_hand_side();
        let sizes = model.norms(&r, &self.iterate.units);
        let (mut norms, mut noise) = (sizes, Scalars::ZERO);
        self.iterate.reset(model, &|_| true);
        if model.presets.is_some() {
            drop(r);
            (r, norms) = self.iterate.residual(model)?;
            noise = sizes.weighted * (8.0 * f64::EPSILON);
        }
        let reference = Norms { plain: sizes.plain, weighted: norms.weighted };
        if criteria.guess {
            drop(r);
            self.iterate.load(model, &|_| true);
            let guessed;
            (r, guessed) = self.iterate.residual(model)?;
            let allowed = if criteria.tuned { 1.0 } else { 1e100 };
            let good =
                move |j: usize| guessed.weighted[j] <= allowed * reference.weighted[j] && guessed.plain[j].is_finite();
            norms = guessed;
            if !(0..self.iterate.count()).all(good) {
                drop(r);
                self.iterate.reset(model, &|j| !good(j));
                (r, norms) = self.iterate.residual(model)?;
            }
        }
        self.sizes = sizes.plain;
        let absolute = self.iterate.factors * self.iterate.units * criteria.atol;
        let verdict = |j: usize| {
            let reference = self.pair(&reference, j);
            let tolerance = criteria.rtol.max(absolute[j] / reference.plain).min(1.0);
            let (noise, safety) = if criteria.stop == Stop::Column { (noise[j], 0.8) } else { (0.0, 1.0) };
            let mut verdict = Verdict::new(reference, tolerance, noise, safety);
            verdict.status = (self.iterate.factors[j] == 0.0).then_some(Status::NotFinite);
            verdict
        };
        self.verdicts = (0..self.iterate.count()).map(verdict).collect();
        self.iterate.save(&self.marks(|verdict| !verdict.is_running()));
        self.observe(norms, None);
        Ok(r)
    }

    /// Judges the running columns, and saves those that are at their best.
    fn observe(&mut self, norms: Norms, progress: Option<&[Progress]>) {
        let mut best = vec![false; self.verdicts.len()];
        self.latest = norms.plain;
        let moved = self.criteria.stop == Stop::Column && (self.steps > 0 || self.criteria.guess);
        let sizes = if moved { self.engine.model.sizes(&self.iterate.x) } else { Scalars::ZERO };
        for j in 0..best.len() {
            let (pair, progress) = (self.pair(&norms, j), progress.map(|progress| progress[j]));
            let verdict = &mut self.verdicts[j];
            if !verdict.is_running() {
                continue;
            }
            best[j] = verdict.observe(pair, sizes[j], progress);
            let mut passes = verdict.passes();
            if self.criteria.stop == Stop::Preconditioned {
                let sound = pair.weighted.is_finite();
                passes = sound && (progress == Some(Progress::Reached) || pair.plain == 0.0);
                best[j] |= passes;
            }
            if best[j] {
                verdict.saved = verdict.now;
                self.residuals[j] = (norms.plain / self.sizes)[j];
            }
            verdict.status = passes.then_some(Status::Ok);
        }
        self.iterate.save(&|j| best[j]);
    }

    /// One run of the method on the residual `r`, whose result is added to the iterate.
    fn correct(&mut self, r: Panel<'static>, watcher: Watcher) -> Result<Outcome> {
        let (session, criteria, count) = (self.engine.session(), self.criteria, self.verdicts.len());
        let column = |value: &dyn Fn(&Verdict) -> f64| {
            Scalars::from_fn(|j| self.verdicts.get(j).filter(|v| v.is_running()).map_or(0.0, value))
        };
        let own_scale = criteria.tuned && criteria.stop == Stop::Column;
        let factors = column(&|verdict| if own_scale { normaliser(verdict.now.residual.weighted) } else { 1.0 });
        let mut work = session.system.gather(&r, &factors, session.precision);
        drop(r);

        let mut goals = column(&Verdict::goal);
        let weights = own_scale.then(|| self.inner_product());
        let space = Space { global: false, weights: weights.as_deref() };
        if !session.null.left.is_empty() {
            let whole = space.norm(&work);
            session.null.left.project_out(&mut work);
            let removable = space.norm(&work) / whole;
            goals = (goals / removable).map(|goal| goal.min(0.5));
            let beyond = |j: usize| {
                self.verdicts[j].beyond_range(removable[j]).filter(|_| whole[j] > 0.0 && criteria.stop == Stop::Column)
            };
            let statuses: Vec<_> = (0..count).map(beyond).collect();
            if statuses.iter().any(Option::is_some) {
                work.scale(Scalars::from_fn(|j| f64::from(statuses.get(j) == Some(&None))));
                self.iterate.save(&|j| statuses[j].is_some());
                for j in (0..count).filter(|&j| statuses[j].is_some()) {
                    (self.verdicts[j].status, self.residuals[j]) = (statuses[j], (self.latest / self.sizes)[j]);
                }
            }
        }
        let running = self.marks(Verdict::is_running);
        if session.global && criteria.stop == Stop::Column {
            // The Frobenius norm bounds every column's, so the column that must get lowest sets the goal.
            let norms = space.norm(&work);
            let lowest = (0..count).filter(|&j| running(j)).map(|j| goals[j] * norms[j]).fold(f64::INFINITY, f64::min);
            goals = Scalars::splat(lowest) / norms.0.iter().map(|norm| norm * norm).sum::<f64>().sqrt();
        } else if session.global {
            goals = goals.0.into_iter().fold(0.0, f64::max).into();
        }
        let floor = if session.precision == Precision::Single { 1e-6 } else { 1e-15 };
        let goal = match criteria.stop {
            Stop::Preconditioned => self.levels.map_or(Goal::Reduction(criteria.rtol.into()), Goal::Level),
            _ => Goal::Reduction(goals.map(|goal| goal.max(floor))),
        };

        let relative = Scalars::from_fn(|j| if running(j) { self.verdicts[j].relative() } else { 0.0 });
        let mut step = self.steps;
        let mut observer = |reductions: &Scalars| {
            step += 1;
            watcher(step, (relative * *reductions).0.into_iter().fold(0.0, f64::max))
        };
        let allowance = self
            .engine
            .step_allowance()
            .map_or(usize::MAX, |steps| steps.saturating_sub(self.steps - self.session_start).max(1));
        let mut monitor = Monitor::new(goal, allowance.min(criteria.max_iter - self.steps), Some(&mut observer));
        let mut correction = Panel::scratch(work.rows(), work.width(), session.correction_precision());
        session.run(space.weights, work, &mut correction, &mut monitor)?;
        session.system.scatter_add(
            &correction,
            &Scalars::from_fn(|j| if running(j) { 1.0 / factors[j] } else { 0.0 }),
            &mut self.iterate.x,
        );

        (0..count).filter(|&j| running(j)).for_each(|j| self.verdicts[j].steps = self.steps + monitor.column_steps[j]);
        self.steps += monitor.steps;
        self.levels = Some(monitor.levels);
        Ok(Outcome { progress: memory::copied(&monitor.progress), stopped: monitor.stopped })
    }

    /// Squared row weights for a norm in which each row counts as much as the stricter of the two tests makes it.
    fn inner_product(&self) -> Vec<f64> {
        let running = || (0..self.verdicts.len()).filter(|&j| self.verdicts[j].is_running());
        let mean = |value: &dyn Fn(usize) -> f64| {
            (running().map(|j| value(j).ln()).sum::<f64>() / running().count() as f64).exp()
        };
        let plain =
            mean(&|j| self.verdicts[j].reference.weighted / self.verdicts[j].reference.plain * self.iterate.units[j]);
        let allowance = if self.steps == 0 { MOST_ALLOWANCE } else { mean(&|j| self.verdicts[j].now.allowance) };
        let system = &self.engine.session().system;
        parallel::tabulate(system.rows(), |i| {
            let (weight, plain) = (system.weight(i), plain / system.row_factors[i].abs());
            (weight / allowance).max(plain.min(MOST_EMPHASIS * weight)).powi(2)
        })
    }

    /// What is wrong, if anything, after a run of `last` steps.
    fn trouble(&self, last: usize) -> Option<&'static str> {
        let spent = self.steps - self.session_start;
        let slow = |verdict: &Verdict| verdict.is_running() && verdict.forecast(last) > HOPELESS_STEPS;
        match () {
            () if self.steps >= self.criteria.max_iter || !self.any(Verdict::is_running) => None,
            () if self.any(|verdict| verdict.is_stuck() && verdict.failure() == Status::Breakdown) => {
                Some("broke down")
            }
            () if self.any(Verdict::is_stuck) => Some("stalled"),
            () if self.engine.step_allowance().is_some_and(|allowance| spent >= allowance) => {
                Some("took too many steps")
            }
            () if self.hopeful && self.criteria.stop == Stop::Column && spent >= TRIAL_STEPS && self.any(slow) => {
                Some("was too slow")
            }
            () => None,
        }
    }

    /// Goes back to the best iterates, ends the columns that nothing can help, and returns the residual.
    fn recover(&mut self, trouble: &str) -> Result<Panel<'static>> {
        let (stuck, failures): (_, Vec<Status>) =
            (self.marks(Verdict::is_stuck), self.verdicts.iter().map(Verdict::failure).collect());
        self.iterate.load(&self.engine.model, &self.marks(Verdict::is_running));
        let count = self.verdicts.len();
        if (0..count).any(&stuck) && self.criteria.stop == Stop::Column {
            let rounding = self.iterate.rounding(&self.engine.model);
            for j in (0..count).filter(|&j| stuck(j)) {
                let (rounding, verdict) = (self.pair(&rounding, j), &mut self.verdicts[j]);
                verdict.now = verdict.saved;
                verdict.status = verdict.at_rounding_level(rounding);
            }
        }
        if self.any(Verdict::is_stuck) || !(0..count).any(&stuck) {
            match self.engine.remedy(trouble)? {
                Remedy::None => {
                    self.hopeful = false;
                    (0..count)
                        .filter(|&j| stuck(j))
                        .for_each(|j| _ = self.verdicts[j].status.get_or_insert(failures[j]));
                }
                remedy => {
                    if remedy == Remedy::NullSpace {
                        self.iterate.reset(&self.engine.model, &self.marks(Verdict::is_running));
                        self.verdicts.iter_mut().for_each(Verdict::forget_iterate);
                    }
                    self.verdicts.iter_mut().for_each(Verdict::pardon);
                    (self.session_start, self.levels) = (self.steps, None);
                }
            }
        }
        let (r, norms) = self.iterate.residual(&self.engine.model)?;
        self.observe(norms, None);
        Ok(r)
    }
}

struct Outcome {
    progress: Vec<Progress>,
    stopped: bool,
}
