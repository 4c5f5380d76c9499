//! What a solve allocates, counted by an allocator of the tests' own.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::{Arc, Mutex};

use super::common::case::*;
use super::common::staggered::staggered;
use super::common::{matrix, worst_residual};
use crate::Status;
use crate::kernel::random::noise;
use crate::kernel::{Small, dense};

#[derive(Clone, Copy)]
struct Usage {
    calls: usize,
    bytes: isize,
    peak: isize,
}

thread_local! {
    static USAGE: Cell<Usage> = const { Cell::new(Usage { calls: 0, bytes: 0, peak: 0 }) };
    /// The bytes of the largest request.
    static LARGEST: Cell<usize> = const { Cell::new(0) };
}

/// Keeps an account for each thread.
struct Counting;

fn count(change: isize) {
    LARGEST.set(LARGEST.get().max(change.max(0) as usize));
    let Usage { calls, bytes, peak } = USAGE.get();
    USAGE.set(Usage { calls: calls + usize::from(change > 0), bytes: bytes + change, peak: peak.max(bytes + change) });
}

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        // SAFETY: the caller's contract is the same.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most bytes that `work` holds at a time on this thread.
fn peak_of(work: impl FnOnce()) -> usize {
    let before = USAGE.get();
    USAGE.set(Usage { peak: before.bytes, ..before });
    work();
    (USAGE.get().peak - before.bytes) as usize
}

#[test]
fn max_memory_is_respected() {
    let problem = staggered(3, 14, 1.0, 0.0);
    let (k, n, b) = (problem.matrix(), problem.order(), problem.random_rhs(16, 1));
    let limits = ["", "precond=direct"].map(|path| [4, 12, 16, 64].map(|megabytes| (path, megabytes)));
    each(limits.concat(), |(path, megabytes): (_, usize)| {
        let mut solver = open(&k, &format!("{path} threads=1 max_memory={megabytes}M")).unwrap();
        let (mut x, mut status) = (b.clone(), Status::Internal);
        let peak = peak_of(|| status = solver.solve(16, &b, n, &mut x, n).unwrap_or_else(|error| error.status()));
        if status != Status::OutOfMemory || megabytes == 64 || megabytes == 16 && path != "precond=direct" {
            assert!(
                status == Status::Ok && worst_residual(&problem.k, &x, &b) <= 1e-8,
                "{path} {megabytes}M: {status}"
            );
            assert!(peak <= megabytes << 20, "{peak} bytes under {megabytes}M\n{}", solver.report());
        }
    });
}

#[test]
fn a_thousand_columns_need_no_more_than_a_batch() {
    each(PATHS, |path| {
        let peak = |count: usize| {
            let case = Case::oseen(12, 0.0).with_columns(count);
            let (k, n, mut x) = (matrix(&case.k), case.order(), case.rhs());
            let mut solver = open(&k, &format!("{path} threads=1")).unwrap();
            peak_of(|| assert_eq!(solver.solve_in_place(count, &mut x, n).unwrap(), Status::Ok))
        };
        let (batch, all) = (peak(16), peak(1000));
        assert!(all < batch * 5 / 4, "{path}: from {batch} to {all} bytes");
    });
}

#[test]
fn memory_stays_flat_over_many_steps() {
    each(
        PATHS.map(|path| ["auto", "always"].map(|when| format!("{path} threads=1 refresh={when}"))).concat(),
        |options| {
            let k = matrix(&Case::stokes().k);
            let mut solver = open(&k, &options).unwrap();
            let mut held = |step: usize| {
                let case = Case::oseen(CELLS, 1.0 + (step % 5) as f64);
                k.set_values(case.k.data()).unwrap();
                case.expect(&options, &solve_with(&mut solver, &case.rhs()));
                USAGE.get().bytes
            };
            let [early, late] = [0..10, 10..40].map(|steps| steps.map(&mut held).max().unwrap());
            assert!(late < early + early / 10, "{options}: from {early} to {late} bytes");
        },
    );
}

#[test]
fn a_step_allocates_nothing() {
    let problem = staggered(2, 40, 1.0, 0.0);
    each(["", "method=gmres", "method=bicgstab", "method=minres precond=block_diagonal"], |method| {
        let mut solver = open(&problem.matrix(), &format!("{MULTIGRID} {method} threads=1")).unwrap();
        let b = problem.random_rhs(3, 1);
        solve_with(&mut solver, &b);
        let calls = Arc::new(Mutex::new(Vec::with_capacity(1000)));
        let log = calls.clone();
        solver.set_monitor(Some(Box::new(move |_, _| {
            log.lock().unwrap().push(USAGE.get().calls);
            Ok(())
        })));
        solve_with(&mut solver, &problem.random_rhs(3, 2));
        let calls = calls.lock().unwrap();
        assert_eq!(calls[1], calls[6], "{method}: {calls:?}");
    });
}

#[test]
fn the_dense_algebra_takes_no_buffers_of_its_own() {
    // A product within faer would take at least 256 KiB, and could not report a failure.
    for order in [17, 40, 64, 150] {
        let a = Small::from_fn(order, order, |i, j| noise(0, (i * order + j) as u64));
        let gram = a.transpose().times(&a);
        let mut inverse = Small::identity(order);
        let tasks: [&mut dyn FnMut(); 3] = [
            &mut || _ = dense::solve(order, a.values(), inverse.values_mut(), 0.0),
            &mut || drop(a.span(1e-10)),
            &mut || drop(gram.orthonormal_coordinates(1e-7)),
        ];
        for task in tasks {
            LARGEST.set(0);
            task();
            assert!(LARGEST.get() < 10 * order * order + 4096, "order {order}: {} bytes", LARGEST.get());
        }
    }
}

#[test]
fn a_step_on_threads_allocates_only_jobs() {
    let problem = staggered(2, 100, 1.0, 0.0);
    let mut solver = open(&problem.matrix(), &format!("{MULTIGRID} threads=3 reuse=none")).unwrap();
    solve_with(&mut solver, &problem.random_rhs(3, 1));
    let largest = Arc::new(Mutex::new(Vec::with_capacity(1000)));
    let log = largest.clone();
    solver.set_monitor(Some(Box::new(move |_, _| {
        log.lock().unwrap().push(LARGEST.replace(0));
        Ok(())
    })));
    solve_with(&mut solver, &problem.random_rhs(3, 2));
    // The queue of rayon grows by blocks of 63 jobs.
    let largest = largest.lock().unwrap();
    assert!(largest[2..7].iter().all(|&bytes| bytes < 2048), "{largest:?}");
}
