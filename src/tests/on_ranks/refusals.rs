//! What goes wrong on one rank gives the same status on all.

use super::problems::{Flow, noise, spread};
use crate::error::Result;
use crate::runtime::memory;
use crate::runtime::simulated::on_ranks;
use crate::{Error, Matrix, Solver, Status};

fn solve(solver: &mut Solver, nrhs: usize) -> Result<Status> {
    solver.solve_in_place(nrhs, &mut noise(1, 0..nrhs * solver.rows()), solver.rows())
}

/// `work` hears whether it is on the rank at fault.
fn expect(status: Status, work: impl Fn(&Matrix, bool) -> Result<Status> + Sync) {
    let k = Flow::new(5).matrix();
    let statuses = on_ranks(3, |ranks| work(&spread(&k, &ranks), ranks.place().0 == 2).unwrap_or_else(|e| e.status()));
    assert_eq!(statuses, [status; 3]);
}

#[test]
fn bad_input() {
    expect(Status::BadOption, |k, bad| solve(&mut Solver::new(k, if bad { "rtoll=1" } else { "" })?, 1));
    expect(Status::BadArgument, |k, bad| solve(&mut Solver::new(k, if bad { "rtol=1e-3" } else { "" })?, 1));
    expect(Status::BadArgument, |k, bad| solve(&mut Solver::new(k, "")?, usize::from(bad)));
    expect(Status::BadArgument, |k, bad| k.set_fields(&vec![7 * i32::from(bad); k.rows()]).and(Ok(Status::Ok)));
    expect(Status::Unsupported, |k, _| Matrix::from_blocks(k, k, None, 1).and(Ok(Status::Ok)));
    expect(Status::NotFinite, |k, bad| {
        Solver::new(k, "")?.solve_in_place(1, &mut vec![if bad { f64::NAN } else { 1.0 }; k.rows()], k.rows())
    });
}

#[test]
fn refused_values_change_no_rank() {
    expect(Status::Ok, |k, bad| {
        let before = k.snapshot();
        let error = k.set_values(&vec![if bad { f64::NAN } else { 1.0 }; k.value_count()?]).unwrap_err();
        assert!(error.to_string().starts_with("rank 2: values[0]") && k.snapshot().k.val == before.k.val);
        solve(&mut Solver::new(k, "")?, 1)
    });
}

#[test]
fn a_rank_that_stops_fails_or_runs_out_of_memory() {
    let ends: [(Status, fn() -> _); 3] = [
        (Status::Stopped, || Err(Error::stop())),
        (Status::CallbackFailed, || Err(Error::callback("no"))),
        (Status::OutOfMemory, || memory::exhausted(1)),
    ];
    for (status, end) in ends {
        expect(status, |k, bad| {
            let mut solver = Solver::new(k, "")?;
            solver
                .set_monitor(bad.then(|| Box::new(move |step: usize, _| if step == 2 { end() } else { Ok(()) }) as _));
            solve(&mut solver, 1)
        });
    }
}
