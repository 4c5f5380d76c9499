//! One solver, many solves: each gets cheaper, and a useless past does no harm.

use saddle::{Solver, Status};

use crate::common::algebra::{entries, identity};
use crate::common::case::*;
use crate::common::staggered::staggered_blocks;
use crate::common::{Problem, Rng, distance, matrix, multiply};

/// A solution that moves smoothly with the time.
fn moving(case: &Case, step: usize) -> Case {
    let wave = |i: usize| (0.01 * i as f64 + 0.03 * step as f64 * (1.0 + (i % 50) as f64 / 50.0)).sin();
    Case { x: (0..case.order()).map(|i| case.x[i] * wave(i)).collect(), ..case.clone() }
}

fn solved(solver: &mut Solver, case: &Case) -> (Vec<f64>, usize) {
    let outcome = solve_with(solver, &case.rhs());
    case.expect("in a loop", &outcome);
    (outcome.0, outcome.1.iterations())
}

fn time_loop(case: &Case, options: &str) -> Vec<(Vec<f64>, usize)> {
    let mut solver = open(&matrix(&case.k), &format!("{MULTIGRID} {options}")).unwrap();
    (0..40).map(|step| solved(&mut solver, &moving(case, step))).collect()
}

#[test]
fn the_steps_of_a_time_loop_fall_with_the_same_bits_on_any_threads() {
    for case in [Case::stokes(), Case::stokes().penalised(1e30, is_wall)] {
        let run = time_loop(&case, "");
        let steps: Vec<usize> = run.iter().map(|outcome| outcome.1).collect();
        assert!(3 * steps[20..].iter().sum::<usize>() <= 20 * steps[0], "{steps:?}");
    }
    let large = Case::oseen(48, 5.0);
    assert!(time_loop(&large, "threads=1") == time_loop(&large, "threads=3"));
}

#[test]
fn a_global_method_learns_in_a_loop_too() {
    let steps: Vec<usize> = time_loop(&Case::stokes(), "scalars=global").iter().map(|outcome| outcome.1).collect();
    assert!(3 * steps[20..].iter().sum::<usize>() <= 20 * steps[0], "{steps:?}");
}

#[test]
fn without_reuse_and_under_the_papers_settings_a_solve_is_independent_of_the_last() {
    let case = Case::stokes();
    for options in [
        "reuse=none",
        "stop=frobenius",
        "scale=none",
        "scalars=global reuse=none",
        "precond=augmented precond.a=direct",
    ] {
        let open = || open(&matrix(&case.k), &format!("{MULTIGRID} {options}")).unwrap();
        let (mut solver, last) = (open(), moving(&case, 3).rhs());
        (0..3).for_each(|step| drop(solve_with(&mut solver, &moving(&case, step).rhs())));
        assert!(solve_with(&mut solver, &last).0 == solve_with(&mut open(), &last).0, "{options}");
    }
}

#[test]
fn related_columns_get_cheaper_from_batch_to_batch() {
    let case = Case::stokes();
    let x = (0..48).flat_map(|step| moving(&case, step % 5 + step / 16).x).collect();
    let case = Case { x, ..case };
    let outcome = solve(&matrix(&case.k), MULTIGRID, &case.rhs());
    case.expect("related columns", &outcome);
    let steps = |j: usize| outcome.1.columns()[j].iterations();
    assert!(3 * steps(47) < 2 * steps(0) && steps(16) == 0, "{}, {} and {}", steps(0), steps(16), steps(47));
}

#[test]
fn earlier_solutions_serve_new_values_and_improve_a_guess() {
    let windy = |step: i32| Case::oseen(CELLS, 10.0 - 5.0 * 0.5f64.powi(step)).with_columns(1);
    for options in ["", "refresh=always", "guess=given"] {
        let (k, b) = (matrix(&windy(0).k), windy(0).rhs());
        let (mut solver, mut x) = (open(&k, &format!("{MULTIGRID} {options}")).unwrap(), vec![0.0; b.len()]);
        let mut steps = Vec::new();
        for case in (0..12).map(windy) {
            k.set_values(case.k.data()).unwrap();
            assert_eq!(solver.solve(1, &b, b.len(), &mut x, b.len()).unwrap(), Status::Ok);
            assert!(distance(&multiply(&case.k, &x), &b) <= 1e-8);
            steps.push(solver.report().iterations());
        }
        let report = solver.report().to_string();
        assert!(3 * steps[11] < steps[0] && report.contains("earlier solutions"), "{options}: {steps:?}\n{report}");
        assert_eq!(report.contains("kept the coarsening"), options == "refresh=always", "{report}");
    }
}

#[test]
fn a_useless_past_costs_no_steps_and_harms_no_answer() {
    let (case, mut rng) = (Case::stokes().with_columns(1), Rng(5));
    let k = matrix(&case.k);
    let (mut solver, mut steps) = (open(&k, MULTIGRID).unwrap(), Vec::new());
    for round in 0..40 {
        let scale = rng.magnitude(-100.0, 100.0);
        let mut case = Case { x: case.x.iter().map(|x| scale * x * rng.number()).collect(), ..case.clone() };
        if round % 7 == 3 {
            assert_eq!(solve_with(&mut solver, &vec![f64::NAN; case.order()]).1.status(), Status::NotFinite);
        }
        if round >= 20 {
            case = case.map(|i, j, value| if i == j { 1.5 * value } else { value });
            k.set_values(&entries(&case.k).map(|entry| entry.2).collect::<Vec<_>>()).unwrap();
        }
        steps.push(solved(&mut solver, &case).1);
    }
    assert!(steps[..20].iter().all(|&later| 10 * later <= 11 * steps[0] + 10), "{steps:?}");
}

#[test]
fn a_matrix_with_many_solves_is_factored_in_the_end_if_memory_allows() {
    let (a, b) = staggered_blocks(3, 18, 1.0, 0.0);
    let problem = Problem::saddle(&a, &b, 1.0).with("schur", &identity(b.rows()));
    let is_factored = |options: &str| {
        let mut solver = open(&problem.matrix(), options).unwrap();
        let reports: Vec<_> = (0..12).map(|seed| solve_with(&mut solver, &problem.random_rhs(1, seed)).1).collect();
        assert!(reports.iter().all(|report| report.status() == Status::Ok));
        [&reports[0], &reports[11]].map(|report| report.options().contains("precond=direct"))
    };
    assert_eq!(["", "reuse=none", "max_memory=35M"].map(is_factored), [[false, true], [false; 2], [false; 2]]);
}
