//! A system with a known solution, and the ways in which a finite-element code may disguise it.

use saddle::{Matrix, Report, Solver, Status};

use super::algebra::{entries, from_entries, part};
use super::staggered::staggered_blocks;
use super::{Problem, Rng, Sparse, distance, matrix, multiply};

/// `auto` factors a small system, which would hide the faults of the iterative path.
pub const MULTIGRID: &str = "precond=block_triangular precond.a=amg";
pub const PATHS: [&str; 2] = ["", MULTIGRID];

/// On one thread unless the options say otherwise, as the tests already run side by side.
pub fn open(k: &Matrix, options: &str) -> Result<Solver, saddle::Error> {
    Solver::new(k, &format!("threads=1 {options}"))
}

/// Velocities of [`Case::stokes`] to prescribe. They close no region off, so the system stays regular.
pub fn is_wall(i: usize) -> bool {
    i % 13 == 5 && i < 380
}

/// Solves into an array of NaN, and checks that none is left.
pub fn solve_with(solver: &mut Solver, b: &[f64]) -> (Vec<f64>, Report) {
    let (n, mut x) = (solver.rows(), vec![f64::NAN; b.len()]);
    let status = solver.solve(b.len() / n, b, n, &mut x, n).unwrap();
    assert_eq!(status, solver.report().status());
    assert!(x.iter().all(|x| x.is_finite()), "x is not finite\n{}", solver.report());
    (x, solver.report().clone())
}

pub fn solve(k: &Matrix, options: &str, b: &[f64]) -> (Vec<f64>, Report) {
    solve_with(&mut open(k, options).unwrap(), b)
}

pub fn statuses(report: &Report) -> Vec<Status> {
    report.columns().iter().map(|column| column.status()).collect()
}

/// Runs `check` on every item, so that one failure does not hide the next.
pub fn each<T>(items: impl IntoIterator<Item = T>, check: impl Fn(T)) {
    let fails = |item| std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(item))).is_err();
    assert_eq!(items.into_iter().map(fails).filter(|&failed| failed).count(), 0, "cases failed");
}

/// So many seeds, unless `SADDLE_TEST_SEEDS` asks for a longer run.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SADDLE_TEST_SEEDS").map_or(usual, |count| count.parse().unwrap())
}

#[derive(Clone)]
pub struct Case {
    pub k: Sparse,
    pub fields: Vec<i32>,
    /// Column after column.
    pub x: Vec<f64>,
}

impl Case {
    /// Two columns of random numbers, with multipliers of about this `size`.
    pub fn new(problem: &Problem, size: f64) -> Self {
        let fields: Vec<i32> = (0..).zip(&problem.sizes).flat_map(|(field, &count)| vec![field; count]).collect();
        let mut rng = Rng(1);
        let x = fields.repeat(2).iter().map(|&field| rng.number() * if field > 0 { size } else { 1.0 }).collect();
        Self { k: problem.k.clone(), fields, x }
    }

    pub fn stokes() -> Self {
        Self::oseen(CELLS, 0.0)
    }

    pub fn oseen(cells: usize, wind: f64) -> Self {
        let (a, b) = regular_blocks(cells, wind);
        Self::new(&Problem::saddle(&a, &b, 1.0), cells as f64)
    }

    pub fn order(&self) -> usize {
        self.k.rows()
    }

    pub fn rhs(&self) -> Vec<f64> {
        multiply(&self.k, &self.x)
    }

    pub fn with_columns(self, count: usize) -> Self {
        let mut rng = Rng(2);
        let x = self.x.iter().cycle().take(count * self.order()).map(|x| x * rng.number()).collect();
        Self { x, ..self }
    }

    pub fn map(self, entry: impl Fn(usize, usize, f64) -> f64) -> Self {
        let mapped = entries(&self.k).map(|(i, j, value)| (i, j, entry(i, j, value)));
        Self { k: from_entries(self.order(), self.order(), mapped), ..self }
    }

    /// Other units for the equations and the unknowns of each field.
    pub fn in_units(mut self, rows: [f64; 2], columns: [f64; 2]) -> Self {
        let fields: Vec<usize> = self.fields.iter().map(|&field| field as usize).collect();
        self.x.iter_mut().zip(fields.iter().cycle()).for_each(|(x, &field)| *x /= columns[field]);
        self.map(|i, j, value| value * rows[fields[i]] * columns[fields[j]])
    }

    pub fn shuffled(self, rng: &mut Rng) -> Self {
        let n = self.order();
        let (mut order, mut place): (Vec<usize>, _) = ((0..n).collect(), vec![0; n]);
        (1..n).for_each(|i| order.swap(i, rng.below(i + 1)));
        (0..n).for_each(|i| place[order[i]] = i);
        Self {
            k: from_entries(n, n, entries(&self.k).map(|(i, j, value)| (place[i], place[j], value))),
            fields: order.iter().map(|&i| self.fields[i]).collect(),
            x: self.x.chunks(n).flat_map(|x| order.iter().map(|&i| x[i])).collect(),
        }
    }

    /// Adds `penalty` to the diagonal of the `chosen` rows.
    pub fn penalised(self, penalty: f64, chosen: impl Fn(usize) -> bool) -> Self {
        let added = (0..self.order()).filter(|&i| chosen(i)).map(|i| (i, i, penalty));
        Self { k: from_entries(self.order(), self.order(), entries(&self.k).chain(added)), ..self }
    }

    /// The largest relative error of any field in any column.
    pub fn error(&self, x: &[f64]) -> f64 {
        let pick = |x: &[f64], field| -> Vec<f64> {
            x.iter().zip(&self.fields).filter(|pair| *pair.1 == field).map(|pair| *pair.0).collect()
        };
        let columns = x.chunks(self.order()).zip(self.x.chunks(self.order()));
        let errors = columns.flat_map(|(x, y)| [0, 1, 2].map(|field| distance(&pick(x, field), &pick(y, field))));
        errors.fold(0.0, |worst, error| if error.is_nan() { f64::INFINITY } else { error.max(worst) })
    }

    #[track_caller]
    pub fn expect(&self, name: &str, (x, report): &(Vec<f64>, Report)) {
        let error = self.error(x);
        assert!(report.status() == Status::Ok && error < ACCURACY, "{name}: error {error:.1e}\n{report}");
    }

    /// Both paths must find the solution, with nothing said about the matrix.
    pub fn is_solved(&self, name: &str) {
        each(PATHS, |options| self.expect(name, &solve(&matrix(&self.k), options, &self.rhs())));
    }
}

pub const CELLS: usize = 20;
/// The tolerance of 1e-8 times a bound on the equilibrated condition number of these systems.
pub const ACCURACY: f64 = 2e-4;

/// Enclosed flow without its first pressure, which makes it regular.
pub fn regular_blocks(cells: usize, wind: f64) -> (Sparse, Sparse) {
    let (a, b) = staggered_blocks(2, cells, 1.0, wind);
    let b = part(&b, 1..b.rows(), 0..b.cols());
    (a, b)
}
