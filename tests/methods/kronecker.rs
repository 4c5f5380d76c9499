//! Kronecker and stochastic Galerkin systems, against the product written out.

use saddle::{Status, solve_kronecker};

use crate::common::algebra::{Sparse, block_diagonal, diagonal, identity, kron, scaled, tridiagonal};
use crate::common::papers::kronecker;
use crate::common::{Problem, Rng, distance, matrix, multiply};
use crate::solve;

fn mean() -> (Sparse, Problem) {
    let (a, b) = kronecker(8, 1.0, 0.0);
    (a.clone(), Problem::saddle(&a, &b, 1.0))
}

/// Solves, checks the residual of the whole system, and returns the solution and the steps.
fn solved(terms: &[(Sparse, Sparse)], options: &str, b: &[f64]) -> (Vec<f64>, usize) {
    let handles: Vec<_> = terms.iter().map(|(g, k)| (matrix(g), matrix(k))).collect();
    let (n, mut x) = (terms[0].1.rows(), vec![0.0; b.len()]);
    let pairs: Vec<_> = handles.iter().map(|(g, k)| (g, k)).collect();
    let (status, steps) = solve_kronecker(&pairs, options, b, n, &mut x, n).unwrap();
    let whole = terms.iter().map(|(g, k)| kron(g, k)).reduce(|sum, term| &sum + &term).unwrap();
    assert!(status == Status::Ok && distance(&multiply(&whole, &x), b) <= 1.05e-8, "{options}: {status}");
    (x, steps)
}

#[test]
fn one_term_separates() {
    let (g, k, mut rng) = (tridiagonal(5, 5, [1.0, 4.0, 2.0]), mean().1.k, Rng(1));
    let outer = |c: &[f64], b: &[f64]| c.iter().flat_map(|c| b.iter().map(move |b| c * b)).collect::<Vec<_>>();
    let (c, b) = (rng.numbers(5), rng.numbers(k.rows()));
    let separate = outer(&solve(&matrix(&g), "", &c).0, &solve(&matrix(&k), "", &b).0);
    assert!(distance(&solved(&[(g, k)], "", &outer(&c, &b)).0, &separate) < 1e-7);
}

#[test]
fn the_mean_preconditions_a_stochastic_viscosity() {
    let ((a, problem), s) = (mean(), 21);
    let varying = |phase: f64| {
        let field = diagonal(a.rows(), |i| 0.4 * (0.1 * i as f64 + phase).sin());
        block_diagonal(&[&(&(&field * &a) * &field), &scaled(&identity(64), 0.0)])
    };
    let terms = [
        (diagonal(s, |i| 1.0 + 0.1 * i as f64), problem.k.clone()),
        (tridiagonal(s, s, [0.5, 0.0, 0.5]), varying(0.0)),
        (tridiagonal(s, s, [0.2, 0.0, -0.6]), varying(1.0)),
    ];
    let b = Rng(2).numbers(s * problem.order());
    assert!(solved(&terms, "precond=direct", &b).1 < 15);
    solved(&terms, "precond=block_triangular precond.a=amg", &b);
    assert_eq!(solved(&terms, "", &vec![0.0; b.len()]).1, 0);
}

#[test]
fn bad_terms_and_data_get_a_status() {
    let [one, two, singular] = [identity(1), identity(2), tridiagonal(2, 2, [1.0; 3])].map(|m| matrix(&m));
    let outcome = |terms: &[_], b: f64| {
        solve_kronecker(terms, "", &[b; 4], 2, &mut [0.0; 4], 2).map_or_else(|e| e.status(), |o| o.0)
    };
    assert_eq!(outcome(&[], 1.0), Status::BadArgument);
    assert_eq!(outcome(&[(&two, &two), (&two, &one)], 1.0), Status::BadArgument);
    assert_eq!(outcome(&[(&singular, &two)], 1.0), Status::BadArgument);
    assert_eq!(outcome(&[(&two, &two), (&two, &two)], f64::NAN), Status::NotFinite);
    let minus = matrix(&scaled(&identity(2), -1.0));
    assert_eq!(outcome(&[(&two, &two), (&minus, &two)], 1.0), Status::Stagnated);
}

#[test]
fn one_term_starts_from_a_given_guess() {
    let (g, k) = (tridiagonal(3, 3, [1.0, 4.0, 2.0]), mean().1.k);
    let (n, mut x) = (k.rows(), Rng(3).numbers(3 * k.rows()));
    let b = multiply(&kron(&g, &k), &x);
    let outcome =
        solve_kronecker(&[(&matrix(&g), &matrix(&k))], "guess=given precond=block_triangular", &b, n, &mut x, n);
    assert_eq!(outcome.unwrap(), (Status::Ok, 0));
}
