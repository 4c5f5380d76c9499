//! Known systems, rewritten as finite-element codes do. Success must mean that each field is right.

use saddle::Status;

use crate::common::algebra::*;
use crate::common::case::{MULTIGRID, each, open, seeds};
use crate::common::reference::Reference;
use crate::common::staggered::staggered_blocks;
use crate::common::{Problem, Rng, matrix, norm};

/// A field may be wrong by the tolerance of 1e-8 times a modest factor, or by so many times what one rounding of the
/// entries does. An estimate may be too small by the last factor.
const ACCURACY: f64 = 2e-5;
const ROUNDINGS: f64 = 100.0;
const UNDERESTIMATE: f64 = 100.0;

type Rewrite = fn(&mut System, &mut Rng);

struct System {
    entries: Vec<(usize, usize, f64)>,
    b: Vec<f64>,
    fields: Vec<usize>,
    /// The size of each unknown, in its present unit.
    units: Vec<f64>,
    /// What was done to it.
    story: String,
}

impl System {
    fn new(rng: &mut Rng) -> Self {
        let (cells, kind) = (8 + rng.below(4), rng.below(5));
        let (a, b) = staggered_blocks(2, cells, 1.0, if kind == 1 { 15.0 } else { 0.0 });
        let (a, b) = (scaled(&a, 1.0 / a.get(0, 0).unwrap()), scaled(&b, 1.0 / b.data()[0].abs()));
        let b = part(&b, 1..b.rows(), 0..b.cols());
        let laplacian = &b * &transpose(&b);
        let (name, problem) = match kind {
            0 => ("Stokes", Problem::saddle(&a, &b, 1.0)),
            1 => ("Oseen", Problem::saddle(&a, &b, -1.0)),
            2 => ("Darcy", Problem::saddle(&tridiagonal(a.rows(), a.rows(), [0.1, 1.0, 0.1]), &b, 1.0)),
            3 => (
                "Biot",
                Problem::stabilised(
                    &a,
                    &b,
                    Some(&scaled(&laplacian, rng.magnitude(-3.0, 2.0))),
                    rng.pick(&[1.0, -1.0]),
                ),
            ),
            _ => ("elasticity", Problem::plain(&a + &(&transpose(&b) * &b))),
        };
        let fields: Vec<usize> = (0..).zip(&problem.sizes).flat_map(|(field, &size)| vec![field; size]).collect();
        let (wave, phase, roughness) = (0.1 * rng.number(), 3.0 * rng.number(), rng.pick(&[0.0, 1.0]));
        let load =
            |i: usize| f64::from(fields[i] == 0) * 0.02 * ((wave * i as f64 + phase).sin() + roughness * rng.number());
        let b = (0..fields.len()).map(load).collect();
        Self { entries: entries(&problem.k).collect(), b, units: vec![1.0; fields.len()], fields, story: name.into() }
    }

    fn primal(&self) -> usize {
        self.fields.iter().filter(|&&field| field == 0).count()
    }

    fn prescribe(&mut self, rng: &mut Rng) {
        let (form, penalty, n) = (rng.below(4), rng.magnitude(4.0, 30.0), self.primal());
        self.story += &format!(", prescribed in form {form} with {penalty:.0e}");
        for i in (rng.below(13)..n / 2 - 1).step_by(13) {
            let value = rng.number();
            match form {
                // The row alone, or the row and the column, give way to a one.
                0 | 1 => {
                    for &(row, _, entry) in self.entries.iter().filter(|entry| form == 1 && entry.1 == i) {
                        self.b[row] -= entry * value;
                    }
                    self.entries.retain(|entry| entry.0 != i && (form == 0 || entry.1 != i));
                    self.entries.push((i, i, 1.0));
                    self.b[i] = value;
                }
                2 => {
                    self.entries.push((i, i, penalty));
                    self.b[i] += penalty * value;
                }
                // The integral over an edge.
                _ => {
                    self.entries.extend(
                        [(i, i, 2.0), (i, i + 1, 1.0), (i + 1, i, 1.0), (i + 1, i + 1, 2.0)]
                            .map(|(i, j, mass)| (i, j, penalty * mass)),
                    );
                    self.b[i] += 3.0 * penalty * value;
                    self.b[i + 1] += 3.0 * penalty * value;
                }
            }
        }
    }

    fn tie(&mut self, rng: &mut Rng) {
        let (stiffness, count, gap, n) =
            (rng.magnitude(4.0, 12.0), rng.pick(&[1, 3, 12]), rng.pick(&[0.0, 1.0]), self.primal());
        self.story += &format!(", {count} ties of {stiffness:.0e} with gaps of {gap}");
        for _ in 0..count {
            let (i, j, force) = (n / 2 + rng.below(n / 4), n - 1 - rng.below(n / 4), stiffness * gap * rng.number());
            self.entries.extend([(i, i, stiffness), (j, j, stiffness), (i, j, -stiffness), (j, i, -stiffness)]);
            self.b[i] += force;
            self.b[j] -= force;
        }
    }

    fn regularise(&mut self, rng: &mut Rng) {
        let size = rng.magnitude(-20.0, -4.0);
        self.story += &format!(", regularised by {size:.0e}");
        self.entries.extend((self.primal()..self.b.len()).map(|i| (i, i, -size)));
    }

