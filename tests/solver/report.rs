//! What the report and the manual say about options.

use crate::common::case::*;
use crate::common::matrix;
use crate::common::staggered::staggered;

#[test]
fn the_reported_options_reproduce_the_run() {
    let nested = "precond=augmented precond.a=cg precond.a.rtol=1e-3 scalars=global";
    let problems = [staggered(2, 16, 1.0, 0.0), staggered(2, 16, 1.0, 10.0), staggered(3, 20, 1.0, 0.0)];
    let runs = [(0, ""), (0, MULTIGRID), (0, "method=minres"), (0, nested), (1, "precond.a=ilu"), (2, "")];
    each(runs, |(problem, options)| {
        let (k, b) = (problems[problem].matrix(), problems[problem].random_rhs(2, 1));
        let (x, first) = solve(&k, options, &b);
        let (y, second) = solve(&k, first.options(), &b);
        assert!(first.status() == saddle::Status::Ok && x == y, "{first}\n{second}");
        assert!(second.to_json().contains(r#""unused_options": []"#), "{second}");
    });
}

#[test]
fn they_also_reproduce_a_run_that_restarts_early() {
    let problem = staggered(2, 40, 1.0, 0.0);
    let (k, b) = (problem.matrix(), problem.random_rhs(16, 1));
    let (x, first) = solve(&k, MULTIGRID, &b);
    assert!(first.status() == saddle::Status::Ok && !first.options().contains("restart="), "{first}");
    assert!(x == solve(&k, first.options(), &b).0);
    assert!(x != solve(&k, &format!("{} restart=36", first.options()), &b).0);
}

#[test]
fn options_without_effect_are_listed() {
    let case = Case::stokes();
    let options = "method=bicgstab restart=9 precond.alpha=2 precond.a.drop=0.1 precond.a.sweeps=2 rtol=1e-6 threads=1";
    let (_, report) = solve(&matrix(&case.k), &format!("{MULTIGRID} {options}"), &case.rhs());
    let expected = r#""unused_options": ["precond.a.drop", "precond.alpha", "restart"]"#;
    assert!(report.to_json().contains(expected), "{report}");
}

#[test]
fn the_manual_lists_the_options_as_they_are() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/options.md")).unwrap();
    assert!(page.ends_with(&saddle::options_reference()), "end docs/options.md with what `saddle help options` prints");
}
