//! The matrix as it really comes.

use saddle::{Flags, Matrix, Status};

use crate::common::algebra::*;
use crate::common::case::*;
use crate::common::{Problem, Rng, matrix, multiply};

#[test]
fn fields_in_any_order_and_of_either_sign() {
    each([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]], |signs| {
        Case::stokes().in_units(signs, [1.0; 2]).shuffled(&mut Rng(3)).is_solved(&format!("{signs:?}"));
    });
}

#[test]
fn blocks_that_are_not_transposes() {
    let case = Case::oseen(CELLS, 10.0);
    let fields = case.fields.clone();
    case.map(|i, j, value| if fields[i] == 1 { value * (1.0 + 0.2 * (0.01 * j as f64).sin()) } else { value })
        .is_solved("weighted divergence");
}

#[test]
fn a_stabilised_block_has_no_zero_on_its_diagonal() {
    let (a, b) = regular_blocks(CELLS, 0.0);
    let laplacian = scaled(&(&b * &transpose(&b)), 0.05 / (CELLS * CELLS) as f64);
    let stabilisers = [laplacian, scaled(&identity(b.rows()), 1e-9), identity(b.rows())];
    each(stabilisers.iter().enumerate().flat_map(|c| [(c, 1.0), (c, -1.0)]), |((k, c), sign)| {
        let case = Case::new(&Problem::stabilised(&a, &b, Some(c), sign), CELLS as f64);
        case.shuffled(&mut Rng(4)).is_solved(&format!("stabiliser {k}, sign {sign}"));
    });
}

#[test]
fn a_first_block_that_is_indefinite_or_singular() {
    let (a, b) = regular_blocks(CELLS, 0.0);
    Case::new(&Problem::saddle(&(&a - &scaled(&identity(a.rows()), 35.0)), &b, 1.0), 20.0).is_solved("shifted");

    let ends = diagonal(600, |i| if i == 0 || i == 599 { 1.0 } else { 0.0 });
    let floating = &tridiagonal(600, 600, [-1.0, 2.0, -1.0]) - &ends;
    let supports = from_entries(30, 600, (0..600).map(|j| (j / 20, j, 0.05)));
    Case::new(&Problem::saddle(&floating, &supports, 1.0), 1.0).is_solved("floating");
}

#[test]
fn no_constraints_at_all() {
    each([(0.0, 1.0), (0.0, -1.0), (30.0, 1.0)], |(wind, sign)| {
        Case::new(&Problem::plain(scaled(&regular_blocks(CELLS, wind).0, sign)), 1.0).is_solved("plain");
    });
}

#[test]
fn identity_rows_whose_columns_stay() {
    each([1.0, -1.0, 1e-12, 1e20], |size| {
        let row = |i, j, value| if is_wall(i) { f64::from(i == j) * size } else { value };
        Case::stokes().map(row).is_solved(&format!("diagonal {size:e}"));
    });
}

#[test]
fn penalties_of_any_size_and_sign() {
    each([1e5, 1e7, 1e9, 1e11, 1e12, 1e14, 1e20, 1e30, 1e60, -1e9, -1e12, -1e30], |penalty| {
        Case::stokes().penalised(penalty, is_wall).is_solved(&format!("penalty {penalty:e}"));
    });
}

#[test]
fn a_pressure_fixed_by_a_penalty() {
    let (a, b) = crate::common::staggered::staggered_blocks(2, CELLS, 1.0, 0.0);
    each([1.0, -1.0, 1e4, -1e6, 1e10, -1e10, 1e30, -1e30], |penalty| {
        let case = Case::new(&Problem::saddle(&a, &b, 1.0), CELLS as f64);
        case.penalised(penalty, |i| i == a.rows() + 7).is_solved(&format!("penalty {penalty:e}"));
    });
}

#[test]
fn the_level_of_a_pinned_pressure_is_as_accurate_as_the_rest() {
    let case = Case::oseen(48, 0.0);
    let (x, report) = solve(&matrix(&case.k), MULTIGRID, &case.rhs());
    assert!(report.status() == Status::Ok && case.error(&x) < 1e-5, "error {:e}\n{report}", case.error(&x));
}

#[test]
fn weak_couplings_are_not_lost() {
    each([1e-3, 9e-5, 1e-9], |coupling| {
        Case::new(&Problem::plain(tridiagonal(50, 50, [coupling, 1.0, coupling])), 1.0).is_solved("a chain");
        let full = (0..160_000).map(|e| (e / 400, e % 400, if e % 401 == 0 { 1.0 } else { coupling }));
        Case::new(&Problem::plain(from_entries(400, 400, full)), 1.0).is_solved("full rows");
    });
}

#[test]
fn units_far_apart() {
    let pairs = [[1e8, 1e-8], [1e-8, 1e8], [1.0, 1e16], [1e16, 1.0], [1.0, 1e-16]];
    each(pairs.into_iter().flat_map(|u| [(u, u), (u, [1.0; 2]), ([1.0; 2], u)]), |(rows, columns)| {
        Case::stokes().in_units(rows, columns).is_solved(&format!("rows {rows:?}, columns {columns:?}"));
    });
}

