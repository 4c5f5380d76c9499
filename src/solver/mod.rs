//! The solver handle. Below it: choosing for `auto`, packing the columns, running, verifying and reporting.

mod handle;
mod inspection;
mod kronecker;
mod precond;
mod report;

use std::sync::Arc;
use std::time::Instant;

use self::handle::{Arrays, Version, say};
pub use self::inspection::Inspection;
pub use self::kronecker::solve_kronecker;
pub use self::precond::Precond;
pub use self::report::{Column, Report};
use crate::Matrix;
use crate::driver::batch::{self, Criteria};
use crate::driver::{Driver, prepared};
use crate::error::{Result, Status, refuse};
use crate::input::{Snapshot, dump};
use crate::kernel::simd;
use crate::options::Options;
use crate::runtime::context::{self, Context};
use crate::runtime::{Ranks, guest, memory, parallel, world};

type Monitor = Box<dyn FnMut(usize, f64) -> Result<()> + Send>;

/// Solves `K X = B` for any number of right-hand sides, and keeps its set-up from one solve to the next.
pub struct Solver {
    state: State,
    context: Context,
}

struct State {
    matrix: Matrix,
    options: Options,
    precond: Option<Precond>,
    monitor: Option<Monitor>,
    /// For K and for its transpose, each with the state of the matrix that it has seen.
    drivers: [Option<(Driver, Version)>; 2],
    report: Report,
}

impl Solver {
    /// Checks `options`, which are `key=value` words. The costly set-up waits for the first solve.
    pub fn new(matrix: &Matrix, options: &str) -> Result<Self> {
        guest::protect(|| {
            let (options, context) = handle::open(matrix, options)?;
            prepared::check(&options.top())?;
            let (matrix, drivers) = (matrix.clone(), [None, None]);
            Ok(Self {
                state: State { matrix, options, precond: None, monitor: None, drivers, report: Report::default() },
                context,
            })
        })
    }

    /// The order of the matrix.
    pub fn rows(&self) -> usize {
        self.state.matrix.rows()
    }

    pub(crate) fn ranks(&self) -> &Ranks {
        self.state.matrix.ranks()
    }

    /// Uses `precond` in place of the option `precond`.
    pub fn set_precond(&mut self, precond: &Precond) -> Result<()> {
        let ranks = self.ranks();
        ranks.together(|| {
            world::same("the kind of preconditioner", precond.ranks().is_some().into())?;
            if precond.ranks().is_some_and(|own| own.place() != ranks.place()) {
                refuse!(BadArgument, "the preconditioner's matrix is not spread over the same ranks as the solver's");
            }
            if precond.rows() != self.rows() {
                refuse!(
                    BadArgument,
                    "the preconditioner has {} rows, expected the matrix's {}",
                    precond.rows(),
                    self.rows()
                );
            }
            Ok(())
        })?;
        self.state.precond = Some(precond.clone());
        Ok(())
    }

    /// Has `monitor(step, residual)` called at the start of each batch of columns and after each step, on the calling
    /// thread. `residual` estimates the worst column's relative residual. [`crate::Error::stop`] ends the solve.
    #[allow(clippy::type_complexity)]
    pub fn set_monitor(&mut self, monitor: Option<Box<dyn FnMut(usize, f64) -> Result<()> + Send>>) {
        self.state.monitor = monitor;
    }

    /// Does now the set-up that a solve for `nrhs` columns would do.
    pub fn setup(&mut self, nrhs: usize) -> Result<()> {
        self.context.enter(|| {
            world::same("nrhs", nrhs as f64)?;
            self.state.prepare(false, nrhs.max(1)).map(drop)
        })
    }

    /// Solves for `nrhs` column-major right-hand sides, `ldb` apart, into columns `ldx` apart.
    ///
    /// [`Status::Ok`] says that every column's recomputed residual meets the tolerance. Otherwise the report has each
    /// column's status, and `x` its best iterate.
    pub fn solve(&mut self, nrhs: usize, b: &[f64], ldb: usize, x: &mut [f64], ldx: usize) -> Result<Status> {
        self.run(false, nrhs, Some((b, ldb)), (x, ldx))
    }

