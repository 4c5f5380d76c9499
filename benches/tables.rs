//! Regenerates the main tables of the papers, each count beside the printed one: `cargo bench --features allocator --bench tables`.
//!
//! With `-- timed` it makes the two timed runs instead.

#[path = "../tests/common/mod.rs"]
mod common;

use std::time::Instant;

use common::cavity::Cavity;
use common::papers::{balani_1, balani_2, kronecker};
use common::{Problem, multiply, worst_residual};
use saddle::{Solver, Status};

const TEXTBOOK: &str = "scalars=global scale=none max_iter=500 restart=200 precond.a=direct precond.s=direct";
const LEFT: &str = "method=gmres side=left stop=preconditioned";

struct Run {
    status: Status,
    steps: usize,
    seconds: f64,
    residual: f64,
}

/// As in the papers, the solution is all ones.
fn run(problem: &Problem, options: &str, columns: usize) -> Run {
    let (n, k) = (problem.order(), problem.matrix());
    let (b, mut x) = (multiply(&problem.k, &vec![1.0; n * columns]), vec![0.0; n * columns]);
    let start = Instant::now();
    let mut solver = Solver::new(&k, options).unwrap();
    let status = solver.solve(columns, &b, n, &mut x, n).unwrap();
    let seconds = start.elapsed().as_secs_f64();
    Run { status, steps: solver.report().iterations(), seconds, residual: worst_residual(&problem.k, &x, &b) }
}

/// A column of a table: its heading, its problem and its options.
type Column<'a> = (String, &'a Problem, String);

/// `count` turns steps into what the paper counts. Each row has its options and the printed counts.
fn table(title: &str, shared: &str, count: fn(usize) -> usize, columns: &[Column], rows: &[(&str, &[usize])]) {
    let headings: Vec<_> = columns.iter().map(|column| column.0.as_str()).collect();
    println!("{title}\n\n| | {} |\n|---|{}", headings.join(" | "), "---|".repeat(columns.len()));
    for (row, printed) in rows {
        print!("| `{row}` |");
        for ((_, problem, options), printed) in columns.iter().zip(*printed) {
            match run(problem, &format!("{TEXTBOOK} {shared} {row} {options}"), 1) {
                Run { status: Status::Ok, steps, .. } => print!(" {} ({printed}) |", count(steps)),
                Run { status, .. } => print!(" {status} ({printed}) |"),
            }
        }
        println!();
    }
    println!();
}

fn by_alpha<'a>(problem: &'a Problem, alphas: &[f64]) -> Vec<Column<'a>> {
    let options = |alpha| ["alpha", "omega", "tau"].map(|key| format!("precond.{key}={alpha}")).join(" ");
    alphas.iter().map(|alpha| (format!("α = {alpha}"), problem, options(alpha))).collect()
}

fn by_size(problems: &[Problem]) -> Vec<Column<'_>> {
    problems.iter().map(|problem| (format!("{} unknowns", problem.order()), problem, String::new())).collect()
}

fn stokes(l: usize, viscosity: f64) -> Problem {
    let (a, b) = kronecker(l, viscosity, 0.0);
    Problem::saddle(&a, &b, -1.0)
}

/// The thesis's inner solver for one block.
fn inner_cg(block: &str, rtol: f64) -> String {
    let keys = ["=cg", &format!(".rtol={rtol}"), ".stop=preconditioned", ".precond=ic", ".precond.drop=1e-2"];
    keys.map(|key| format!("precond.{block}{key}")).join(" ")
}

