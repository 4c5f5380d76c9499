//! Solves one batch of columns: run the method, recompute the residual, judge each column, and go on with the rest.

mod correction;
mod recovery;

use super::column_state::{ColumnState, Pair};
use super::columns::{Source, Target};
use super::iterate::Iterate;
use super::outcome::Column;
use super::residual::Norms;
use super::supervisor::Driver;
use crate::error::{Result, Status};
use crate::kernel::{Panel, Scalars};
use crate::krylov::Progress;
use crate::options::{Guess, Scale, Settings, Stop};

/// Sees the number of each step and the worst column's estimated relative residual. Step 0 is the start.
pub type Watcher<'a> = &'a mut dyn FnMut(usize, f64) -> Result<()>;

/// The state of one batch between the runs of the method.
struct Batch<'a> {
    driver: &'a mut Driver,
    settings: Settings,
    iterate: Iterate<'a>,
    states: Vec<ColumnState>,
    /// Each column's own plain relative residual, as saved, and the norms that it comes from.
    residuals: Scalars,
    sizes: Scalars,
    latest: Scalars,
    /// With `stop=preconditioned`, the levels that the first run set.
    levels: Option<Scalars>,
    steps: usize,
    /// The step at which the present session took over.
    prepared_at: usize,
    has_fallback: bool,
    /// The equilibrated norms of the right-hand sides, without the prescribed unknowns.
    equilibrated: Scalars,
    /// Whether the iterates still descend from the caller's guess.
    guessed: bool,
}

/// Appends each column's outcome to `columns`, and says whether a callback asked to stop.
pub fn solve(driver: &mut Driver, b: Source, out: Target, watcher: Watcher, columns: &mut Vec<Column>) -> Result<bool> {
    let settings = driver.task.options.settings.clone();
    let together = settings.stop != Stop::Column && driver.prepared().global
        || settings.stop == Stop::Frobenius
        || settings.scale == Scale::None && driver.prepared().global;
    let mut batch = Batch {
        iterate: Iterate::new(&driver.check, b, out, together),
        driver,
        guessed: settings.guess == Guess::Given,
        settings,
        states: Vec::new(),
        residuals: Scalars::ONE,
        sizes: Scalars::ZERO,
        latest: Scalars::ZERO,
        levels: None,
        steps: 0,
        prepared_at: 0,
        has_fallback: true,
        equilibrated: Scalars::ZERO,
    };
    let unfinished = match batch.run(watcher) {
        Ok(()) => Status::IterationLimit,
        Err(error) if error.status() == Status::Stopped => Status::Stopped,
        Err(error) => return Err(error),
    };
    if batch.states.is_empty() {
        batch.iterate.x.clear();
        batch.iterate.save(&|_| true);
        columns.extend(std::iter::repeat_n(Column::new(unfinished, 0, 1.0), b.count));
        return Ok(true);
    }
    let representable = batch.iterate.representable(&batch.driver.check);
    let column = |(j, state): (usize, &ColumnState)| match state.status.unwrap_or(unfinished) {
        Status::NotFinite => Column::new(Status::NotFinite, 0, f64::NAN),
        _ if !representable[j] && batch.sizes[j] > 0.0 => Column::new(Status::NotFinite, state.steps, f64::NAN),
        status => Column::new(status, state.steps, batch.residuals[j])
            .with_equilibrated(state.saved.residual.weighted / state.reference.weighted),
    };
    columns.extend(batch.states.iter().enumerate().map(column));
    Ok(unfinished == Status::Stopped)
}

