//! Every method and every preconditioner solves, at its defaults and whatever the columns.

use saddle::Matrix;

use crate::common::algebra::{blocks, identity, part, scaled, transpose};
use crate::common::cavity::Cavity;
use crate::common::papers::{balani_1, balani_2, kronecker, kronecker_singular};
use crate::common::{Problem, matrix, multiply, worst_residual};
use crate::{solve, solve_checked};

fn flow(viscosity: f64, wind: f64) -> Problem {
    let (a, b) = kronecker(12, viscosity, wind);
    Problem::saddle(&a, &b, 1.0)
}

/// Random columns, then a zero, a duplicate, a dependent and a tiny one.
fn awkward_columns(problem: &Problem, independent: usize) -> Vec<f64> {
    let (n, b) = (problem.order(), problem.random_rhs(independent, 1));
    let more = [(0.0, 0.0), (1.0, 0.0), (1.0, -1.0), (1e-100, 3e-100)];
    b.iter().copied().chain((0..4 * n).map(|e| more[e / n].0 * b[e % n] + more[e / n].1 * b[n + e % n])).collect()
}

#[test]
fn every_method_takes_awkward_columns() {
    let (laplacian, stokes, oseen) = (Problem::plain(kronecker(12, 1.0, 0.0).0), flow(1.0, 0.0), flow(0.1, 1.0));
    let convection = Problem::plain(kronecker(12, 0.1, 1.0).0);
    let (a, b) = kronecker(12, 1.0, 0.0);
    let stabilised = Problem::stabilised(&a, &b, Some(&identity(144)), -1.0);
    let cases = [
        (&oseen, "gmres precond=block_triangular precond.a=amg"),
        (&oseen, "gmres precond=augmented side=left"),
        (&oseen, "fgmres precond=block_triangular precond.a=amg restart=7"),
        (&oseen, "bicgstab precond=block_triangular"),
        (&stokes, "minres precond=block_diagonal precond.a=amg"),
        (&stokes, "minres precond=augmented"),
        (&laplacian, "cg precond=amg"),
        (&laplacian, "cg precond=ic"),
        (&stabilised, "bicg precond=constraint"),
        (&stabilised, "projected_cg"),
        (&stokes, "projected_cg precond.delta=1e-6"),
        (&laplacian, "block_cg precond=ic"),
        (&laplacian, "stationary precond=ic"),
        (&convection, "bicg precond=jacobi"),
        (&convection, "bicg precond=ilu"),
        (&stokes, "bicg precond=constraint"),
        (&oseen, "bicg precond=constraint"),
        (&stokes, "projected_cg"),
        (&oseen, "projected_bicgstab"),
        (&oseen, "projected_tfqmr"),
        (&oseen, "gpbicg precond=constraint"),
        (&oseen, "gpbicg precond=regularized"),
        (&oseen, "tfqmr precond=regularized"),
        (&oseen, "tfqmr precond=regularized side=left"),
        (&oseen, "block_gmres precond=regularized"),
        (&oseen, "block_gmres precond=block_triangular precond.a=amg restart=5"),
        (&oseen, "block_bicgstab precond=regularized"),
        (&stokes, "fgmres precond=rehss precond.a=block_cg precond.s=block_gmres"),
    ];
    for (problem, method) in cases {
        solve_checked(problem, &format!("method={method}"), &problem.random_rhs(1, 2));
        for (scalars, independent) in [("column", 3), ("global", 3), ("column", 17)] {
            solve_checked(
                problem,
                &format!("scalars={scalars} method={method}"),
                &awkward_columns(problem, independent),
            );
        }
    }
}

#[test]
fn block_methods_gain_from_each_others_columns() {
    let problem = Problem::plain(kronecker(24, 1.0, 0.0).0);
    for method in ["cg", "gmres", "bicgstab"] {
        let steps = |prefix: &str| {
            let options = format!("method={prefix}{method} precond=none restart=200");
            solve_checked(&problem, &options, &problem.random_rhs(16, 3))
        };
        assert!(3 * steps("block_") < 2 * steps(""), "{method}");
    }
}

#[test]
fn every_preconditioner_works_at_its_defaults_with_exact_and_inexact_blocks() {
    let (a, b) = kronecker_singular(12, 0.1);
    let single = [Cavity::new(4).enclosed(1.0), Problem::saddle(&a, &b, -1.0)];
    let double = [Problem::double(&balani_1(12), -1.0), Problem::double(&balani_2(12), 1.0)];
    let families = [
        (
            single,
            "auto none direct jacobi ilu block_diagonal block_triangular augmented regularized lss phss ahss gsor hss \
             regularized_hss relaxed_hss rehss gmrhss constraint two_level",
        ),
        (double, "auto double_diagonal double_splitting double_triangular shift_splitting relaxed_shift_splitting"),
    ];
    for (problems, names) in &families {
        for (problem, name) in problems.iter().flat_map(|problem| names.split(' ').map(move |name| (problem, name))) {
            solve_checked(
                problem,
                &format!("precond={name}{}", if ["none", "jacobi"].contains(&name) { " restart=1000" } else { "" }),
                &problem.random_rhs(2, 4),
            );
        }
    }
    for name in ["block_diagonal", "block_triangular", "augmented", "gsor", "rehss", "gmrhss"] {
        let problem = &families[0].0[0];
        solve_checked(problem, &format!("precond={name} precond.a=amg precond.s=ic"), &problem.random_rhs(2, 5));
    }
    let laplacian = Problem::plain(kronecker(12, 1.0, 0.0).0);
    for name in ["ic", "amg"] {
        solve_checked(&laplacian, &format!("precond={name}"), &laplacian.random_rhs(2, 5));
    }
}

#[test]
fn auto_solves_two_constraints_on_one_field() {
    let (a, both) = kronecker(12, 1.0, 0.0);
    let (b, c, d) = (part(&both, 0..100, 0..288), part(&both, 100..144, 0..288), scaled(&identity(44), -0.5));
    let (bt, ct) = (transpose(&b), transpose(&c));
    let k = blocks(&[&[Some(&a), Some(&bt), Some(&ct)], &[Some(&b), None, None], &[Some(&c), None, Some(&d)]]);
    let problem = Problem { k, sizes: vec![288, 100, 44], attached: Vec::new() };
    for options in ["", "precond.a=amg", "precond=block_triangular"] {
        solve_checked(&problem, options, &problem.random_rhs(3, 6));
    }
}

#[test]
fn projected_methods_take_every_g_and_a_callback() {
    let (a, b) = kronecker_singular(12, 0.1);
    let problem = Problem::saddle(&a, &b, 1.0);
    let rhs = problem.random_rhs(3, 7);
    for method in ["projected_bicgstab", "projected_tfqmr"] {
        let steps = ["identity", "diagonal", "symmetric"]
            .map(|g| solve_checked(&problem, &format!("method={method} precond.g={g}"), &rhs));
        assert!(steps[2] < steps[0], "{method}: {steps:?}");
        let hidden = a.clone();
        let callback = Matrix::from_callback(a.rows(), false, move |_, x, y| {
            y.copy_from_slice(&multiply(&hidden, x));
            Ok(())
        });
        let k = Matrix::from_blocks(&callback.unwrap(), &matrix(&b), None, 1).unwrap();
        assert!(worst_residual(&problem.k, &solve(&k, &format!("method={method}"), &rhs).0, &rhs) <= 1.05e-8);
    }
}