fn counts() {
    let (cavity, inner) =
        (Cavity::new(5).pinned(-1.0), format!("{LEFT} {} {}", inner_cg("a", 1e-8), inner_cg("s", 1e-8)));
    let (thesis, steps) = (|steps| steps + 1, |steps| steps);
    table(
        "Badahmane, chapter 1, Table 2: level-5 cavity, inner CG.",
        &format!("{inner} rtol=1e-12"),
        thesis,
        &by_alpha(&cavity, &[1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0]),
        &[("precond=augmented", &[6, 8, 14, 27, 40, 42])],
    );
    let symmetric = [5, 6].map(|level| Cavity::new(level).pinned(1.0));
    table(
        "Chapter 1, Tables 7 and 8: steps of MINRES with `augmented` on the cavities of levels 5 and 6.",
        "method=minres stop=preconditioned rtol=1e-12 precond=augmented",
        steps,
        &by_size(&symmetric),
        &[("precond.alpha=0.1", &[38, 38]), ("precond.alpha=1", &[37, 38]), ("precond.alpha=10", &[39, 38])],
    );
    table(
        "Chapter 2, Table 3: level-5 cavity, inner CG.",
        &format!("{inner} {} rtol=1e-12 precond=gmrhss", inner_cg("a", 1e-6)),
        thesis,
        &by_alpha(&cavity, &[0.01, 1.0, 100.0, 1e4]),
        &[("precond.beta=0.01", &[80, 41, 37, 37]), ("precond.beta=1", &[60, 47, 45, 45])],
    );
    let (slow, unit) = (stokes(32, 0.1), stokes(32, 1.0));
    table(
        "Chapter 3, Table 1: Kronecker problem, l = 32, ν = 0.1, exact inner solves.",
        &format!("{LEFT} rtol=1e-9"),
        thesis,
        &by_alpha(&slow, &[0.001, 0.01, 1.0, 10.0]),
        &[
            ("precond=regularized", &[5, 6, 8, 12]),
            ("precond=regularized_hss", &[47, 55, 40, 69]),
            ("precond=hss", &[47, 61, 82, 75]),
            ("precond=lss", &[18, 5, 8, 13]),
            ("precond=phss", &[7, 7, 15, 90]),
            ("precond=gsor", &[91, 93, 50, 85]),
        ],
    );
    table(
        "Chapter 3, Table 6: the stationary iteration, ν = 1.",
        "method=stationary stop=frobenius rtol=1e-9",
        steps,
        &by_alpha(&unit, &[0.001, 0.01, 1.0]),
        &[("precond=regularized", &[25, 27, 283])],
    );
    table(
        "Salkuyeh and Masoudi, Table 2: cycles of GMRES(30) on the level-5 cavity.",
        &format!("{LEFT} restart=30 rtol=1e-12"),
        |steps| steps.div_ceil(30),
        &by_alpha(&cavity, &[1e-4, 0.01, 1.0, 100.0]),
        &[("precond=relaxed_hss", &[5, 5, 5, 9]), ("precond=rehss", &[5, 4, 3, 3])],
    );
    let viscous = [("0.01", &stokes(32, 0.01)), ("0.1", &slow), ("1", &unit)];
    table(
        "Taherian and Toutounian, Table 3: q = 32, constraint preconditioner.",
        "stop=frobenius precond=constraint",
        steps,
        &viscous.map(|(viscosity, problem)| (format!("ν = {viscosity}"), problem, String::new())),
        &[("method=gpbicg", &[47, 80, 82]), ("method=bicgstab", &[74, 222, 828])],
    );
    let double = |example: fn(usize) -> _| [16, 32, 64, 128].map(|p| Problem::double(&example(p), -1.0));
    table(
        "Balani, Hajarian and Bergamaschi, Table 1: Example 1.",
        "method=gmres stop=frobenius rtol=1e-7",
        steps,
        &by_size(&double(balani_1)),
        &[
            ("precond=double_diagonal", &[35, 38, 40, 44]),
            ("precond=double_splitting", &[6, 6, 5, 4]),
            ("precond=double_triangular precond.alpha=10", &[9, 8, 7, 6]),
        ],
    );
    table(
        "Table 4: Example 2.",
        "method=gmres stop=frobenius rtol=1e-10",
        steps,
        &by_size(&double(balani_2)),
        &[
            ("precond=double_diagonal", &[56, 71, 75, 62]),
            ("precond=double_splitting", &[19, 15, 12, 10]),
            ("precond=double_triangular", &[19, 15, 13, 11]),
        ],
    );
}

fn timed() {
    let row = |name: &str, problem: &Problem, options: &str, columns: usize| {
        let Run { status, steps, seconds, residual } = run(problem, options, columns);
        println!("| {name} | {status} | {steps} | {residual:.0e} | {seconds:.2} s |");
    };
    println!("| Run | Status | Steps | Residual | Set-up and solve |\n|---|---|---|---|---|");
    let cavity = Cavity::new(7).pinned(-1.0);
    let thesis = format!("{TEXTBOOK} method=fgmres stop=frobenius rtol=1e-8 precond=augmented precond.alpha=1e-4");
    row("Level-7 cavity, 10 columns, inner CG", &cavity, &format!("{thesis} {}", inner_cg("a", 1e-8)), 10);
    row("The same with `precond.a=direct`", &cavity, &thesis, 10);
    row("The same with no options", &cavity, "", 10);
    let sweep = "method=fgmres stop=frobenius rtol=1e-10 precond=double_triangular precond.s=ic precond.s.drop=1e-3";
    row("Example 2, 8,390,656 unknowns, one IC sweep", &Problem::double(&balani_2(1024), -1.0), sweep, 1);
}

fn main() {
    if std::env::args().any(|argument| argument == "timed") { timed() } else { counts() }
}
