//! Two levels on quadratic elements: few steps at every size, whatever troubles multigrid.

use super::common::algebra::{Sparse, block_diagonal, entries, from_entries, part, shuffled, transpose};
use super::common::linear::mini;
use super::common::tetrahedra::Solid;
use super::common::{Problem, Rng, distance, matrix};
use super::on_ranks::problems::{share, spread};
use crate::precond::Remark;
use crate::runtime::simulated::on_ranks;
use crate::sparse::Csr;
use crate::{Precond, Report, Solver, Status};

const TWO_LEVELS: &str = "precond=two_level threads=1";

/// The solution and the report for a random load.
pub fn solve(k: &Sparse, options: &str) -> (Vec<f64>, Report) {
    let (mut solver, mut x) = (Solver::new(&matrix(k), options).unwrap(), Rng(1).numbers(k.rows()));
    assert_eq!(solver.solve_in_place(1, &mut x, k.rows()).unwrap(), Status::Ok, "{}", solver.report());
    (x, solver.report().clone())
}

/// The steps, having compared the solution with a factorisation's.
fn steps(k: &Sparse, options: &str) -> usize {
    let (x, report) = solve(k, &format!("{TWO_LEVELS} {options}"));
    assert!(distance(&x, &solve(k, "precond=direct").0) < 1e-5, "{report}");
    let coarse_share = |remark: &Remark| matches!(remark, Remark::TwoLevels { rows, .. } if 2 * rows[1] < rows[0]);
    assert!(report.remarks().any(coarse_share), "{report}");
    report.iterations()
}

fn flow(solid: Solid) -> Sparse {
    let (a, b) = solid.blocks();
    Problem::saddle(&a, &b, 1.0).k
}

#[test]
fn the_steps_stay_bounded_under_refinement() {
    let [coarse, fine] = [4, 7].map(|cells| {
        let solid = Solid::new([cells; 3]);
        let laplacian = Solid { coupled: false, ..solid };
        [solid.blocks().0, flow(solid), flow(laplacian), flow(Solid { hierarchical: true, ..laplacian })]
            .map(|k| steps(&k, ""))
    });
    assert!((0..4).all(|kind| fine[kind] <= 45 && fine[kind] <= coarse[kind] + 6), "{coarse:?} then {fine:?}");
}

#[test]
fn slender_parts_stiff_ends_and_long_channels_take_no_more() {
    let beam = Solid::new([40, 3, 3]);
    for (k, options) in [
        (beam.blocks().0, "method=cg"),
        (Solid { contrast: 1e4, ..Solid::new([6, 4, 4]) }.blocks().0, "scalars=global"),
        (flow(Solid { coupled: false, ..beam }), ""),
    ] {
        assert!(steps(&k, options) <= 45, "{} steps with {options}", steps(&k, options));
    }
}

#[test]
fn unknowns_in_random_order_take_no_more() {
    let plate = Solid::new([10, 8, 2]);
    for k in [plate.blocks().0, flow(Solid::new([5; 3])), Solid { contrast: 1e4, ..plate }.blocks().0] {
        let (plain, mixed) = (steps(&k, ""), steps(&shuffled(&k), ""));
        assert!(mixed <= plain + 6, "{plain} steps in order, {mixed} shuffled");
    }
}

#[test]
fn a_solid_that_is_scaled_to_a_unit_diagonal_takes_no_more() {
    for solid in [Solid::new([24, 3, 3]), Solid::new([12, 8, 2])] {
        let k = solid.blocks().0;
        let size = |i: usize| k.get(i, i).unwrap().sqrt();
        let unit =
            from_entries(k.rows(), k.cols(), entries(&k).map(|(i, j, value)| (i, j, value / (size(i) * size(j)))));
        let (plain, scaled) = (steps(&k, ""), steps(&unit, ""));
        assert!(scaled <= plain + 6, "{plain} steps as assembled, {scaled} scaled");
        expect_the_same_on_ranks(&unit, TWO_LEVELS);
    }
}

