//! Columns are independent.

use saddle::Status;

use crate::common::case::*;
use crate::common::{distance, matrix, worst_residual};

const GLOBAL: &str = "precond=block_triangular precond.a=amg scalars=global";
const BLOCK: &str = "precond=block_triangular precond.a=amg method=block_gmres";

#[test]
fn no_column_harms_another() {
    let case = Case::stokes().with_columns(19);
    let (n, k) = (case.order(), matrix(&case.k));
    let sizes = [1.0, 0.0, 1e-200, 1e200, f64::NAN, 1.0, f64::INFINITY, -1e-290, 1e300];
    let size = |j: usize| sizes[j % sizes.len()];
    let mut exact = case.x.clone();
    exact.copy_within(..n, 5 * n);
    (0..n).for_each(|i| exact[9 * n + i] = exact[i] - 2.0 * exact[2 * n + i]);
    let b = Case { x: exact.clone(), ..case }.rhs();
    let b: Vec<f64> = b.iter().enumerate().map(|(e, b)| b * size(e / n)).collect();
    each(["", MULTIGRID, GLOBAL, BLOCK], |path| {
        let (x, report) = solve(&k, path, &b);
        for (j, (x, exact)) in x.chunks(n).zip(exact.chunks(n)).enumerate() {
            let expected = if size(j).is_finite() { Status::Ok } else { Status::NotFinite };
            assert_eq!(statuses(&report)[j], expected, "column {j}\n{report}");
            if size(j).is_normal() {
                let x: Vec<f64> = x.iter().map(|x| x / size(j)).collect();
                assert!(distance(&x, exact) < ACCURACY, "column {j}\n{report}");
            } else {
                assert!(x.iter().all(|&x| x == 0.0));
            }
        }
    });
}

#[test]
fn a_solution_beyond_the_range_of_a_double_is_no_success() {
    each([(1e-100, 1e250), (1e100, 1e-250)], |(matrix_size, size)| {
        let case = Case::stokes().in_units([matrix_size; 2], [1.0; 2]);
        let b = vec![size; case.order()];
        each(PATHS, |path| assert_eq!(solve(&matrix(&case.k), path, &b).1.status(), Status::NotFinite));
    });
}

#[test]
fn a_bad_guess_is_dropped_and_a_good_one_used() {
    let case = Case::stokes().with_columns(5);
    let (n, b) = (case.order(), case.rhs());
    each(["", MULTIGRID, GLOBAL], |path| {
        let mut x = case.x.clone();
        (1..).zip([f64::NAN, 1e300, f64::INFINITY, 1e9]).for_each(|(j, bad)| x[j * n..][..n / 2].fill(bad));
        let mut solver = open(&matrix(&case.k), &format!("{path} guess=given")).unwrap();
        solver.solve(5, &b, n, &mut x, n).unwrap();
        assert_eq!(solver.report().columns()[0].iterations(), 0);
        case.expect(path, &(x, solver.report().clone()));
    });
}

#[test]
fn an_unreachable_tolerance_stops_early_with_the_best_iterate() {
    let case = Case::stokes();
    each(PATHS.into_iter().flat_map(|path| [0.0, 1e-20].map(|rtol| format!("{path} rtol={rtol:e}"))), |options| {
        let (x, report) = solve(&matrix(&case.k), &options, &case.rhs());
        assert!(report.status() == Status::Stagnated && report.iterations() < 400, "{report}");
        assert!(worst_residual(&case.k, &x, &case.rhs()) < 1e-14, "{report}");
    });
}

#[test]
fn the_iteration_limit_is_kept() {
    let case = Case::stokes();
    each([("", 0), (MULTIGRID, 0), (MULTIGRID, 1), (MULTIGRID, 7)], |(path, steps)| {
        let (x, report) = solve(&matrix(&case.k), &format!("{path} max_iter={steps}"), &case.rhs());
        assert_eq!((report.status(), report.iterations()), (Status::IterationLimit, steps));
        assert!(worst_residual(&case.k, &x, &case.rhs()) <= 1.0);
    });
}

#[test]
fn padding_is_left_alone_and_b_may_be_x() {
    let case = Case::stokes().with_columns(18);
    let (n, b) = (case.order(), case.rhs());
    each(PATHS, |path| {
        let mut padded: Vec<f64> = b.chunks(n).flat_map(|b| [b, &[7.0; 3]].concat()).collect();
        let mut solver = open(&matrix(&case.k), path).unwrap();
        solver.solve_in_place(18, &mut padded, n + 3).unwrap();
        assert!(padded.chunks(n + 3).all(|column| column[n..] == [7.0; 3]));
        case.expect(path, &(padded.chunks(n + 3).flat_map(|x| x[..n].to_vec()).collect(), solver.report().clone()));
    });
}

#[test]
fn one_solver_serves_any_number_of_columns() {
    each(["", MULTIGRID, GLOBAL], |path| {
        let mut solver = open(&matrix(&Case::stokes().k), path).unwrap();
        for count in [1, 5, 17, 2, 70, 11, 3, 9, 13] {
            let case = Case::stokes().with_columns(count);
            case.expect(path, &solve_with(&mut solver, &case.rhs()));
        }
    });
}
