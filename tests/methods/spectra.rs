//! The papers' theorems on the eigenvalues of the preconditioned matrix.

use nalgebra::{Complex, ComplexField, DMatrix, Schur};

use crate::common::algebra::{Sparse, identity, scaled, transpose};
use crate::common::papers::{balani_1, kronecker, kronecker_singular};
use crate::common::{Problem, dense};
use crate::inverse_of;

fn eigenvalues(a: DMatrix<f64>) -> Vec<Complex<f64>> {
    Schur::try_new(a, 1e-12, 100_000).unwrap().complex_eigenvalues().as_slice().to_vec()
}

fn spectrum(problem: &Problem, name: &str) -> Vec<Complex<f64>> {
    eigenvalues(inverse_of(problem, name) * dense(&problem.k))
}

/// `B A⁻¹ Bᵀ`.
fn schur(a: &Sparse, b: &Sparse) -> DMatrix<f64> {
    dense(b) * dense(a).lu().solve(&dense(&transpose(b))).unwrap()
}

/// The eigenvalues of `Q⁻¹ S`, which are real.
fn pencil(s: &DMatrix<f64>, q: &Sparse) -> Vec<f64> {
    eigenvalues(dense(q).lu().solve(s).unwrap()).iter().map(|value| value.re).collect()
}

/// The spectrum is `others`, and for the rest one. Jordan blocks at one cost half the digits.
fn assert_spectrum(problem: &Problem, name: &str, others: impl IntoIterator<Item = f64>) {
    let (mut found, mut expected) = (spectrum(problem, name), Vec::from_iter(others));
    expected.resize(problem.order(), 1.0);
    expected.sort_by(f64::total_cmp);
    found.sort_by(|a, b| a.re.total_cmp(&b.re));
    for (found, expected) in found.iter().zip(expected) {
        assert!((found - expected).modulus() < 1e-5 * (1.0 + expected.abs()), "{name}: {found} for {expected}");
    }
}

/// Of the stationary iteration, apart from the null space of the matrix.
fn contraction(problem: &Problem, name: &str) -> f64 {
    spectrum(problem, name)
        .iter()
        .filter(|value| value.modulus() > 1e-9)
        .map(|value| (value - 1.0).modulus())
        .fold(0.0, f64::max)
}

#[test]
fn the_augmented_family_maps_the_schur_complements_eigenvalues() {
    let (a, b) = kronecker(4, 1.0, 0.0);
    let (problem, mu) = (Problem::saddle(&a, &b, -1.0), pencil(&schur(&a, &b), &identity(16)));
    assert_spectrum(&problem, "augmented precond.alpha=0.2", mu.iter().map(|mu| mu / (mu + 0.2)));
    assert_spectrum(&problem, "regularized precond.alpha=0.2", mu.iter().map(|mu| mu / (2.0 * mu + 0.2)));
    assert_spectrum(&Problem::saddle(&a, &b, 1.0), "augmented precond.alpha=3", mu.iter().map(|mu| mu / (mu - 3.0)));
}

#[test]
fn the_relaxed_hss_family_leaves_a_pencil_of_the_schur_complement() {
    let (a, b) = kronecker(4, 1.0, 0.0);
    let (problem, s, gram) = (Problem::saddle(&a, &b, -1.0), schur(&a, &b), &b * &transpose(&b));
    assert_spectrum(&problem, "relaxed_hss precond.alpha=5", pencil(&s, &scaled(&gram, 0.2)));
    assert_spectrum(&problem, "rehss precond.alpha=5", pencil(&s, &(&gram + &scaled(&identity(16), 5.0))));
}

#[test]
fn the_constraint_preconditioner_has_one_as_an_eigenvalue_twice_for_each_constraint() {
    let (a, b) = kronecker(4, 1.0, 0.0);
    let found = spectrum(&Problem::saddle(&a, &b, 1.0), "constraint");
    assert_eq!(found.iter().filter(|value| (*value - 1.0).modulus() < 1e-4).count(), 32);
    assert!(found.iter().all(|value| value.re > 0.99 && value.im.abs() < 1e-4));
}

#[test]
fn splittings_converge_for_every_alpha() {
    let ((a, b), (convected, deficient)) = (kronecker(4, 1.0, 0.0), kronecker_singular(4, 0.1));
    let (stokes, singular) = (Problem::saddle(&a, &b, -1.0), Problem::saddle(&convected, &deficient, -1.0));
    for alpha in [0.01, 1.0, 100.0] {
        for name in ["hss", "regularized_hss", "phss", "regularized"] {
            assert!(contraction(&stokes, &format!("{name} precond.alpha={alpha}")) < 1.0, "{name}, {alpha}");
        }
        assert!(contraction(&singular, &format!("regularized precond.alpha={alpha}")) < 1.0);
        assert!(
            contraction(&Problem::double(&balani_1(4), -1.0), &format!("shift_splitting precond.alpha={alpha}")) < 1.0
        );
    }
}

#[test]
fn default_parameters_come_close_to_the_optimal_contraction() {
    let (a, b) = kronecker(4, 1.0, 0.0);
    let (problem, s) = (Problem::saddle(&a, &b, -1.0), schur(&a, &b));
    let ratio =
        |mu: Vec<f64>| mu.iter().fold(0.0, |m: f64, mu| m.max(*mu)) / mu.iter().fold(f64::MAX, |m, mu| m.min(*mu));
    // A has a constant diagonal, so the default Q is a multiple of B Bᵀ.
    let condition = ratio(pencil(&s, &(&b * &transpose(&b))));
    let root = (condition.sqrt() - 1.0) / (condition.sqrt() + 1.0);
    let ahss = ((condition.powf(0.25) - 1.0) / (condition.powf(0.25) + 1.0)).abs();
    for (name, best) in [("gsor", root), ("ahss", ahss), ("relaxed_hss", (condition - 1.0) / (condition + 1.0))] {
        let found = contraction(&problem, name);
        assert!(found < best + 0.1, "{name}: {found} against {best}");
    }
}