    fn change_units(&mut self, rng: &mut Rng) {
        let (kind, mut of_field) = (rng.below(4), || [(); 2].map(|()| rng.magnitude(-10.0, 10.0)));
        let (rows, columns) = match kind {
            0 => ([1.0, of_field()[0]], [1.0; 2]),
            1 => [of_field(); 2].into(),
            _ => (of_field(), of_field()),
        };
        self.story += &format!(
            ", units of kind {kind}: {:.0e} {:.0e} by {:.0e} {:.0e}",
            rows[0], rows[1], columns[0], columns[1]
        );
        let spread = if kind == 3 { 3.0 } else { 0.0 };
        let mut of_each = |units: [f64; 2]| -> Vec<f64> {
            self.fields.iter().map(|&field| units[field] * rng.magnitude(-spread, spread)).collect()
        };
        let (rows, columns) = (of_each(rows), of_each(columns));
        self.scale(&rows, &columns);
    }

    /// Each row over its largest entry, which hides a penalty.
    fn normalise_rows(&mut self) {
        self.story += ", rows normalised";
        let mut rows = vec![f64::INFINITY; self.b.len()];
        for &(i, _, value) in &self.entries {
            rows[i] = rows[i].min(1.0 / value.abs());
        }
        self.scale(&rows, &vec![1.0; rows.len()]);
    }

    fn scale(&mut self, rows: &[f64], columns: &[f64]) {
        for (i, j, value) in &mut self.entries {
            *value *= rows[*i] * columns[*j];
        }
        for i in 0..rows.len() {
            self.b[i] *= rows[i];
            self.units[i] /= columns[i];
        }
    }

    fn renumber(&mut self, rng: &mut Rng) {
        self.story += ", renumbered";
        let mut place: Vec<usize> = (0..self.b.len()).collect();
        let mut original = place.clone();
        for i in 1..place.len() {
            let other = rng.below(i + 1);
            original.swap(i, other);
            self.b.swap(i, other);
            self.fields.swap(i, other);
            self.units.swap(i, other);
        }
        for (i, &from) in original.iter().enumerate() {
            place[from] = i;
        }
        for (i, j, _) in &mut self.entries {
            (*i, *j) = (place[*i], place[*j]);
        }
    }

    fn rewritten(rng: &mut Rng) -> Self {
        let mut system = Self::new(rng);
        let steps: [(usize, Rewrite); 6] = [
            (2, Self::prescribe),
            (2, Self::tie),
            (4, Self::regularise),
            (6, |system, _| system.normalise_rows()),
            (2, Self::change_units),
            (3, Self::renumber),
        ];
        for (odds, rewrite) in steps {
            if rng.below(odds) == 0 {
                rewrite(&mut system, rng);
            }
        }
        system
    }

    fn field_norm(&self, field: usize, entry: impl Fn(usize) -> f64) -> f64 {
        norm(&(0..self.b.len()).filter(|&i| self.fields[i] == field).map(entry).collect::<Vec<_>>())
    }
}

/// Options under which `auto` is free to move on, and so must succeed. The second starts with multigrid.
const FREE: [&str; 2] = ["", "precond.a=amg"];
const CHOSEN: [&str; 6] = [
    MULTIGRID,
    "precond=direct precision=single",
    "precond=block_diagonal restart=200",
    "precond=ilu restart=200",
    "precond=jacobi method=bicgstab",
    "precond=none restart=400",
];

#[test]
fn success_means_that_each_field_is_right_and_its_estimate_is_not_far_too_small() {
    // These are rare: ties under wild units, a pressure that a penalty leaves a single velocity, and slow modes that are
    // easy to miss.
    let hard = [1312, 1359, 1403, 2031, 2905, 3732, 4377, 4567, 6074, 6330, 6728, 6935];
    each(seeds(150).chain(hard), |seed| {
        let rng = &mut Rng(seed);
        let system = System::rewritten(rng);
        let (n, b) = (system.b.len(), &system.b);
        let k = from_entries(n, n, system.entries.iter().copied());
        let reference = Reference::new(&k, &system.units);
        let Some(exact) = reference.solve(b) else { return };
        let rounding = reference.rounding(&exact, b);

        let (is_free, is_transposed, has_fields) = (rng.below(2) == 0, rng.below(5) == 0, rng.below(3) == 0);
        let options = if is_free { rng.pick(&FREE) } else { rng.pick(&CHOSEN) };
        let given = matrix(&if is_transposed { transpose(&k) } else { k.clone() });
        if has_fields {
            given.set_fields(&system.fields.iter().map(|&field| field as i32).collect::<Vec<_>>()).unwrap();
        }
        let (mut solver, mut x) =
            (open(&given, &format!("{options} max_iter={}", if is_free { 5000 } else { 500 })).unwrap(), b.clone());
        let status = if is_transposed {
            solver.solve_transposed_in_place(1, &mut x, n)
        } else {
            solver.solve_in_place(1, &mut x, n)
        };
        let (status, report) = (status.unwrap_or_else(|error| error.status()), solver.report());
        let story = format!("seed {seed}: {}; {options}\n{report}", system.story);
        assert!(status != Status::Internal, "{story}");

        let size = |field: usize| system.field_norm(field, |i| exact[i]);
        let noise = |field: usize| ROUNDINGS * system.field_norm(field, |i| rounding[i]);
        let is_well_posed = (0..2).all(|field| noise(field) <= size(field));
        assert!(status != Status::Inconsistent || !is_well_posed, "false alarm, {story}");
        assert!(status == Status::Ok || !is_free || !is_well_posed, "{status}, {story}");
        for field in (0..2).filter(|_| status == Status::Ok) {
            let error = system.field_norm(field, |i| x[i] - exact[i]);
            let relative = error / size(field);
            assert!(
                error <= ACCURACY * size(field) + noise(field),
                "false success, field {field} wrong by {relative:.0e}, {story}"
            );
            let estimate = report.columns()[0].estimated_error(field) * size(field);
            assert!(
                !has_fields || error <= UNDERESTIMATE * estimate + noise(field),
                "underestimate, field {field} wrong by {relative:.0e}, {story}"
            );
        }
    });
}
