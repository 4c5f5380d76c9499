//! A combination that cannot work is refused with the reason and with what to use instead.

use saddle::{Solver, Status};

use crate::common::Problem;
use crate::common::papers::{balani_1, kronecker};

#[test]
fn impossible_combinations_name_an_alternative() {
    let ((a, b), convected) = (kronecker(6, 1.0, 0.0), kronecker(6, 0.1, 1.0).0);
    let (stokes, oseen) = (Problem::saddle(&a, &b, 1.0), Problem::saddle(&convected, &b, 1.0));
    let (plain, double) = (Problem::plain(convected), Problem::double(&balani_1(4), 1.0));
    let cases = [
        (&stokes, "method=minres precond=hss", "gmres"),
        (&stokes, "method=minres precond=constraint", "gmres"),
        (&plain, "method=cg precond=jacobi", "gmres"),
        (&plain, "method=block_cg precond=jacobi", "gmres"),
        (&oseen, "method=projected_cg", "projected_bicgstab"),
        (&stokes, "method=projected_cg precond=hss", "constraint"),
        (&oseen, "method=bicg precond=gsor", "bicgstab"),
        (&stokes, "precond=double_splitting", "precond=auto"),
        (&stokes, "precond=constraint precond.g=given", "attach"),
        (&double, "method=minres precond=double_triangular", "gmres"),
    ];
    for (problem, options, advice) in cases {
        let (n, b) = (problem.order(), problem.random_rhs(1, 0));
        let outcome =
            Solver::new(&problem.matrix(), options).and_then(|mut solver| solver.solve(1, &b, n, &mut vec![0.0; n], n));
        let error = outcome.expect_err(options);
        assert!(error.status() == Status::Unsupported && error.to_string().contains(advice), "{options}: {error}");
    }
}
