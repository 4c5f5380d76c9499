//! Edge elements, optimal control, solids of linear elements and slow modes: recognised, and solved in few steps.

use super::common::algebra::{Sparse, from_entries};
use super::common::linear::{beam, control, magnet};
use super::common::staggered::staggered_blocks;
use super::common::tetrahedra::Solid;
use super::common::{Problem, Rng, distance, matrix};
use super::two_level::{expect_the_same_on_ranks, solve};
use crate::amg::Coarsening;
use crate::{Solver, Status};

const CURL_CURL: &str = "precond=curl_curl threads=1";
const ADAPTIVE: &str = "precond=amg precond.modes=adaptive method=cg threads=1";
const MATCHED: &str = "precond=block_triangular precond.schur=matched precond.s=amg precond.s.sweeps=2 threads=1";

fn steps(k: &Sparse, options: &str) -> usize {
    let (x, report) = solve(k, options);
    assert!(distance(&x, &solve(k, "precond=direct").0) < 1e-5, "{report}");
    report.iterations()
}

#[test]
fn edge_elements_take_few_steps_at_every_size() {
    let counts =
        [(6, 1.0), (12, 1.0), (12, 1e3)].map(|(size, permeability)| steps(&magnet(size, permeability), CURL_CURL));
    assert!(counts.iter().all(|&count| count <= 50), "{counts:?}");
    assert!(steps(&magnet(6, 1.0), &format!("{CURL_CURL} scalars=global")) <= 50);
    expect_the_same_on_ranks(&magnet(6, 10.0), CURL_CURL);
    let refusal = Solver::new(&matrix(&control(5, 1.0)), CURL_CURL).unwrap().setup(1).unwrap_err();
    assert_eq!(refusal.status(), Status::SetupFailed);
}

#[test]
fn edge_elements_may_have_tokens_on_the_diagonal() {
    let k = magnet(6, 1.0);
    let tokens = from_entries(k.rows(), k.cols(), (0..k.rows()).map(|i| (i, i, 1e-300)));
    assert!(steps(&(&k + &tokens), CURL_CURL) <= steps(&k, CURL_CURL) + 2);
}

#[test]
fn optimal_control_takes_few_steps_at_every_size_and_cost() {
    let counts = [(8, 1e-2), (14, 1e-2), (14, 1e-5)].map(|(size, cost)| steps(&control(size, cost), MATCHED));
    assert!(counts.iter().all(|&count| count <= 50), "{counts:?}");
    expect_the_same_on_ranks(&control(8, 1e-3), MATCHED);
}

#[test]
fn the_constraints_show_their_kind() {
    let (a, b) = Solid::new([4; 3]).blocks();
    let kinds = [magnet(6, 1e3), control(10, 1e-3), Problem::saddle(&a, &b, 1.0).k].map(|k| {
        let shares = solve(&k, "").1.run().findings.traits.constraint_kinds;
        [shares.gauges > 0.9, shares.state_equations > 0.7]
    });
    assert_eq!(kinds, [[true, false], [false, true], [false, false]]);
}

#[test]
fn coordinates_give_multigrid_the_rotations() {
    let (a, xyz) = beam([40, 4, 4]);
    let (k, n) = (matrix(&a), a.rows());
    let run = || {
        let mut solver = Solver::new(&k, "precond=amg method=cg threads=1").unwrap();
        assert_eq!(solver.solve_in_place(1, &mut Rng(1).numbers(n), n).unwrap(), Status::Ok);
        solver.report().clone()
    };
    let without = run();
    k.set_coordinates(3, &xyz, n).unwrap();
    let with = run();
    assert!(
        with.multigrid().coarsening == Coarsening::Aggregation && 5 * with.iterations() < 4 * without.iterations(),
        "{without}{with}"
    );
    assert_eq!(k.set_coordinates(4, &xyz, n).unwrap_err().status(), Status::BadArgument);
}

