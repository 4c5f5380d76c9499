//! `saddle compare`.

use std::time::{Duration, Instant};

use saddle::{Error, Matrix, Solver, Status};

use crate::arguments::Arguments;
use crate::problem::{self, Columns};
use crate::{Failure, Outcome, say};

/// The defaults come first. Those that the library refuses for a matrix are left out of the table.
const CANDIDATES: [&str; 15] = [
    "",
    "precond=block_triangular precond.a=amg precond.schur=given",
    "precond=block_triangular precond.a=amg precond.schur=diagonal",
    "precond=block_triangular precond.a=amg precond.schur=simple",
    "precond=block_triangular precond.a=amg precond.schur=lsc",
    "precond=block_triangular precond.a=ilu",
    "precond=block_diagonal precond.a=amg method=minres",
    "precond=double_triangular",
    "precond=amg",
    "precond=ilu",
    "precond=block_triangular precond.a=direct",
    "precond=augmented precond.a=direct",
    "precond=regularized precond.a=direct",
    "precond=constraint precond.s=direct",
    "precond=direct",
];

/// A factorisation cannot be stopped once it has begun, so beyond this size it is only a last resort.
const FACTORED_ROWS: usize = 200_000;
/// A method takes the lead only if it needs less than this share of the leader's time, less this margin. Two runs of one
/// method differ by about so much.
const CLEAR_SHARE: f64 = 0.8;
const CLEAR_MARGIN: Duration = Duration::from_millis(5);
/// One hiccup of the machine can double a time below this, so such a run is made several times.
const SHORT_TRY: Duration = Duration::from_secs(1);
const TRIES: usize = 3;
const LONGEST_FIRST_TRY: Duration = Duration::from_secs(600);

/// Solves one system from scratch, again and again.
struct Trials<'a> {
    k: &'a Matrix,
    b: &'a Columns,
    x: Columns,
}

impl Trials<'_> {
    /// Gives up after `patience`.
    fn once(&mut self, options: &str, patience: Duration) -> Result<(Solver, Duration), Error> {
        let (b, x, rows) = (self.b, &mut self.x.values, self.k.rows());
        x.fill(0.0);
        let start = Instant::now();
        let mut solver = Solver::new(self.k, options)?;
        solver.set_monitor(Some(Box::new(
            move |_, _| if start.elapsed() < patience { Ok(()) } else { Err(Error::stop()) },
        )));
        solver.solve(b.count, &b.values, rows, x, rows)?;
        Ok((solver, start.elapsed()))
    }

    /// The same with the least time of several tries, if they are short.
    fn best(&mut self, options: &str, patience: Duration) -> Result<(Solver, Duration), Error> {
        let (solver, mut time) = self.once(options, patience)?;
        if time < SHORT_TRY && solver.report().status() == Status::Ok {
            for _ in 1..TRIES {
                time = time.min(self.once(options, patience)?.1);
            }
        }
        Ok((solver, time))
    }
}

pub fn run(arguments: &Arguments) -> Outcome {
    let k = problem::matrix(arguments)?;
    // The user's own mistakes are bad input, not fifteen lost races.
    Solver::new(&k, &arguments.options)?;
    let b = problem::right_hand_sides(arguments, &k)?;
    let mut trials = Trials { k: &k, b: &b, x: Columns::zeros(k.rows(), b.count)? };
    let mut best: Option<(Duration, String, bool)> = None;
    // The first solve of a process is slower than the rest.
    _ = trials.once(&arguments.options, Duration::from_millis(200));
    let has_constraints = Solver::new(&k, "")?.inspect()?.fields().iter().any(|&field| field > 0);
    say(format_args!("{:<62} {:>9} {:>6}  outcome", "options", "seconds", "steps"))?;
    let applies =
        |candidate: &&str| if has_constraints { *candidate != "precond=amg" } else { !candidate.contains("schur") };
    for candidate in CANDIDATES.into_iter().filter(applies) {
        let name = if candidate.is_empty() { "(defaults)" } else { candidate };
        if best.is_some() && candidate.contains("direct") && k.rows() > FACTORED_ROWS {
            say(format_args!("{name:<79}  skipped: too large to factor just for a trial"))?;
            continue;
        }
        let patience = best.as_ref().map_or(LONGEST_FIRST_TRY, |(time, ..)| 2 * *time + Duration::from_millis(200));
        let (solver, time) = match trials.best(&format!("{candidate} {}", arguments.options), patience) {
            Ok(finished) => finished,
            Err(error) if error.status() == Status::Unsupported && !candidate.is_empty() => continue,
            Err(error) => {
                say(format_args!("{name:<79}  {}: {error}", error.status()))?;
                continue;
            }
        };
        let (report, status) = (solver.report(), solver.report().status());
        let outcome = if status == Status::Stopped { "too slow".into() } else { status.to_string() };
        say(format_args!("{name:<62} {:>9.4} {:>6}  {outcome}", time.as_secs_f64(), report.iterations()))?;
        // The defaults may have chosen this very method.
        let leads = best.as_ref().is_none_or(|(fastest, options, _)| {
            options != report.options() && time + CLEAR_MARGIN < fastest.mul_f64(CLEAR_SHARE)
        });
        if status == Status::Ok && leads {
            best = Some((time, report.options().into(), candidate.is_empty()));
        }
    }
    let (_, options, is_default) =
        best.ok_or(Failure::Unsolved("no method converged; see what saddle inspect detects".into()))?;
    let verdict =
        if is_default { "Nothing is clearly faster than the defaults" } else { "Fastest, or within the noise of it" };
    say(format_args!("\n{verdict}:\n{options}"))
}
