//! Random systems, layouts and options. Whatever else happens, success means a right answer.

use saddle::{Solver, Status};

use crate::common::algebra::*;
use crate::common::case::*;
use crate::common::{Problem, Rng, matrix, residuals};

/// Well conditioned, until it is disguised: A is diagonally dominant, and so is a square part of B.
fn system(rng: &mut Rng) -> Case {
    let most = rng.pick(&[6, 40, 40, 300]);
    let n = 2 + rng.below(most);
    let m = rng.below(n / 2 + 1);
    let mut scatter = |rows: usize, size: f64| {
        let entries: Vec<_> = (0..2 * rows).map(|e| (e / 2, rng.below(n), size * rng.number())).collect();
        from_entries(rows, n, entries)
    };
    let (half, b) = (scatter(n, 1.0), &scatter(m, 0.3) + &tridiagonal(m, n, [0.0, 1.0, 0.0]));
    let others = &half + &scaled(&transpose(&half), rng.pick(&[1.0, 1.0, 0.3, -1.0]));
    let a = &others + &diagonal(n, |i| 0.5 + others.outer_view(i).unwrap().l1_norm());
    let c = (rng.below(3) == 0).then(|| scaled(&identity(m), rng.pick(&[1e-10, 1e-2, 1.0])));
    let problem = if m == 0 { Problem::plain(a) } else { Problem::stabilised(&a, &b, c.as_ref(), 1.0) };
    let mut case = Case::new(&problem, 1.0).with_columns(rng.pick(&[1, 1, 2, 3, 9, 18]));
    let prescribed = |i: usize| (m..n).contains(&i) && i % 4 == 1;
    case = match rng.below(4) {
        0 => case.penalised(rng.pick(&[1e3, 1e6, 1e9, 1e15, 1e30, -1e30]), prescribed),
        1 => case.map(|i, j, value| if prescribed(i) { f64::from(i == j) } else { value }),
        _ => case,
    };
    let units = [(); 2].map(|()| rng.pick(&[1.0, 1.0, 1.0, 1e-8, 1e8, 1e-3]));
    let signs = [(); 2].map(|()| rng.pick(&[1.0, 1.0, -1.0]));
    case = case.in_units([signs[0] * units[0], signs[1] * units[1]], rng.pick(&[units, [1.0; 2]]));
    if rng.below(2) == 0 { case.shuffled(rng) } else { case }
}

/// The words that the reference page allows for `key`.
fn words(key: &str) -> Vec<String> {
    let page = saddle::options_reference();
    let row = page.lines().find(|line| line.starts_with(&format!("| `{key}` |"))).unwrap();
    row.split('|').nth(3).unwrap().split(',').map(|word| word.trim().replace('`', "")).collect()
}

fn options(rng: &mut Rng) -> String {
    let mut text = "max_iter=150 threads=1 precond.a.max_iter=20 precond.s.max_iter=20".to_owned();
    let often = ["method", "precond", "precond"].map(|key| (key, 2));
    let seldom = ["scalars", "side", "scale", "guess", "precision", "precond.a", "precond.s", "precond.schur"];
    for (key, odds) in often.into_iter().chain(seldom.map(|key| (key, 4))).chain([("precond.shape", 3)]) {
        if rng.below(odds) == 0 {
            let words = words(key);
            text += &format!(" {key}={}", words[rng.below(words.len())]);
        }
    }
    text + rng.pick(&["", "", "", " restart=1", " restart=5", " components=2", " components=3", " max_memory=100K"])
}

/// Returns the status, having checked all that it promises.
fn attempt(seed: u64, case: &Case, options: &str, give_fields: bool) -> Status {
    let (k, b, n) = (matrix(&case.k), case.rhs(), case.order());
    if give_fields {
        k.set_fields(&case.fields).unwrap();
    }
    let mut x = Rng(seed).numbers(b.len());
    let run = |mut solver: Solver| solver.solve(b.len() / n, &b, n, &mut x, n).map(|_| solver.report().clone());
    let report = match open(&k, options).and_then(run) {
        Ok(report) => report,
        Err(error) => {
            let refusals = [Status::Unsupported, Status::SetupFailed, Status::OutOfMemory];
            assert!(refusals.contains(&error.status()), "seed {seed}, {options}: {error}");
            return error.status();
        }
    };
    assert!(x.iter().all(|x| x.is_finite()), "seed {seed}\n{report}");
    for (j, residual) in residuals(&case.k, &x, &b).into_iter().enumerate() {
        let error = Case { x: case.x[j * n..][..n].to_vec(), ..case.clone() }.error(&x[j * n..][..n]);
        match report.columns()[j].status() {
            Status::Ok => assert!(
                residual <= 1.001e-8 && error < ACCURACY,
                "seed {seed}, column {j}: residual {residual:.1e}, error {error:.1e}\n{report}"
            ),
            status => assert!(![Status::Inconsistent, Status::NotFinite].contains(&status), "seed {seed}\n{report}"),
        }
    }
    report.status()
}

#[test]
fn success_means_a_right_answer_under_any_options() {
    let successes = std::cell::Cell::new(0);
    // The further seed has negative penalties that pass for constraints, and `scale=none`.
    each(seeds(500).chain([1017]), |seed| {
        let mut rng = Rng(seed);
        let status = attempt(seed, &system(&mut rng), &options(&mut rng), seed % 2 == 0);
        successes.set(successes.get() + u64::from(status == Status::Ok));
    });
    assert!(successes.get() > seeds(500).end / 3, "only {} runs converged", successes.get());
}

#[test]
fn both_paths_solve_every_regular_system() {
    each(seeds(500), |seed| {
        let path = PATHS[seed as usize % 2];
        let case = system(&mut Rng(!seed));
        let status = attempt(seed, &case, path, seed % 4 < 2);
        assert!(status == Status::Ok, "seed {seed}\n{}", solve(&matrix(&case.k), path, &case.rhs()).1);
    });
}
