//! Twenty Picard steps of a lid-driven cavity: one solver that is given new values, against a new solver for each step.
//!
//! `cargo bench --features allocator --bench picard -- [CELLS] [key=value ...]`

#[path = "../tests/common/mod.rs"]
mod common;

use std::time::Instant;

use common::algebra::entries;
use common::staggered::staggered;
use common::{Problem, distance};
use saddle::{Solver, Status};

const STEPS: usize = 20;
const VISCOSITY: f64 = 0.01;

/// Adds central differences for (w · ∇) u to the Stokes matrix, whose pattern holds them, with the last iterate for w.
fn oseen_values(stokes: &Problem, cells: usize, x: &[f64]) -> Vec<f64> {
    let (n, face) = (stokes.sizes[0], stokes.sizes[0] / 3);
    let extent = |component: usize, axis: usize| cells - usize::from(axis == component);
    let point = |i: usize| {
        let (k, [nx, ny]) = (i % face, [0, 1].map(|axis| extent(i / face, axis)));
        [k % nx, k / nx % ny, k / nx / ny]
    };
    // The velocity along `axis` on the next face of the cell, or on the last one beside a wall.
    let wind = |axis: usize, point: [usize; 3]| {
        let index = (0..3).rev().fold(0, |index, k| index * extent(axis, k) + point[k].min(extent(axis, k) - 1));
        x[axis * face + index]
    };
    let convection = |i: usize, j: usize| {
        let (here, there) = (point(i), point(j));
        let term = |axis: usize| (there[axis] as f64 - here[axis] as f64) * wind(axis, here) * cells as f64 / 2.0;
        (0..3).map(term).sum::<f64>()
    };
    entries(&stokes.k).map(|(i, j, value)| if i < n && j < n { value + convection(i, j) } else { value }).collect()
}

fn process_status(key: &str) -> usize {
    let text = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    text.split_once(key).and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok()).unwrap_or(0)
}

/// Prints a row of the table, and returns the seconds of set-up and in all.
fn picard(stokes: &Problem, cells: usize, options: &str, keep: bool) -> [f64; 2] {
    let (n, face) = (stokes.order(), stokes.sizes[0] / 3);
    let lid = face - cells * (cells - 1)..face;
    let b: Vec<f64> = (0..n).map(|i| f64::from(lid.contains(&i)) * 2.0 * VISCOSITY * (cells * cells) as f64).collect();
    let (k, mut x, mut solver) = (stokes.matrix(), vec![0.0; n], None);
    let (mut setup, mut total, mut steps, mut builds, mut change, mut held) = (0.0, 0.0, 0, 0, 0.0, Vec::new());
    for _ in 0..STEPS {
        let (values, last, start) = (oseen_values(stokes, cells, &x), x.clone(), Instant::now());
        k.set_values(&values).unwrap();
        solver.take_if(|_| !keep);
        let solver = solver.get_or_insert_with(|| Solver::new(&k, options).unwrap());
        assert_eq!(solver.solve(1, &b, n, &mut x, n).unwrap(), Status::Ok, "{}", solver.report());
        let (seconds, report) = (start.elapsed().as_secs_f64(), solver.report());
        (setup, total) = (setup + seconds - report.solve_seconds(), total + seconds);
        let text = report.to_string();
        builds += usize::from(!text.contains("kept the preconditioner") || text.contains("rebuilt"));
        (steps, change) = (steps + report.iterations(), distance(&last, &x));
        held.push((process_status("VmRSS:") >> 10, process_status("Threads:")));
    }
    let (name, early, late) = (if keep { "One solver" } else { "New solvers" }, held[4], held[STEPS - 1]);
    println!(
        "| {name} | {setup:.2} s | {total:.2} s | {builds} | {steps} | {change:.0e} | {}, {} | {}, {} |",
        early.0, late.0, early.1, late.1
    );
    [setup, total]
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let cells = words.iter().find_map(|word| word.parse().ok()).unwrap_or(40);
    let options = words.into_iter().filter(|word| word.contains('=')).collect::<Vec<_>>().join(" ");
    let stokes = staggered(3, cells, VISCOSITY, 0.0);
    println!("{STEPS} Picard steps at Reynolds number {}, {} unknowns\n", 1.0 / VISCOSITY, stokes.order());
    println!("| | Set-up | Total | Set-ups | Steps | Last change | MiB at steps 5, {STEPS} | Threads |");
    println!("|---|---:|---:|---:|---:|---:|---:|---:|");
    let [kept, fresh] = [true, false].map(|keep| picard(&stokes, cells, &options, keep));
    println!("| Ratio | {:.2} | {:.2} | | | | | |", kept[0] / fresh[0], kept[1] / fresh[1]);
}