    /// As [`Self::solve`], with the right-hand sides in `x`.
    pub fn solve_in_place(&mut self, nrhs: usize, x: &mut [f64], ldx: usize) -> Result<Status> {
        self.run(false, nrhs, None, (x, ldx))
    }

    /// As [`Self::solve`], for `Kᵀ X = B`. Unless K is symmetric, this has a set-up of its own.
    pub fn solve_transposed(
        &mut self,
        nrhs: usize,
        b: &[f64],
        ldb: usize,
        x: &mut [f64],
        ldx: usize,
    ) -> Result<Status> {
        self.run(true, nrhs, Some((b, ldb)), (x, ldx))
    }

    /// As [`Self::solve_transposed`], with the right-hand sides in `x`.
    pub fn solve_transposed_in_place(&mut self, nrhs: usize, x: &mut [f64], ldx: usize) -> Result<Status> {
        self.run(true, nrhs, None, (x, ldx))
    }

    /// The record of the last solve.
    pub fn report(&self) -> &Report {
        &self.state.report
    }

    /// What detection finds in the matrix, without solving.
    pub fn inspect(&mut self) -> Result<Inspection> {
        let State { matrix, options, .. } = &self.state;
        self.context.enter(|| {
            memory::expect_rows(matrix.rows());
            Inspection::new(matrix.snapshot(), options.top().count("components"))
        })
    }

    fn run(
        &mut self,
        transposed: bool,
        count: usize,
        input: Option<(&[f64], usize)>,
        output: (&mut [f64], usize),
    ) -> Result<Status> {
        let arrays = Arrays { input, output, rows: self.rows(), count };
        self.context.enter(|| self.state.solve(transposed, arrays))
    }
}

/// The transposed system, unless it is the same.
fn transpose(input: &Snapshot) -> Result<Option<Snapshot>> {
    if input.implicit.as_ref().is_some_and(|implicit| !implicit.symmetric) {
        refuse!(Unsupported, "a transposed solve needs the entries of the matrix, or a callback that is symmetric");
    }
    let flip = |matrix: &Option<Arc<crate::sparse::Csr>>| matrix.as_ref().map(|matrix| Arc::new(matrix.transpose()));
    let (k, old) = (input.k.transpose(), &input.k);
    let same = world::all((&k.ptr, &k.idx, &k.val, k.ghost_ids()) == (&old.ptr, &old.idx, &old.val, old.ghost_ids()));
    Ok((!same).then(|| Snapshot {
        k: Arc::new(k),
        schur: flip(&input.schur),
        q: flip(&input.q),
        g: flip(&input.g),
        ..input.clone()
    }))
}

impl State {
    /// Brings an engine up to date, and returns its number.
    fn prepare(&mut self, transposed: bool, nrhs: usize) -> Result<usize> {
        memory::expect_rows(self.matrix.rows());
        let (mut input, mut side) = (self.matrix.snapshot(), usize::from(transposed));
        let version = Version::of(&input);
        let seen = |side: usize| self.drivers[side].as_ref().map(|driver| driver.1);
        if transposed && world::any(seen(1) != Some(version)) {
            (input, side) = transpose(&input)?.map_or((input, 0), |transposed| (transposed, 1));
        }
        let restructured = world::any(seen(side).is_none_or(|seen| seen.structure != version.structure));
        let changed = world::any(seen(side) != Some(version));
        let foreign = self.precond.as_ref().map(Precond::current).transpose()?;
        // An engine that fails on the way is dropped, so the next call starts afresh.
        let (mut driver, changed) = match self.drivers[side].take().filter(|_| !restructured) {
            Some((driver, _)) => (driver, changed.then_some(input)),
            None => (Driver::new(input, &self.options)?, None),
        };
        driver.prepare(changed, foreign, nrhs)?;
        self.drivers[side] = Some((driver, version));
        Ok(side)
    }

