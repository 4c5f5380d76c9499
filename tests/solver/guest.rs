//! A safe guest in the host's process. Floating-point traps are tried from C++, in tests/c/host.cpp.
#![allow(unsafe_code)]

use std::process::Command;

use saddle::Status;

use crate::common::case::*;
use crate::common::matrix;
use crate::common::staggered::staggered;

/// Runs the calling test again, in a process that has nothing else to do, and `work` there.
fn alone(work: impl FnOnce()) {
    if std::env::var_os("SADDLE_TEST_ALONE").is_some() {
        return work();
    }
    let (program, test) = (std::env::current_exe().unwrap(), std::thread::current().name().unwrap().to_owned());
    let mut command = Command::new(program);
    // A thread's own arena reserves its addresses in advance, which would hide it from a limit.
    command.env("SADDLE_TEST_ALONE", "1").env("MALLOC_ARENA_MAX", "1");
    let output = command.args([&test, "--exact", "--nocapture"]).output().unwrap();
    let passed = String::from_utf8_lossy(&output.stdout).contains("1 passed");
    assert!(passed && output.stderr.is_empty(), "{}", String::from_utf8_lossy(&output.stderr));
}

/// The exit code of a forked child that runs `work`, or minus the signal that ended it.
fn forked(work: impl FnOnce() -> i32) -> i32 {
    let mut status = 0;
    // SAFETY: the process is the test's alone, and the child leaves without returning.
    unsafe {
        match libc::fork() {
            0 => libc::_exit(std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or(101)),
            child => libc::waitpid(child, &mut status, 0),
        }
    };
    if libc::WIFEXITED(status) { libc::WEXITSTATUS(status) } else { -libc::WTERMSIG(status) }
}

fn process_status(key: &str) -> usize {
    let text = std::fs::read_to_string("/proc/self/status").unwrap();
    text.split_once(key).unwrap().1.split_whitespace().next().unwrap().parse().unwrap()
}

fn limit_address_space(spare_bytes: usize) {
    let bytes = ((process_status("VmSize:") << 10) + spare_bytes) as libc::rlim_t;
    // SAFETY: the call only reads its argument.
    unsafe { libc::setrlimit(libc::RLIMIT_AS, &libc::rlimit { rlim_cur: bytes, rlim_max: bytes }) };
}

#[test]
fn one_thread_starts_none_and_more_do_not_pile_up() {
    alone(|| {
        let (case, before) = (Case::oseen(60, 1.0), process_status("Threads:"));
        for (path, threads, started) in PATHS.map(|path| [(path, 1, 0), (path, 3, 3)]).concat() {
            let k = matrix(&case.k);
            let mut solver = open(&k, &format!("{path} threads={threads} refresh=always")).unwrap();
            for _ in 0..2 {
                k.set_values(case.k.data()).unwrap();
                assert_eq!(solve_with(&mut solver, &case.rhs()).1.status(), Status::Ok);
                assert!(process_status("Threads:") <= before + started);
            }
        }
    });
}

#[test]
fn a_solver_survives_a_fork() {
    alone(|| {
        let case = Case::oseen(60, 0.0);
        for path in PATHS {
            let mut solver = open(&matrix(&case.k), &format!("{path} threads=2 reuse=none")).unwrap();
            let x = solve_with(&mut solver, &case.rhs()).0;
            assert_eq!(forked(|| i32::from(solve_with(&mut solver, &case.rhs()).0 != x)), 0);
            assert_eq!(forked(move || (drop(solver), 0).1), 0);
        }
    });
}

#[test]
fn a_limit_on_the_address_space_is_a_status() {
    alone(|| {
        let problem = staggered(3, 9, 1.0, 0.0);
        let (n, b) = (problem.order(), problem.random_rhs(8, 1));
        for options in ["precond=direct", MULTIGRID].map(|path| [1, 2].map(|t| format!("{path} threads={t}"))).concat()
        {
            let solve_within = |spare: usize| {
                let (mut x, k) = (b.clone(), problem.matrix());
                limit_address_space(spare);
                let status = open(&k, &options).and_then(|mut solver| solver.solve(8, &b, n, &mut x, n));
                status.unwrap_or_else(|error| error.status()).code().abs()
            };
            let codes = (0..200).map(|step| (step, forked(|| solve_within(step * step * (16 << 10)))));
            let (step, code) = codes.into_iter().find(|&(_, code)| code != -Status::OutOfMemory.code()).unwrap();
            assert!(step > 0 && code == 0, "{options}: code {code} at step {step}");
        }
    });
}

