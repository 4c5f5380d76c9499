//! Solves, each judged by the residual of the gathered answer.

use super::problems::{Flow, arrays, distance, noise, share, spread};
use crate::amg::Coarsening;
use crate::detect::FieldOrigin;
use crate::error::Result;
use crate::precond::Remark;
use crate::runtime::simulated::on_ranks;
use crate::sparse::Csr;
use crate::{Matrix, Precond, Report, Solver, Status};

/// Solves for a right-hand side in the range, and checks every success.
fn solve_with(k: &Csr, size: usize, make: impl Fn(&Matrix) -> Result<Solver> + Sync) -> Result<Report> {
    let mut exact = noise(2, 0..k.rows());
    (0..k.rows()).filter(|&i| k.get(i, i) > 1e20).for_each(|i| exact[i] = 0.0);
    let b = k.times_vector(&exact);
    let outcomes = on_ranks(size, |ranks| {
        let mut x = b[share(k.rows(), &ranks)].repeat(3);
        let mut solver = make(&spread(k, &ranks))?;
        solver.solve_in_place(3, &mut x, solver.rows())?;
        Ok((x.split_off(2 * solver.rows()), solver.report().clone()))
    });
    let status = |outcome: &Result<(_, Report)>| outcome.as_ref().map_or_else(|e| e.status(), |done| done.1.status());
    assert!(outcomes.iter().all(|outcome| status(outcome) == status(&outcomes[0])));
    let (parts, mut reports): (Vec<_>, Vec<_>) = outcomes.into_iter().collect::<Result<_>>()?;
    if reports[0].status() == Status::Ok {
        assert!(distance(&k.times_vector(&parts.concat()), &b) <= 1e-8 * distance(&b, &vec![0.0; b.len()]));
    }
    Ok(reports.swap_remove(0))
}

fn converged(k: &Csr, size: usize, options: &str) -> Report {
    let report = solve_with(k, size, |matrix| Solver::new(matrix, options)).unwrap();
    assert_eq!(report.status(), Status::Ok, "{options} on {size} ranks:\n{report}");
    report
}

#[test]
fn auto_takes_about_as_many_steps_on_any_number_of_ranks() {
    let stokes = Flow::new(20);
    for flow in [
        stokes,
        Flow { enclosed: true, ..stokes },
        Flow { enclosed: true, by_field: true, ..stokes },
        Flow { wind: 0.5, ..stokes },
        Flow { mass: 1e3, ..stokes },
        Flow { mass: 0.5, enclosed: true, ..stokes },
        Flow { penalties: true, ..stokes },
        Flow { stabilisation: 0.1, by_field: true, ..stokes },
    ] {
        let k = flow.matrix();
        let serial = converged(&k, 1, "precond=block_triangular precond.shape=upper precond.a=amg");
        for size in [2, 3, 8] {
            let report = converged(&k, size, "");
            assert!(report.iterations() <= 2 * serial.iterations() + 5, "{flow:?}\n{serial}\n{report}");
            assert_eq!(report.run().findings.constant_pressures, flow.enclosed.into(), "{flow:?}\n{report}");
        }
    }
}

#[test]
fn ties_by_penalties_in_any_units_are_right_or_say_so() {
    let flow = Flow::new(8).matrix();
    let velocities: Vec<usize> = (0..flow.rows()).filter(|&i| flow.get(i, i) != 0.0).collect();
    let partner = |i: usize| {
        let place = velocities.binary_search(&i).ok().filter(|place| place % 40 < 4)?;
        velocities.get(place ^ 2).copied()
    };
    for (penalty, unit) in [(1e4, 1.0), (1e6, 1e-7), (1e8, 1e5)] {
        let ties = Csr::from_rows(flow.rows(), flow.rows(), |i| {
            partner(i).into_iter().flat_map(move |j| [(i, 1.0), (j, -1.0)])
        });
        let units: Vec<f64> = flow.diagonal().iter().map(|&d| if d == 0.0 { unit } else { 1.0 }).collect();
        let (k, exact) = (flow.plus(penalty, &ties).rows_scaled(&units), noise(2, 0..flow.rows()));
        let b = k.times_vector(&exact);
        for options in ["", "precond=block_triangular"] {
            let outcomes = on_ranks(3, |ranks| {
                let (mut x, mut solver) =
                    (b[share(k.rows(), &ranks)].to_vec(), Solver::new(&spread(&k, &ranks), options).unwrap());
                (solver.solve_in_place(1, &mut x, solver.rows()).unwrap(), x)
            });
            let (statuses, parts): (Vec<_>, Vec<_>) = outcomes.into_iter().unzip();
            let error = distance(&parts.concat(), &exact) / distance(&exact, &vec![0.0; exact.len()]);
            assert!(statuses[0] == Status::Ok || !options.is_empty(), "{penalty:e}: {statuses:?}");
            assert!(statuses[0] != Status::Ok || error < 1e-5, "{penalty:e} {options}: error {error:e}");
        }
    }
}

