//! Matrices, preconditioners and monitors that are the caller's code.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use saddle::{Error, Matrix, Precond, Status};

use crate::common::case::*;
use crate::common::{Problem, Sparse, matrix, multiply, worst_residual};

/// `a` by its action alone. `before` runs at each call.
fn hidden(a: &Sparse, before: impl Fn() -> Result<(), Error> + Send + Sync + 'static) -> Matrix {
    let a = a.clone();
    Matrix::from_callback(a.rows(), true, move |_, x, y| before().map(|()| y.copy_from_slice(&multiply(&a, x))))
        .unwrap()
}

#[test]
fn auto_solves_with_a_callback_for_the_matrix_or_its_first_block() {
    let (a, b) = regular_blocks(8, 0.0);
    let case = Case::new(&Problem::saddle(&a, &b, 1.0), 8.0);
    let blocks = Matrix::from_blocks(&hidden(&a, || Ok(())), &matrix(&b), None, 1).unwrap();
    each([hidden(&case.k, || Ok(())), blocks], |k| case.expect("callback", &solve(&k, "", &case.rhs())));
}

#[test]
fn a_callback_may_stop_or_fail_at_any_call() {
    let (a, b) = regular_blocks(4, 0.0);
    let case = Case::new(&Problem::saddle(&a, &b, 1.0), 4.0);
    // The second tolerance drives the solver through all of its remedies.
    let trials = ["", "rtol=0"].map(|options| [Error::stop(), Error::callback("no")].map(|error| (options, error)));
    each(trials.into_iter().flatten(), |(options, error)| {
        let (n, rhs) = (case.order(), case.rhs());
        for last in 0.. {
            let (calls, raised) = (Arc::new(AtomicUsize::new(0)), error.clone());
            let count = calls.clone();
            let a = hidden(&a, move || if count.fetch_add(1, Relaxed) == last { Err(raised.clone()) } else { Ok(()) });
            let mut solver = open(&Matrix::from_blocks(&a, &matrix(&b), None, 1).unwrap(), options).unwrap();
            let mut x = vec![0.0; n];
            let status = solver.solve(1, &rhs, n, &mut x, n).unwrap_or_else(|error| error.status());
            if calls.load(Relaxed) <= last {
                break;
            }
            // A request to stop may come when the last column has already ended.
            let late = error.status() == Status::Stopped && status.code() >= 0 && calls.load(Relaxed) == last + 1;
            assert!((status == error.status() || late) && x.iter().all(|x| x.is_finite()), "call {last}: {status}");
            if last % 64 == 0 {
                assert!(case.error(&solve_with(&mut solver, &rhs).0) < ACCURACY, "after call {last}");
            }
        }
    });
}

#[test]
fn a_callback_that_returns_nan_is_no_success() {
    let case = Case::oseen(6, 0.0);
    let mut solver = open(&matrix(&case.k), "").unwrap();
    let poison = |_, _: &[f64], y: &mut [f64]| {
        y.fill(f64::NAN);
        Ok(())
    };
    solver.set_precond(&Precond::from_callback(case.order(), poison)).unwrap();
    assert_eq!(solve_with(&mut solver, &case.rhs()).1.status(), Status::Breakdown);
    let k = Matrix::from_callback(case.order(), false, poison).unwrap();
    assert_eq!(solve(&k, "", &case.rhs()).1.status(), Status::Breakdown);
}

#[test]
fn a_monitor_stops_every_batch_and_keeps_the_best_iterate() {
    let case = Case::stokes().with_columns(40);
    each([0, 1, 9], |last| {
        let mut solver = open(&matrix(&case.k), MULTIGRID).unwrap();
        solver.set_monitor(Some(Box::new(move |step, _| if step == last { Err(Error::stop()) } else { Ok(()) })));
        let (x, report) = solve_with(&mut solver, &case.rhs());
        assert_eq!((statuses(&report), report.iterations()), (vec![Status::Stopped; 40], last));
        assert!(worst_residual(&case.k, &x[..case.order()], &case.rhs()) <= if last < 9 { 1.0 } else { 0.1 });
    });
}

#[test]
fn a_stop_on_the_last_step_of_a_batch_holds_for_the_next() {
    let case = Case::stokes().with_columns(17);
    let mut solver = open(&matrix(&case.k), "").unwrap();
    solver.set_monitor(Some(Box::new(|step, _| if step == 1 { Err(Error::stop()) } else { Ok(()) })));
    assert_eq!(statuses(&solve_with(&mut solver, &case.rhs()).1)[15..], [Status::Ok, Status::Stopped]);
}

#[test]
fn callbacks_may_call_the_library() {
    let case = Case::stokes();
    let (k, n) = (matrix(&case.k), case.order());
    let inner = Precond::new(&k, MULTIGRID).unwrap();
    let mut solver = open(&k, "").unwrap();
    solver.set_precond(&Precond::from_callback(n, move |count, r, z| inner.apply(count, r, n, z, n))).unwrap();
    // New values are for the next solve.
    let doubled: Vec<f64> = case.k.data().iter().map(|value| 2.0 * value).collect();
    solver.set_monitor(Some(Box::new(move |_, _| k.set_values(&doubled))));
    case.expect("nested", &solve_with(&mut solver, &case.rhs()));
}

#[test]
fn a_preconditioner_that_is_entered_from_its_own_rebuild_is_busy() {
    let (a, b) = regular_blocks(4, 0.0);
    let (n, slot) = (a.rows() + b.rows(), Arc::new(Mutex::new(None::<Precond>)));
    let seen = slot.clone();
    let reenter = move || seen.lock().unwrap().take().map_or(Ok(()), |p| p.apply_in_place(1, &mut vec![1.0; n], n));
    let constraints = matrix(&b);
    let k = Matrix::from_blocks(&hidden(&a, reenter), &constraints, None, 1).unwrap();
    let (precond, mut solver) = (Precond::new(&k, "").unwrap(), open(&k, "").unwrap());
    solver.set_precond(&precond).unwrap();
    *slot.lock().unwrap() = Some(precond);
    constraints.set_values(b.data()).unwrap();
    assert_eq!(solver.setup(1).unwrap_err().status(), Status::Busy);
    solver.setup(1).unwrap();
}
