//! Step counts of the papers' tables, as independent runs in SciPy gave them.

use crate::common::cavity::Cavity;
use crate::common::papers::{balani_1, balani_2, kronecker};
use crate::common::{Problem, distance, multiply};
use crate::{EXACT, solve};

const LEFT: &str = "method=gmres side=left stop=preconditioned";

fn assert_counts(problem: &Problem, common: &str, cases: &[(&str, usize)]) {
    let ones = vec![1.0; problem.order()];
    for &(options, expected) in cases {
        let options = format!("scalars=global scale=none max_iter=500 restart=200 {EXACT} {common} {options}");
        let (x, steps) = solve(&problem.matrix(), &options, &multiply(&problem.k, &ones));
        assert!(steps.abs_diff(expected) <= 2.max(expected / 10), "{options}: {steps} steps, expected {expected}");
        assert!(distance(&x, &ones) < 1e-3, "{options}");
    }
}

#[test]
fn on_the_cavity() {
    let inner = "precond.a=cg precond.a.rtol=1e-8 precond.a.stop=preconditioned precond.a.precond=ic precond.a.precond.drop=1e-2";
    let cases = [
        ("precond=augmented precond.alpha=1e-3", 13),
        (&format!("precond=augmented precond.alpha=1e-2 {inner}"), 26),
        ("precond=block_triangular", 26),
        ("precond=block_diagonal", 53),
        ("precond=gmrhss precond.alpha=1 precond.beta=10", 37),
        ("precond=hss precond.alpha=0.01", 118),
        ("precond=regularized_hss precond.alpha=0.01", 123),
        ("restart=30 precond=rehss precond.alpha=1", 39),
        ("restart=30 precond=relaxed_hss precond.alpha=1", 104),
    ];
    assert_counts(&Cavity::new(5).pinned(-1.0), &format!("{LEFT} rtol=1e-12"), &cases);
}

#[test]
fn minres_with_the_augmented_preconditioner() {
    let common = "method=minres stop=preconditioned rtol=1e-12 precond=augmented";
    let cases = [("precond.alpha=0.1", 41), ("precond.alpha=1", 39), ("precond.alpha=10", 39)];
    assert_counts(&Cavity::new(5).pinned(1.0), common, &cases);
    assert_counts(&Cavity::new(6).pinned(1.0), common, &[("precond.alpha=1", 40)]);
}

#[test]
fn on_the_kronecker_problem() {
    let problem = |viscosity: f64| {
        let (a, b) = kronecker(32, viscosity, 0.0);
        Problem::saddle(&a, &b, -1.0)
    };
    let cases = [
        ("precond=regularized precond.alpha=10", 14),
        ("precond=lss precond.alpha=1", 12),
        ("precond=phss precond.alpha=1", 15),
        ("precond=gsor precond.omega=1 precond.tau=1", 47),
        ("method=stationary side=right stop=frobenius precond=regularized precond.alpha=1", 283),
    ];
    assert_counts(&problem(1.0), &format!("{LEFT} rtol=1e-9"), &cases);
    assert_counts(
        &problem(0.1),
        "stop=frobenius precond=constraint",
        &[("method=gpbicg", 46), ("method=bicgstab", 55)],
    );
}

#[test]
fn on_the_double_saddle_point_examples() {
    let cases = [
        ("precond=double_splitting", 6),
        ("precond=double_triangular precond.alpha=10", 8),
        ("precond=double_diagonal precond.schur=diagonal", 40),
        ("precond=relaxed_shift_splitting precond.alpha=0.01", 2),
    ];
    assert_counts(&Problem::double(&balani_1(32), -1.0), "method=gmres stop=frobenius rtol=1e-7", &cases);
    let cases = [("precond=double_splitting", 14), ("precond=double_triangular precond.alpha=1", 14)];
    assert_counts(&Problem::double(&balani_2(32), -1.0), "method=gmres stop=frobenius rtol=1e-10", &cases);
}