#[test]
fn a_cut_through_a_node_keeps_the_scalar_matrix() {
    let k = Flow { by_field: true, ..Flow::new(12) }.matrix();
    let reports = [2, 3, 5, 8].map(|size| converged(&k, size, ""));
    let rejoined = |report: &Report| report.remarks().any(|remark| matches!(remark, Remark::Rejoined));
    assert!(reports.iter().all(|report| report.run().findings.repeated || rejoined(report)));
    assert!(reports.iter().any(rejoined));
}

#[test]
fn auto_solves_what_one_rank_would_factor() {
    let small = [1, 2, 5].map(|cells| Flow::new(cells).matrix());
    let indefinite = [3, 5].map(|cells| Flow { mass: -3.7, ..Flow::new(cells) }.matrix());
    let hollow = Flow { mass: -4.0, wind: 0.2, ..Flow::new(3) }.matrix();
    for k in small.iter().chain(&indefinite).chain([&hollow, &Csr::scaled_identity(5, 2.0)]) {
        for size in [2, 8] {
            converged(k, size, "");
        }
    }
}

#[test]
fn every_method_and_preconditioner_works_or_is_refused_by_name() {
    let k = Flow::new(4).matrix();
    let methods = "gmres fgmres minres bicg bicgstab gpbicg tfqmr projected_cg projected_bicgstab projected_tfqmr \
                   block_gmres block_bicgstab";
    let preconditioners = "none jacobi ic ilu block_diagonal block_triangular augmented regularized lss hss rehss \
                           regularized_hss gmrhss constraint";
    let others = [
        "scalars=global",
        "side=left",
        "scale=none",
        "threads=2",
        "precond.schur=lsc",
        "precond.schur=simple",
        "precond.schur=diagonal precond.s=amg",
        "precond.a=cg",
        "precond.a=block_cg",
        "precond.a=amg precond.a.smoother=ilu",
        "precond=relaxed_hss precond.alpha=1",
        "precond=gsor precond.omega=1 precond.tau=1",
    ];
    let named = |key: &'static str, names: &'static str| names.split(' ').map(move |name| format!("{key}={name}"));
    for options in named("method", methods).chain(named("precond", preconditioners)).chain(others.map(String::from)) {
        converged(&k, 3, &options);
    }
    for (options, name) in [
        ("precond=direct", "direct"),
        ("precond.a=direct", "direct"),
        ("precond=phss", "precond.alpha"),
        ("precond=ahss precond.alpha=1 precond.beta=1", "ahss"),
        ("precond=gsor", "precond.omega"),
        ("precond=constraint precond.g=symmetric", "constraint"),
        ("dump=folder", "dump"),
    ] {
        let error = solve_with(&k, 3, |matrix| Solver::new(matrix, options)).unwrap_err();
        assert!(error.status() == Status::Unsupported && error.to_string().contains(name), "{options}: {error}");
    }
}

#[test]
fn what_the_caller_knows_is_used() {
    let k = Flow { enclosed: true, ..Flow::new(10) }.matrix();
    for (size, options) in [(2, ""), (8, ""), (3, "precond.schur=given precond.s=amg")] {
        let report = solve_with(&k, size, |matrix| {
            let ranks = matrix.ranks();
            let fields: Vec<i32> = share(k.rows(), ranks).map(|i| (k.get(i, i) == 0.0).into()).collect();
            let (pressures, n) = (fields.iter().sum::<i32>() as usize, fields.len());
            let constant = |field: i32| fields.iter().map(|&own| f64::from(own == field)).collect::<Vec<_>>();
            matrix.set_fields(&fields)?;
            matrix.set_null_vectors(1, &constant(1), n)?;
            matrix.set_near_null_vectors(1, &constant(0), n)?;
            let k = Csr::scaled_identity(pressures, 1.0);
            matrix.attach("schur", &Matrix::from_stored(k, 0))?;
            Solver::new(matrix, options)
        });
        let report = report.unwrap();
        assert_eq!((report.status(), report.multigrid().coarsening), (Status::Ok, Coarsening::Aggregation), "{report}");
        assert_eq!(report.run().findings.traits.field_origin, FieldOrigin::Given);
    }
}