#[test]
fn host_threads_share_a_matrix_and_get_the_same_bits_from_any_number_of_ours() {
    each([0.0, 30.0], |wind| {
        let problem = staggered(2, 90, 1.0, wind);
        let (k, b) = (&problem.matrix(), &problem.random_rhs(3, 1));
        let outcomes = std::thread::scope(|scope| {
            let start = |threads| scope.spawn(move || solve(k, &format!("{MULTIGRID} threads={threads}"), b));
            [1, 2, 3].map(start).map(|thread| thread.join().unwrap())
        });
        assert!(outcomes.iter().all(|(x, report)| report.status() == Status::Ok && *x == outcomes[0].0));
    });
}

#[test]
fn handles_share_their_threads_and_leave_signals_to_the_host() {
    alone(|| {
        let (case, before) = (Case::oseen(50, 1.0), process_status("Threads:"));
        let solved = |case: &Case| {
            let mut solver = open(&matrix(&case.k), "threads=3").unwrap();
            solve_with(&mut solver, &case.rhs());
            solver
        };
        let _small = solved(&Case::oseen(10, 1.0));
        assert_eq!(process_status("Threads:"), before);
        let solvers = [&case; 5].map(solved);
        // Two work beside the caller, and one stands in for it in a tree of tasks.
        assert_eq!(process_status("Threads:"), before + 3);
        for task in std::fs::read_dir("/proc/self/task").unwrap() {
            let status = std::fs::read_to_string(task.unwrap().path().join("status")).unwrap();
            let blocked =
                u64::from_str_radix(status.split_once("SigBlk:\t").unwrap().1.lines().next().unwrap(), 16).unwrap();
            assert_eq!(blocked >> (libc::SIGTERM - 1) & 1 == 1, status.starts_with("Name:\tsaddle\n"), "{status}");
        }
        drop(solvers);
    });
}

#[test]
fn the_global_pool_is_left_to_the_host_whose_workers_may_call() {
    alone(|| {
        let problem = staggered(3, 16, 1.0, 0.0);
        let (k, b) = (problem.matrix(), problem.random_rhs(3, 1));
        let paths = ["precond=direct precond.ordering=nested_dissection", MULTIGRID];
        let on_three = |path: &str| solve(&k, &format!("{path} threads=3"), &b).0;
        let expected = paths.map(on_three);
        rayon::ThreadPoolBuilder::new().num_threads(2).build_global().expect("it has not been started");
        let (first, second) = rayon::join(|| on_three(paths[0]), || on_three(paths[1]));
        assert!([first, second] == expected);
    });
}

#[test]
fn callbacks_stay_on_the_callers_thread_and_may_fork() {
    alone(|| {
        let case = Case::oseen(60, 0.0);
        let mut solver = open(&matrix(&case.k), &format!("{MULTIGRID} threads=3")).unwrap();
        let (caller, parent) = (std::thread::current().id(), std::process::id());
        solver.set_monitor(Some(Box::new(move |step, _| {
            assert_eq!(std::thread::current().id(), caller);
            if step == 2 {
                // SAFETY: the process is the test's alone, and the child leaves below.
                unsafe { libc::fork() };
            }
            Ok(())
        })));
        let status = solve_with(&mut solver, &case.rhs()).1.status();
        let mut of_child = -1;
        // SAFETY: the child leaves without returning, and the parent only waits for it.
        unsafe {
            if std::process::id() != parent {
                libc::_exit(status.code());
            }
            libc::wait(&mut of_child);
        }
        assert_eq!((status, of_child), (Status::Ok, 0));
    });
}

#[test]
fn any_number_of_refused_threads_changes_no_bit() {
    alone(|| {
        let case = Case::oseen(50, 1.0);
        let (k, b) = (matrix(&case.k), case.rhs());
        let options = "precond=direct max_memory=1G";
        let expected = solve(&k, options, &b).0;
        for megabytes in [40, 64, 100] {
            let solves = || {
                limit_address_space(megabytes << 20);
                let x = solve(&k, &format!("{options} threads=200"), &b).0;
                i32::from(x != expected)
            };
            assert_eq!(forked(solves), 0, "{megabytes} MiB");
        }
    });
}
