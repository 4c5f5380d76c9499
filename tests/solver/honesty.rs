//! Attempts to have a wrong answer called converged.

use saddle::Status;

use crate::common::algebra::*;
use crate::common::case::*;
use crate::common::staggered::staggered_blocks;
use crate::common::{Problem, Rng, distance, matrix, norm, residuals, worst_residual};

#[test]
fn a_weak_method_cannot_hide_behind_a_penalty_or_units() {
    let cases = [
        Case::stokes().penalised(1e30, is_wall),
        Case::stokes().penalised(1e11, is_wall),
        Case::stokes().penalised(1e20, |i| i % 5 == 2 && i < 380),
        Case::stokes().penalised(-1e25, |i| i == 800),
        Case::stokes().in_units([1.0, 1e-14], [1.0; 2]),
        Case::stokes().in_units([1e-14, 1.0], [1.0; 2]),
        Case::stokes().in_units([1e-7, 1e7], [1e-7, 1e7]),
    ];
    let options = ["precond=none", "precond=jacobi", "precond=ilu method=bicgstab", "precond=block_diagonal"];
    let options = options.map(|weak| ["scale=none", "atol=1e-12"].map(|more| format!("{weak} {more} max_iter=60")));
    each(cases.map(|case| case.with_columns(1)).iter().enumerate(), |(number, case)| {
        each(options.as_flattened(), |options| {
            let (x, report) = solve(&matrix(&case.k), options, &case.rhs());
            let error = case.error(&x);
            assert!(report.status() != Status::Ok || error < ACCURACY, "case {number}: error {error:e}\n{report}");
        });
    });
}

/// A pressure so high that rounding swallows the right-hand side, or its last digits.
#[test]
fn a_guess_far_along_a_null_vector() {
    let (a, b) = staggered_blocks(2, 16, 1.0, 0.0);
    let (mut case, n) = (Case::new(&Problem::saddle(&a, &b, 1.0), 16.0).with_columns(1), a.rows());
    let mut rhs = case.rhs();
    rhs[n..].fill(0.0);
    case.x = solve(&matrix(&case.k), "", &rhs).0;
    each(
        PATHS.into_iter().flat_map(|path| [1e3, 1e13, 1e18, 1e30, 1e200].map(|level| (path, level))),
        |(path, level)| {
            let mut x: Vec<f64> = (0..rhs.len()).map(|i| if i < n { 0.0 } else { level }).collect();
            let mut solver = open(&matrix(&case.k), &format!("{path} guess=given")).unwrap();
            let status = solver.solve(1, &rhs, rhs.len(), &mut x, rhs.len()).unwrap();
            let error = distance(&x[..n], &case.x[..n]);
            assert!(status == Status::Ok && error < ACCURACY, "level {level:e}: error {error:e}\n{}", solver.report());
        },
    );
}

/// Small whole numbers let a huge iterate leave a residual of exactly zero.
#[test]
fn a_system_without_a_solution_never_has_one() {
    each(0..100, |seed| {
        let mut rng = Rng(seed);
        let n = 2 + rng.below(4);
        let mut whole = |count: usize| -> Vec<f64> { (0..count).map(|_| rng.below(7) as f64 - 3.0).collect() };
        let (mut rows, mut b) = (whole(n * n), whole(n));
        (0..n).for_each(|j| rows[n * (n - 1) + j] = (0..n - 1).map(|i| rows[n * i + j]).sum());
        b[n - 1] = b[..n - 1].iter().sum::<f64>() + 1.0;
        let k = matrix(&from_entries(n, n, (0..n * n).map(|e| (e / n, e % n, rows[e]))));
        for options in
            ["", "scale=none", "precond=none", "precond=ilu method=bicgstab", "precond=direct stop=frobenius"]
        {
            let mut x = vec![0.0; n];
            let status = open(&k, options).unwrap().solve(1, &b, n, &mut x, n).unwrap_or_else(|e| e.status());
            assert!(![Status::Ok, Status::Internal].contains(&status), "{status} {options}: {rows:?} {x:?} = {b:?}");
        }
    });
}

#[test]
fn an_absolute_tolerance_is_in_the_callers_units() {
    each(PATHS.into_iter().flat_map(|path| [1e-120, 1.0, 1e120].map(|size| (path, size))), |(path, size)| {
        let case = Case::stokes().in_units([size; 2], [1.0; 2]).with_columns(1);
        let (b, atol) = (case.rhs(), 1e-3 * size);
        let (x, report) = solve(&matrix(&case.k), &format!("{path} rtol=0 atol={atol:e}"), &b);
        assert!(report.status() == Status::Ok && worst_residual(&case.k, &x, &b) * norm(&b) <= atol, "{report}");
    });
}

#[test]
fn the_frobenius_test_holds_over_several_batches() {
    let case = Case::stokes().with_columns(70);
    each(["global", "column"], |scalars| {
        let (x, report) =
            solve(&matrix(&case.k), &format!("{MULTIGRID} stop=frobenius scalars={scalars}"), &case.rhs());
        assert_eq!(report.status(), Status::Ok, "{report}");
        assert!(distance(&Case { x: x.clone(), ..case.clone() }.rhs(), &case.rhs()) <= 1e-8);
        let claims = report.columns().iter().zip(residuals(&case.k, &x, &case.rhs()));
        claims.for_each(|(column, found)| assert!((column.residual() / found - 1.0).abs() < 1e-3));
    });
}

/// Callers who must store every diagonal entry put a token there, also for a multiplier that meets no velocity.
#[test]
fn tokens_on_the_diagonal_of_the_pressures_and_of_a_multiplier_for_their_mean() {
    let (a, b) = staggered_blocks(2, CELLS, 1.0, 0.0);
    let (n, m) = (a.rows(), b.rows());
    let mean = from_entries(1, m, (0..m).map(|j| (0, j, 1.0 / m as f64)));
    let problem = Problem::double(&[a, b, mean], 1.0);
    let tokens = [1e-300, 1e-30, 1e-16].map(|token| [1.0, 1e3, -1e-3].map(|factor| [token, factor * token]));
    each(tokens.as_flattened().iter().chain(&[[0.0, 1e-40]]), |&[pressures, multiplier]| {
        let case = Case::new(&problem, CELLS as f64).penalised(pressures, |i| (n..n + m).contains(&i));
        case.penalised(multiplier, |i| i == n + m).is_solved(&format!("{pressures:e} and {multiplier:e}"));
    });
}