    fn solve(&mut self, transposed: bool, mut arrays: Arrays) -> Result<Status> {
        arrays.check(["b", "x"])?;
        world::same("whether the solve is transposed", transposed.into())?;
        self.report = Report::default();
        if arrays.count == 0 {
            return Ok(Status::Ok);
        }
        let folder = self.options.top().word("dump");
        if !folder.is_empty() {
            let (b, ldb) = arrays.input.unwrap_or((arrays.output.0, arrays.output.1));
            let input = self.matrix.snapshot();
            let flipped = if transposed { transpose(&input)? } else { None };
            dump::dump(folder.as_ref(), &flipped.unwrap_or(input), arrays.count, b, ldb)?;
        }
        let side = self.prepare(transposed, arrays.count)?;
        let (driver, _) = self.drivers[side].as_mut().expect("just prepared");
        let (start, setup_before, inner_before) = (Instant::now(), driver.setup_seconds, context::count_inner_steps(0));
        let (criteria, verbose) =
            (Criteria::read(&self.options.top()), self.options.top().count("verbose").filter(|_| world::rank() == 0));
        let (mut columns, mut history) = (memory::with_capacity(arrays.count), memory::with_capacity::<f64>(1024));
        let monitored = world::any(self.monitor.is_some());
        let mut watcher = |step: usize, residual: f64| {
            match history.get_mut(step) {
                Some(worst) => *worst = worst.max(residual),
                None => memory::push(&mut history, residual),
            }
            if verbose == Some(2) {
                say(&format!("saddle: step {step:4}  residual {residual:.3e}\n"));
            }
            let state = self.monitor.as_mut().map_or(Ok(()), |monitor| guest::in_host(|| monitor(step, residual)));
            if monitored { world::agree(state) } else { state }
        };
        let mut stopped = false;
        while columns.len() < arrays.count {
            let mut refuse_to_start = |_, _| Err(crate::Error::stop());
            arrays.batch(columns.len(), driver.prepared().batch, |b, x| {
                let watcher: batch::Watcher = if stopped { &mut refuse_to_start } else { &mut watcher };
                stopped = batch::solve(driver, criteria, b, x, watcher, &mut columns)?;
                Ok(())
            })?;
            if !driver.is_ready() {
                return Err(crate::Error::stop());
            }
        }

        let prepared = driver.prepared();
        let top = prepared.options.top();
        let _ =
            (Criteria::read(&top), ["threads", "verbose", "max_memory", "dump", "refresh"].map(|key| top.word(key)));
        let mut notes = inspection::describe(&prepared.system, &prepared.null);
        notes.extend(Some(("auto".to_owned(), driver.reason().to_owned())).filter(|note| !note.1.is_empty()));
        notes.extend(self.precond.iter().map(|_| ("precond".into(), "the caller's".into())));
        notes.extend(prepared.options.notes());
        let (threads, ranks, precision) = (parallel::threads(), world::size(), prepared.precision.name());
        notes.push((
            "ran on".into(),
            format!("ranks {ranks}, threads {threads}, {}, Krylov vectors in {precision} precision", simd::name()),
        ));
        let (options, unused) = (prepared.options.in_effect(), prepared.options.unused());
        notes.extend(driver.events.drain(..).map(|event| ("event".to_owned(), event)));
        let setup_seconds = std::mem::take(&mut driver.setup_seconds);
        let solve_seconds = start.elapsed().as_secs_f64() - (setup_seconds - setup_before);
        let (inner_iterations, base) = (context::count_inner_steps(0) - inner_before, driver.check.snapshot.base);
        self.report =
            Report { columns, history, inner_iterations, setup_seconds, solve_seconds, options, unused, notes, base };
        if verbose > Some(0) {
            say(&self.report.to_string());
        }
        Ok(self.report.status())
    }
}