#[test]
fn adaptive_multigrid_finds_the_rotations_at_every_length() {
    let counts = [30, 120].map(|length| steps(&beam([length, 3, 3]).0, ADAPTIVE));
    let usual = steps(&beam([120, 3, 3]).0, "precond=amg method=cg threads=1");
    assert!(counts.iter().all(|&count| count <= 40 && 2 * count < usual), "{counts:?}, and {usual} without");
    assert!(steps(&beam([30, 3, 3]).0, &format!("{ADAPTIVE} scalars=global")) <= 40);
    expect_the_same_on_ranks(&beam([60, 3, 3]).0, ADAPTIVE);
}

#[test]
fn a_slender_solid_that_cannot_be_factored_moves_to_adaptive_multigrid() {
    let k = beam([300, 3, 3]).0;
    let (x, report) = solve(&k, "method=cg threads=1");
    assert!(report.multigrid().coarsening == Coarsening::AdaptiveAggregation && report.iterations() <= 100, "{report}");
    assert!(distance(&x, &solve(&k, "precond=direct").0) < 1e-5, "{report}");
}

#[test]
fn a_wall_that_shifts_the_numbering_does_not_mix_up_the_axes() {
    let (a, xyz) = beam([40, 4, 4]);
    // The 400 unknowns of the sliding nodes come first, so no other node starts at a multiple of three.
    let n = a.rows();
    let is_sliding = |i: usize| (0..n).filter(|&j| (0..3).all(|d| xyz[d * n + i] == xyz[d * n + j])).count() == 2;
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by_cached_key(|&i| (!is_sliding(i), [0, 1, 2].map(|d| xyz[d * n + i].to_bits())));
    let mut place = vec![0; n];
    order.iter().enumerate().for_each(|(new, &old)| place[old] = new);
    let k = matrix(&from_entries(n, n, a.iter().map(|(&value, (i, j))| (place[i], place[j], value))));
    k.set_coordinates(3, &Vec::from_iter((0..3 * n).map(|e| xyz[e / n * n + order[e % n]])), n).unwrap();
    let mut solver = Solver::new(&k, "precond=amg method=cg threads=1").unwrap();
    assert_eq!(solver.solve_in_place(1, &mut Rng(1).numbers(n), n).unwrap(), Status::Ok);
    assert!(solver.report().iterations() <= 35, "{}", solver.report());
}

#[test]
fn deflation_makes_up_for_restarts() {
    let (k, options) = (staggered_blocks(2, 50, 1.0, 3.0).0, "precond=jacobi method=gmres threads=1");
    let [full, restarted] = [400, 25].map(|restart| steps(&k, &format!("{options} restart={restart}")));
    assert!(2 * restarted <= 3 * full, "{full} without restarts, {restarted} with");
}

#[test]
fn slow_modes_serve_later_solves() {
    // A chain on springs. Each of its six stiff stretches moves as one body, which Jacobi makes a slow mode.
    let n = 3000;
    let link = |i: usize| {
        let stiffness = if i % 500 >= 490 { 100.0 * (1 + i / 500) as f64 } else { 1.0 };
        [(i, i, stiffness), (i + 1, i + 1, stiffness), (i, i + 1, -stiffness), (i + 1, i, -stiffness)]
    };
    let k = from_entries(n, n, (0..n - 1).flat_map(link).chain((0..n).map(|i| (i, i, 1.0))));
    let last_of_four = |reuse: &str| {
        let options = format!("precond=jacobi method=gmres restart=25 threads=1 reuse={reuse}");
        let mut solver = Solver::new(&matrix(&k), &options).unwrap();
        for seed in 1..=4 {
            assert_eq!(solver.solve_in_place(1, &mut Rng(seed).numbers(n), n).unwrap(), Status::Ok);
        }
        solver.report().iterations()
    };
    let (afresh, recycled) = (last_of_four("none"), last_of_four("auto"));
    assert!(4 * recycled < 3 * afresh, "{afresh} steps afresh, {recycled} with the modes");
}
