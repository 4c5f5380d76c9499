//! Newton and time steps, adjoints, and preconditioners that outlive their values.

use saddle::Precond;

use crate::common::algebra::transpose;
use crate::common::case::*;
use crate::common::matrix;

#[test]
fn every_solve_uses_the_latest_values() {
    let steps = [
        Case::oseen(CELLS, 1.0),
        Case::oseen(CELLS, 1.1),
        Case::oseen(CELLS, 15.0),
        Case::stokes(),
        Case::stokes().in_units([1e6, 1.0], [1.0, 1e-6]),
        Case::stokes().in_units([1.0, -1.0], [1.0; 2]),
        Case::stokes().penalised(1e30, is_wall),
        Case::stokes().in_units([-1.0, 1.0], [1.0; 2]),
        Case::oseen(CELLS, 1.0),
    ];
    each(PATHS.into_iter().flat_map(|path| ["auto", "always", "never"].map(|when| (path, when))), |(path, when)| {
        let k = matrix(&steps[0].k);
        let mut solver = open(&k, &format!("{path} refresh={when}")).unwrap();
        for (step, case) in steps.iter().enumerate() {
            k.set_values(case.k.data()).unwrap();
            let outcome = solve_with(&mut solver, &case.rhs());
            // A preconditioner that may not be rebuilt may fail, but must say so.
            if when != "never" || step < 4 || outcome.1.status() == saddle::Status::Ok {
                case.expect(&format!("step {step}"), &outcome);
            }
        }
    });
}

#[test]
fn a_failed_solve_leaves_the_solver_usable() {
    let case = Case::oseen(5, 0.0);
    each(PATHS, |path| {
        let (k, b, n) = (matrix(&case.k), case.rhs(), case.order());
        let mut solver = open(&k, path).unwrap();
        for _ in 0..2 {
            k.set_values(&vec![0.0; case.k.nnz()]).unwrap();
            let status = solver.solve(2, &b, n, &mut b.clone(), n).unwrap_or_else(|error| error.status());
            assert!(![saddle::Status::Ok, saddle::Status::Internal].contains(&status), "{status}");
            k.set_values(case.k.data()).unwrap();
            case.expect(path, &solve_with(&mut solver, &b));
        }
    });
}

#[test]
fn transposed_solves_follow_the_values() {
    let identity_rows = |i: usize, j: usize, value: f64| if is_wall(i) && i != j { 0.0 } else { value };
    let series = [
        [0.0, 10.0, 0.0, 12.0].map(|wind| Case::oseen(CELLS, wind)),
        [0.0, 10.0, 0.0, 12.0].map(|wind| Case::oseen(CELLS, wind).map(identity_rows).in_units([1.0, -1.0], [1.0; 2])),
    ];
    each(series.iter().flat_map(|steps| PATHS.map(|path| (steps, path))), |(steps, path)| {
        let (k, n) = (matrix(&steps[0].k), steps[0].order());
        let mut solver = open(&k, path).unwrap();
        for case in steps {
            k.set_values(case.k.data()).unwrap();
            let adjoint = Case { k: transpose(&case.k), ..case.clone() };
            let mut x = adjoint.rhs();
            solver.solve_transposed_in_place(2, &mut x, n).unwrap();
            adjoint.expect("adjoint", &(x, solver.report().clone()));
            case.expect("forward", &solve_with(&mut solver, &case.rhs()));
        }
    });
}

#[test]
fn a_shared_preconditioner_follows_its_matrix() {
    let steps = [Case::stokes(), Case::oseen(CELLS, 15.0)];
    each(PATHS, |path| {
        let k = matrix(&steps[0].k);
        let precond = Precond::new(&k, path).unwrap();
        let mut solvers = ["", "method=bicgstab"].map(|options| open(&k, options).unwrap());
        solvers.iter_mut().for_each(|solver| solver.set_precond(&precond).unwrap());
        for case in &steps {
            k.set_values(case.k.data()).unwrap();
            std::thread::scope(|scope| {
                for solver in &mut solvers {
                    scope.spawn(move || {
                        case.expect(path, &solve_with(solver, &case.rhs()));
                        assert!(!path.is_empty() || solver.report().iterations() <= 2, "{}", solver.report());
                    });
                }
            });
        }
    });
}