#[test]
fn a_body_that_only_ties_hold() {
    // The second body is the far part of a longer one, without the stiffness of what held it.
    let (held, face) = (Solid::new([4; 3]).blocks().0, 3 * 9 * 9);
    let longer = Solid { contrast: 0.0, ..Solid::new([10, 4, 4]) }.blocks().0;
    let whole = Solid::new([10, 4, 4]).blocks().0;
    let far = 9 * face..whole.rows();
    let floating = part(&(&whole - &longer), far.clone(), far);
    let (n, all) = (held.rows(), held.rows() + floating.rows());
    let ties = from_entries(face, all, (0..face).flat_map(|k| [(k, n - face + k, 1.0), (k, n + k, -1.0)]));
    let k = Problem::saddle(&block_diagonal(&[&held, &floating]), &ties, -1.0).k;
    assert!(steps(&k, "") <= 45 && steps(&transpose(&k), "") <= 45);
}

#[test]
fn a_preconditioner_handle_moves_on_where_no_edges_are_found() {
    // Taken for a scalar field, each unknown has the pattern of the others at its node. CG rules out a factorisation.
    let k = matrix(&Solid::new([5; 3]).blocks().0);
    let refusal = Precond::new(&k, "components=1 precond=two_level").err().map(|error| error.status());
    assert_eq!(refusal, Some(Status::SetupFailed));
    let mut solver = Solver::new(&k, "threads=1").unwrap();
    solver.set_precond(&Precond::new(&k, "components=1 method=cg threads=1").unwrap()).unwrap();
    assert_eq!(solver.solve_in_place(1, &mut Rng(1).numbers(k.rows()), k.rows()).unwrap(), Status::Ok);
}

#[test]
fn ranks_give_the_same_answer_in_about_as_many_steps() {
    for k in [Solid::new([8, 3, 3]).blocks().0, flow(Solid::new([8, 3, 3]))] {
        expect_the_same_on_ranks(&k, TWO_LEVELS);
    }
}

#[test]
fn a_solid_whose_zeros_are_not_stored_is_recognised_on_ranks_that_cut_its_nodes() {
    let whole = Solid::new([12, 4, 4]).blocks().0;
    let n = whole.rows();
    // The weakest couplings between components stand for zeros.
    let is_stored = |&(i, j, value): &(usize, usize, f64)| i % 3 == j % 3 || value.abs() > 1e-4;
    // The first component of every 50th node moves to the end, and so to the last rank.
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by_key(|&i| (i % 150 == 0, i));
    // And some nodes have their components in another order.
    for pair in (7..n - 1).step_by(100).filter(|&at| order[at] / 3 == order[at + 1] / 3).collect::<Vec<_>>() {
        order.swap(pair, pair + 1);
    }
    let mut place = vec![0; n];
    order.iter().enumerate().for_each(|(new, &old)| place[old] = new);
    let k = from_entries(n, n, entries(&whole).filter(is_stored).map(|(i, j, value)| (place[i], place[j], value)));
    let nested = solve(&k, "").1.run().findings.traits.elements.nested;
    assert!(k.nnz() < whole.nnz() && nested > 0.5, "auto needs half of the unknowns on edges, and saw {nested}");
    let (plain, mixed) = (steps(&whole, ""), steps(&k, ""));
    assert!(mixed <= plain + 6, "{plain} steps as assembled, {mixed} rearranged");
    expect_the_same_on_ranks(&k, TWO_LEVELS);
}

#[test]
fn bubbles_are_condensed() {
    assert!([4, 7].into_iter().all(|cells| steps(&mini([cells; 3]), "") <= 4));
}

pub fn expect_the_same_on_ranks(k: &Sparse, options: &str) {
    let (exact, serial) = solve(k, options);
    let k = Csr::from_rows(k.rows(), k.cols(), |i| {
        k.outer_view(i).unwrap().iter().map(|(j, &value)| (j, value)).collect::<Vec<_>>().into_iter()
    });
    let parts = on_ranks(3, |ranks| {
        let mut x = Rng(1).numbers(k.rows())[share(k.rows(), &ranks)].to_vec();
        let mut solver = Solver::new(&spread(&k, &ranks), options).unwrap();
        assert_eq!(solver.solve_in_place(1, &mut x, solver.rows()).unwrap(), Status::Ok, "{}", solver.report());
        assert!(solver.report().iterations() <= 2 * serial.iterations(), "{serial}\n{}", solver.report());
        x
    });
    assert!(distance(&parts.concat(), &exact) < 1e-5);
}