#[test]
fn the_whole_matrix_tiny_or_huge() {
    each([1e-150, 1e-40, 1e40, 1e150], |size| {
        Case::stokes().in_units([size; 2], [1.0; 2]).is_solved(&format!("size {size:e}"));
    });
}

#[test]
fn a_contrast_in_permeability() {
    let (a, b) = regular_blocks(CELLS, 0.0);
    let resistance = diagonal(a.rows(), |i| if i % 380 / 95 % 2 == 0 { 1.0 } else { 1e6 });
    let case = Case::new(&Problem::saddle(&resistance, &b, 1.0), 1.0);
    each(PATHS, |path| case.expect(path, &solve(&matrix(&case.k), &format!("{path} rtol=1e-12"), &case.rhs())));
}

#[test]
fn the_callers_fields_override_detection() {
    let case = Case::stokes().shuffled(&mut Rng(5));
    let k = matrix(&case.k);
    k.set_fields(&case.fields).unwrap();
    let outcome = solve(&k, MULTIGRID, &case.rhs());
    case.expect("given fields", &outcome);
    assert!(outcome.1.to_string().contains("given by the caller"));
    // Even fields that make no sense leave `auto` a way.
    k.set_fields(&case.fields.iter().map(|field| 1 - field).collect::<Vec<_>>()).unwrap();
    case.expect("swapped fields", &solve(&k, "", &case.rhs()));
}

#[test]
fn the_smallest_matrices() {
    let nothing = Matrix::from_csr::<i32, i32>(0, 0, &[0], &[], &[], Flags::NONE).unwrap();
    each(PATHS, |path| {
        assert_eq!(open(&nothing, path).unwrap().solve(3, &[], 1, &mut [], 1).unwrap(), Status::Ok);
        let (x, report) = solve(&matrix(&diagonal(1, |_| -4.0)), path, &[2.0]);
        assert_eq!((x[0], report.status()), (-0.5, Status::Ok));
    });
    let exchange = from_entries(2, 2, [(0, 1, 2.0), (1, 0, 4.0)]);
    assert_eq!(solve(&matrix(&exchange), "", &[2.0, 8.0]).0, [2.0, 1.0]);
    Case::new(&Problem::saddle(&identity(1), &identity(1), 1.0), 1.0).is_solved("one constraint");
}

#[test]
fn zero_matrices_and_empty_rows() {
    each([1, 5], |n| {
        let (_, report) = solve(&matrix(&from_entries(n, n, [])), "", &[vec![0.0; n], vec![1.0; n]].concat());
        assert_eq!(statuses(&report), [Status::Ok, Status::Inconsistent], "{report}");
    });
    let mut case =
        Case::stokes().map(|i, j, value| if [5, 900].iter().any(|k| [i, j].contains(k)) { 0.0 } else { value });
    let n = case.order();
    [5, 900, n + 5, n + 900].into_iter().for_each(|i| case.x[i] = 0.0);
    case.is_solved("unused unknowns");
    each(PATHS, |path| {
        let mut b = multiply(&case.k, &case.x);
        b[900] = 100.0;
        let (_, report) = solve(&matrix(&case.k), path, &b);
        assert_eq!(statuses(&report), [Status::Inconsistent, Status::Ok], "{report}");
    });
}

#[test]
fn rigid_body_modes_serve_a_truss() {
    let (side, mut stiffness) = (30, Vec::new());
    for (node, (dx, dy)) in (0..side * side).flat_map(|node| [(1, 0), (0, 1), (1, 1)].map(|step| (node, step))) {
        if node % side + dx < side && node / side + dy < side {
            let (other, (dx, dy)) = (node + dx + side * dy, (dx as f64, dy as f64));
            let bar = [(2 * node, dx), (2 * node + 1, dy), (2 * other, -dx), (2 * other + 1, -dy)];
            stiffness.extend(bar.iter().flat_map(|&(i, s)| bar.map(|(j, t)| (i, j, s * t))));
        }
    }
    let n = 2 * side * side;
    let case = Case::new(&Problem::plain(from_entries(n, n, stiffness)), 1.0).penalised(1.0, |i| i < 2 * side);
    let mode = |e: usize| match (e / n, e % 2, e % n / 2) {
        (2, 0, node) => -((node / side) as f64),
        (2, _, node) => (node % side) as f64,
        (direction, component, _) => f64::from(direction == component),
    };
    let k = matrix(&case.k);
    k.set_near_null_vectors(3, &(0..3 * n).map(mode).collect::<Vec<_>>(), n).unwrap();
    let outcome = solve(&k, MULTIGRID, &case.rhs());
    case.expect("truss", &outcome);
    assert!(outcome.1.iterations() < 40, "{}", outcome.1);
}
