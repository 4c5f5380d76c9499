//! Many loads that are nearly dependent share a basis, and each is still right by itself.

use saddle::{Error, Report, Status};

use crate::common::algebra::from_entries;
use crate::common::case::*;
use crate::common::staggered::staggered;
use crate::common::{Rng, matrix, residuals};

const LOADS: usize = 70;
const WAYS: [&str; 3] = ["precond=direct", MULTIGRID, "precond=block_triangular precond.a=amg scalars=global"];

/// A wide bump that travels over the unknowns.
fn travelling(count: usize) -> Case {
    let case = Case::oseen(36, 2.0);
    let n = case.order();
    let bump = |i: usize, j: usize| (-(i as f64 / n as f64 - j as f64 / count as f64).powi(2) * 8.0).exp();
    Case { x: (0..n * count).map(|e| case.x[e % n] * bump(e % n, e / n)).collect(), ..case }
}

fn basis_size(report: &Report) -> Option<usize> {
    report.to_string().split_once("for a basis of ")?.1.split_whitespace().next()?.parse().ok()
}

#[test]
fn a_travelling_load_needs_few_solves_with_the_same_bits_on_any_threads() {
    for case in [travelling(LOADS), travelling(LOADS).penalised(1e30, is_wall)] {
        each(WAYS, |way| {
            let outcome = solve(&matrix(&case.k), way, &case.rhs());
            case.expect(way, &outcome);
            assert!(basis_size(&outcome.1).is_some_and(|size| size < 24), "{}", outcome.1);
            assert!(residuals(&case.k, &outcome.0, &case.rhs()).iter().all(|&residual| residual <= 1e-8));

            let mut x = case.rhs();
            let mut solver = open(&matrix(&case.k), &format!("{way} threads=3")).unwrap();
            solver.solve_in_place(LOADS, &mut x, case.order()).unwrap();
            assert!(x == outcome.0, "{way}");
        });
    }
}

#[test]
fn loads_beyond_one_basis_get_another() {
    let problem = staggered(3, 16, 1.0, 0.0);
    let (n, cases) = (problem.order(), problem.random_rhs(3, 1));
    let factors = Rng(3).numbers(3 * 530);
    let b: Vec<f64> =
        (0..n * 530).map(|e| (0..3).map(|k| factors[e / n * 3 + k] * cases[k * n + e % n]).sum()).collect();
    let (x, report) = solve(&problem.matrix(), "precond=direct", &b);
    assert_eq!((report.status(), basis_size(&report)), (Status::Ok, Some(3)), "{report}");
    assert!(residuals(&problem.k, &x, &b).iter().all(|&residual| residual <= 1e-8));
}

#[test]
fn odd_columns_harm_no_other() {
    let case = travelling(LOADS);
    let n = case.order();
    let sizes = [1.0, 0.0, 1e-200, 1e200, f64::NAN, -1.0, f64::INFINITY];
    let size = |j: usize| sizes[j % sizes.len()];
    let b: Vec<f64> = case.rhs().iter().enumerate().map(|(e, b)| b * size(e / n)).collect();
    each(WAYS, |way| {
        let (x, report) = solve(&matrix(&case.k), way, &b);
        assert!(basis_size(&report).is_some(), "{report}");
        for (j, status) in statuses(&report).into_iter().enumerate() {
            assert_eq!(status, if size(j).is_finite() { Status::Ok } else { Status::NotFinite }, "column {j}");
            assert!(size(j).is_normal() || x[j * n..][..n].iter().all(|&x| x == 0.0), "column {j}");
        }
        let unscaled = |e: usize| if size(e / n).is_normal() { x[e] / size(e / n) } else { case.x[e] };
        assert!(case.error(&Vec::from_iter((0..x.len()).map(unscaled))) < ACCURACY, "{report}");
    });
}

#[test]
fn unrelated_loads_and_those_without_reuse_get_no_basis() {
    let unrelated = Case::oseen(36, 2.0).with_columns(LOADS);
    for (case, options) in [(unrelated, ""), (travelling(LOADS), "reuse=none")] {
        let outcome = solve(&matrix(&case.k), options, &case.rhs());
        case.expect(options, &outcome);
        assert_eq!(basis_size(&outcome.1), None);
    }
}

#[test]
fn one_inconsistent_load_among_them_fails_alone() {
    let problem = staggered(2, 36, 1.0, 0.0);
    let (n, cases) = (problem.order(), problem.random_rhs(2, 1));
    let mut b: Vec<f64> = (0..n * LOADS).map(|e| cases[e % n] + (e / n) as f64 * cases[n + e % n]).collect();
    b[6 * n - 1] += 100.0;
    each(WAYS, |way| {
        let expected = Vec::from_iter((0..LOADS).map(|j| if j == 5 { Status::Inconsistent } else { Status::Ok }));
        assert_eq!(statuses(&solve(&problem.matrix(), way, &b).1), expected, "{way}");
    });
}

#[test]
fn the_limit_on_the_steps_and_a_stop_hold_for_the_basis_too() {
    let case = travelling(LOADS);
    let report = solve(&matrix(&case.k), &format!("{MULTIGRID} max_iter=5"), &case.rhs()).1;
    assert_eq!((report.status(), report.iterations()), (Status::IterationLimit, 5));

    let mut solver = open(&matrix(&case.k), MULTIGRID).unwrap();
    solver.set_monitor(Some(Box::new(|step, _| if step == 3 { Err(Error::stop()) } else { Ok(()) })));
    assert_eq!(statuses(&solve_with(&mut solver, &case.rhs()).1), [Status::Stopped; LOADS]);
}

#[test]
fn a_front_that_is_large_enough_to_share_is_solved_with_the_same_bits_on_any_threads() {
    const ORDER: usize = 1600;
    let numbers = Rng(4).numbers(ORDER * ORDER);
    for (is_symmetric, precision, columns) in [(true, "single", 75), (false, "double", 1), (true, "double", 35)] {
        let entry = |i: usize, j: usize| {
            let (i, j) = if is_symmetric { (i.min(j), i.max(j)) } else { (i, j) };
            numbers[i * ORDER + j] + if i == j { 200.0 } else { 0.0 }
        };
        let k =
            from_entries(ORDER, ORDER, (0..ORDER * ORDER).map(|e| (e / ORDER, e % ORDER, entry(e / ORDER, e % ORDER))));
        let case = Case { k, fields: vec![0; ORDER], x: Rng(5).numbers(ORDER * columns) };
        let (k, b) = (matrix(&case.k), case.rhs());
        let [alone, shared] =
            [1, 4].map(|threads| solve(&k, &format!("precond=direct precision={precision} threads={threads}"), &b));
        case.expect(precision, &alone);
        // More steps would mean that the iteration has made up for a wrong solve.
        assert!(alone.1.iterations() <= 2 && alone.0 == shared.0, "{}", alone.1);
    }
}