impl Batch<'_> {
    fn run(&mut self, watcher: Watcher) -> Result<()> {
        let mut r = self.start()?;
        watcher(0, self.states.iter().filter(|v| v.is_running()).map(ColumnState::relative).fold(0.0, f64::max))?;
        while self.any(ColumnState::is_running) && self.steps < self.settings.max_iter {
            let (before, monitor) = (self.steps, self.correct(r, watcher)?);
            let norms;
            (r, norms) = self.iterate.residual(&self.driver.check)?;
            self.observe(&mut r, norms, Some(&monitor.progress))?;
            if monitor.stopped {
                return Err(crate::Error::stop());
            }
            if let Some(trouble) = self.trouble(self.steps - before) {
                drop(r);
                r = self.recover(trouble)?;
            }
        }
        self.driver.reuse.note_steps(self.steps - self.prepared_at);
        Ok(())
    }

    fn any(&self, test: impl Fn(&ColumnState) -> bool) -> bool {
        self.states.iter().any(test)
    }

    fn marks(&self, test: impl Fn(&ColumnState) -> bool) -> impl Fn(usize) -> bool + Sync + 'static {
        let marks: Vec<bool> = self.states.iter().map(test).collect();
        move |j| marks.get(j) == Some(&true)
    }

    /// The norms that column `j` is judged by.
    fn pair(&self, norms: &Norms, j: usize) -> Pair {
        let whole = || norms.plain.0.iter().map(|norm| norm * norm).sum::<f64>().sqrt();
        match self.settings.stop {
            Stop::Frobenius => Pair { plain: whole(), weighted: whole() },
            _ => Pair { plain: norms.plain[j], weighted: norms.weighted[j] },
        }
    }

    /// Sets the starting iterate and the targets, and returns the residual.
    fn start(&mut self) -> Result<Panel<'static>> {
        let (check, settings) = (&self.driver.check, &self.settings);
        let mut r = self.iterate.right_hand_side();
        let sizes = check.norms(&r, &self.iterate.units);
        let (mut norms, mut noise) = (sizes, Scalars::ZERO);
        self.iterate.reset(check, &|_| true);
        if check.presets.is_some() {
            drop(r);
            (r, norms) = self.iterate.residual(check)?;
            noise = sizes.weighted * (8.0 * f64::EPSILON);
        }
        let reference = Norms { plain: sizes.plain, weighted: norms.weighted };
        if settings.guess == Guess::Given {
            drop(r);
            self.iterate.load(check, &|_| true);
            let guessed;
            (r, guessed) = self.iterate.residual(check)?;
            let allowed = if settings.scale == Scale::Auto { 1.0 } else { 1e100 };
            let good =
                move |j: usize| guessed.weighted[j] <= allowed * reference.weighted[j] && guessed.plain[j].is_finite();
            norms = guessed;
            if !(0..self.iterate.count()).all(good) {
                drop(r);
                self.iterate.reset(check, &|j| !good(j));
                (r, norms) = self.iterate.residual(check)?;
            }
        }
        (self.sizes, self.equilibrated) = (sizes.plain, reference.weighted);
        let absolute = self.iterate.factors * self.iterate.units * settings.atol;
        let state = |j: usize| {
            let reference = self.pair(&reference, j);
            let tolerance = settings.rtol.max(absolute[j] / reference.plain).min(1.0);
            let (noise, safety) = if settings.stop == Stop::Column { (noise[j], 0.8) } else { (0.0, 1.0) };
            let mut state = ColumnState::new(reference, tolerance, noise, safety);
            state.status = (self.iterate.factors[j] == 0.0).then_some(Status::NotFinite);
            state
        };
        self.states = (0..self.iterate.count()).map(state).collect();
        self.iterate.save(&self.marks(|state| !state.is_running()));
        self.observe(&mut r, norms, None)?;
        Ok(r)
    }

    /// Judges the running columns, and saves those that are at their best.
    fn observe(&mut self, r: &mut Panel, mut norms: Norms, progress: Option<&[Progress]>) -> Result<()> {
        let mut best = vec![false; self.states.len()];
        let moved =
            self.settings.stop != Stop::Preconditioned && (self.steps > 0 || self.settings.guess == Guess::Given);
        let mut sizes = if moved { self.driver.check.sizes(&self.iterate.x) } else { Scalars::ZERO };
        let doubtful = |(j, state): (usize, &ColumnState)| {
            state.is_running() && state.is_doubtful(self.pair(&norms, j), sizes[j] / self.equilibrated[j])
        };
        if self.states.iter().enumerate().any(doubtful) {
            norms = self.iterate.precise_residual(&self.driver.check, r)?;
        }
        if self.settings.stop != Stop::Column {
            sizes = Scalars::ZERO;
        }
        self.latest = norms.plain;
        for j in 0..best.len() {
            let (pair, progress) = (self.pair(&norms, j), progress.map(|progress| progress[j]));
            let state = &mut self.states[j];
            if !state.is_running() {
                continue;
            }
            best[j] = state.observe(pair, sizes[j], progress);
            let mut passes = state.passes();
            if self.settings.stop == Stop::Preconditioned {
                let sound = pair.weighted.is_finite();
                passes = sound && (progress == Some(Progress::Reached) || pair.plain == 0.0);
                best[j] |= passes;
            }
            if best[j] {
                state.saved = state.now;
                self.residuals[j] = (norms.plain / self.sizes)[j];
            }
            state.status = passes.then_some(Status::Ok);
        }
        self.iterate.save(&|j| best[j]);
        Ok(())
    }
}