#[test]
fn a_shared_preconditioner_and_a_monitor_on_one_rank_serve() {
    let report = solve_with(&Flow::new(6).matrix(), 3, |matrix| {
        let mut solver = Solver::new(matrix, "")?;
        solver.set_precond(&Precond::new(matrix, "")?)?;
        solver.set_monitor((matrix.ranks().place().0 == 2).then(|| Box::new(|_, _| Ok(())) as _));
        Ok(solver)
    });
    assert_eq!(report.unwrap().status(), Status::Ok);
}

#[test]
fn a_loop_with_new_values_gets_cheaper() {
    let flow = |step: i32| Flow { wind: 0.4 - 0.2 * 0.5f64.powi(step), ..Flow::new(12) }.matrix();
    let b = noise(3, 0..flow(0).rows());
    let outcomes = on_ranks(3, |ranks| {
        let (matrix, rows) = (spread(&flow(0), &ranks), share(b.len(), &ranks));
        let (mut solver, mut x, mut steps) = (Solver::new(&matrix, "refresh=always").unwrap(), Vec::new(), Vec::new());
        for step in 0..10 {
            matrix.set_values(&arrays(&flow(step), rows.clone()).2).unwrap();
            x = b[rows.clone()].to_vec();
            assert_eq!(solver.solve_in_place(1, &mut x, rows.len()).unwrap(), Status::Ok);
            steps.push(solver.report().iterations());
        }
        assert!(2 * steps[9] < steps[0] && solver.report().to_string().contains("kept the coarsening"), "{steps:?}");
        x
    });
    assert!(distance(&flow(9).times_vector(&outcomes.concat()), &b) < 1e-6);
}

#[test]
fn new_values_reach_a_transposed_solve() {
    let [old, new] = [0.0, 0.3].map(|wind| Flow { wind, ..Flow::new(6) }.matrix());
    let parts = on_ranks(3, |ranks| {
        let (matrix, rows) = (spread(&old, &ranks), share(old.rows(), &ranks));
        let (mut solver, b, n) = (Solver::new(&matrix, "").unwrap(), noise(3, rows.clone()), rows.len());
        let mut x = vec![0.0; n];
        assert_eq!(solver.solve_transposed(1, &b, n, &mut x, n).unwrap(), Status::Ok);
        matrix.set_values(&arrays(&new, rows).2).unwrap();
        assert_eq!(solver.solve(1, &b, n, &mut x, n).unwrap(), Status::Ok);
        assert_eq!(solver.solve_transposed(1, &b, n, &mut x, n).unwrap(), Status::Ok);
        x
    });
    assert!(distance(&new.transpose().times_vector(&parts.concat()), &noise(3, 0..new.rows())) < 1e-6);
}

#[test]
fn dependent_loads_share_a_basis_on_ranks_of_which_one_has_no_rows() {
    const LOADS: usize = 20;
    let k = Flow { penalties: true, ..Flow::new(14) }.matrix();
    let cases = [3, 4].map(|seed| k.times_vector(&noise(seed, 0..k.rows())));
    let load = |j: usize, i: usize| cases[0][i] + j as f64 * cases[1][i];
    let parts = on_ranks(3, |ranks| {
        let rows = share(k.rows(), &ranks);
        let mut x: Vec<f64> = (0..LOADS).flat_map(|j| rows.clone().map(move |i| load(j, i))).collect();
        let mut solver = Solver::new(&spread(&k, &ranks), "").unwrap();
        assert_eq!(solver.solve_in_place(LOADS, &mut x, rows.len()).unwrap(), Status::Ok);
        assert!(solver.report().to_string().contains("a basis of 2"), "{}", solver.report());
        x.split_off((LOADS - 1) * rows.len())
    });
    let exact = [3, 4].map(|seed| noise(seed, 0..k.rows()));
    let exact: Vec<f64> = exact[0].iter().zip(&exact[1]).map(|(a, b)| a + (LOADS - 1) as f64 * b).collect();
    assert!(distance(&parts.concat(), &exact) < 1e-5 * distance(&exact, &vec![0.0; k.rows()]));
}
