//! Solves one batch of columns: run the method, recompute the residual, judge each column, and go on with the rest.

mod correction;
mod criteria;
mod recovery;

pub use self::criteria::Criteria;
use self::criteria::Stop;
use super::columns::{Source, Target};
use super::engine::Engine;
use super::iterate::Iterate;
use super::model::Norms;
use super::report::Column;
use super::verdict::{Pair, Verdict};
use crate::error::{Result, Status};
use crate::kernel::{Panel, Scalars};
use crate::krylov::Progress;

/// Sees the number of each step and the worst column's estimated relative residual. Step 0 is the start.
pub type Watcher<'a> = &'a mut dyn FnMut(usize, f64) -> Result<()>;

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
    /// The equilibrated norms of the right-hand sides, without the prescribed unknowns.
    equilibrated: Scalars,
    /// Whether the iterates still descend from the caller's guess.
    guessed: bool,
}

/// Appends each column's outcome to `columns`, and says whether a callback asked to stop.
pub fn solve(
    engine: &mut Engine,
    criteria: Criteria,
    b: Source,
    out: Target,
    watcher: Watcher,
    columns: &mut Vec<Column>,
) -> Result<bool> {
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
        equilibrated: Scalars::ZERO,
        guessed: criteria.guess,
    };
    let unfinished = match batch.run(watcher) {
        Ok(()) => Status::IterationLimit,
        Err(error) if error.status() == Status::Stopped => Status::Stopped,
        Err(error) => return Err(error),
    };
    if batch.verdicts.is_empty() {
        batch.iterate.x.clear();
        batch.iterate.save(&|_| true);
        columns.extend(std::iter::repeat_n(Column::new(unfinished, 0, 1.0), b.count));
        return Ok(true);
    }
    let representable = batch.iterate.representable(&batch.engine.model);
    let column = |(j, verdict): (usize, &Verdict)| match verdict.status.unwrap_or(unfinished) {
        Status::NotFinite => Column::new(Status::NotFinite, 0, f64::NAN),
        _ if !representable[j] && batch.sizes[j] > 0.0 => Column::new(Status::NotFinite, verdict.steps, f64::NAN),
        status => Column::new(status, verdict.steps, batch.residuals[j])
            .with_equilibrated(verdict.saved.residual.weighted / verdict.reference.weighted),
    };
    columns.extend(batch.verdicts.iter().enumerate().map(column));
    Ok(unfinished == Status::Stopped)
}

impl Batch<'_> {
    fn run(&mut self, watcher: Watcher) -> Result<()> {
        let mut r = self.start()?;
        watcher(0, self.verdicts.iter().filter(|v| v.is_running()).map(Verdict::relative).fold(0.0, f64::max))?;
        while self.any(Verdict::is_running) && self.steps < self.criteria.max_iter {
            let (before, monitor) = (self.steps, self.correct(r, watcher)?);
            let norms;
            (r, norms) = self.iterate.residual(&self.engine.model)?;
            self.observe(&mut r, norms, Some(&monitor.progress))?;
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
        (self.sizes, self.equilibrated) = (sizes.plain, reference.weighted);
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
        self.observe(&mut r, norms, None)?;
        Ok(r)
    }

    /// Judges the running columns, and saves those that are at their best.
    fn observe(&mut self, r: &mut Panel, mut norms: Norms, progress: Option<&[Progress]>) -> Result<()> {
        let mut best = vec![false; self.verdicts.len()];
        let moved = self.criteria.stop != Stop::Preconditioned && (self.steps > 0 || self.criteria.guess);
        let mut sizes = if moved { self.engine.model.sizes(&self.iterate.x) } else { Scalars::ZERO };
        let doubtful = |(j, verdict): (usize, &Verdict)| {
            verdict.is_running() && verdict.is_doubtful(self.pair(&norms, j), sizes[j] / self.equilibrated[j])
        };
        if self.verdicts.iter().enumerate().any(doubtful) {
            norms = self.iterate.precise_residual(&self.engine.model, r)?;
        }
        if self.criteria.stop != Stop::Column {
            sizes = Scalars::ZERO;
        }
        self.latest = norms.plain;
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
        Ok(())
    }
}
