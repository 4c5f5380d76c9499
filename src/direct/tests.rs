use super::*;
use crate::error::Status;
use crate::runtime::context::Context;
use crate::sparse::samples::{convected, enclosed, errors, gradient, laplacian, random};

fn params(cache: &SymbolicCache) -> DirectParams<'_> {
    DirectParams { refine: true, ..DirectParams::new(cache, usize::MAX) }
}

fn factored(a: &Csr) -> Direct {
    factor(&Arc::new(a.clone()), &params(&SymbolicCache::default())).unwrap()
}

#[test]
fn solves_definite_matrices_at_every_width_without_pivoting() {
    for a in [laplacian(40, 0.1), laplacian(40, 0.1).scaled(-1e-20), Csr::scaled_identity(5, 3.0), Csr::zero(0, 0)] {
        let direct = factored(&a);
        assert!(direct.factors.symmetric && direct.factors.delayed + direct.refinements + direct.nullity() == 0);
        for width in [1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96] {
            assert!(errors(&a, &direct, width).0 < 1e-12, "width {width}");
        }
    }
}

#[test]
fn every_ordering_and_pivoting_solves_on_two_threads() {
    let (a, cache) = (Arc::new(convected(&laplacian(90, 0.1), 30.0)), SymbolicCache::default());
    for (ordering, pivoting) in
        [(Some(Ordering::Amd), None), (Some(Ordering::NestedDissection), None), (None, Some(Pivoting::Always))]
    {
        let direct = Context::new(2, None).enter(|| factor(&a, &DirectParams { ordering, pivoting, ..params(&cache) }));
        assert!(errors(&a, &direct.unwrap(), 4).0 < 1e-9, "{ordering:?}");
    }
}

#[test]
fn threads_change_no_bit_of_a_solve_and_the_transpose_solves_too() {
    let a = convected(&laplacian(90, 0.1), 30.0);
    let (direct, b) = (factored(&a), Panel::from_fn(a.rows(), 4, random));
    let threaded = Context::new(2, None).enter(|| Ok(direct.image(&b)?.values::<f64>().to_vec())).unwrap();
    assert!(threaded == direct.image(&b).unwrap().values::<f64>());
    let mut x = b.like();
    direct.apply_transposed(&b, &mut x).unwrap();
    assert!(SparseOperator::new(a.transpose()).added_to(&b, -1.0, &x).values::<f64>().iter().all(|r| r.abs() < 1e-8));
}

#[test]
fn singular_matrices_give_bounded_solutions_and_their_nullity() {
    let (g, empty) = (gradient(9), Csr::zero(3, 3));
    let cases = [
        (laplacian(30, 0.0), 1),
        (g.times(&g.transpose()), 64),
        (enclosed(20, 1.0, 1.0), 1),
        (enclosed(20, 1.0, -1.0), 1),
        (Csr::from_blocks(&[&[Some(&laplacian(5, 0.0)), None], &[None, Some(&empty)]]), 4),
        (Csr::from_blocks(&[&[None, Some(&g)], &[Some(&g.transpose()), None]]), 65),
    ];
    for (a, nullity) in cases {
        let direct = factored(&a);
        let (error, residual) = errors(&a, &direct, 2);
        assert!(error < 100.0 && residual < 1e-11, "{error:e}, {residual:e}: {}", direct.summary());
        assert_eq!(direct.nullity(), nullity);
    }
}

#[test]
fn units_and_penalties_change_nothing() {
    for (viscosity, sign) in [(1e-16, 1.0), (1e16, 1.0), (1.0, -1e12), (1e-9, 1e-9)] {
        let a = enclosed(12, viscosity, sign);
        let direct = factored(&a);
        assert_eq!(direct.nullity(), 1, "{viscosity:e}, {sign:e}");
        // A load on the velocities alone, whose solution has them at 1 / viscosity and pressures at 1.
        let n = gradient(12).rows();
        let b = Panel::from_fn(a.rows(), 1, |i, _| if i < n { random(i, 0) } else { 0.0 });
        let r = SparseOperator::new(a).added_to(&b, -1.0, &direct.image(&b).unwrap());
        let unit = |i: usize| if i < n { 1.0 } else { (sign / viscosity).abs() };
        assert!(r.values::<f64>().iter().enumerate().all(|(i, r)| r.abs() < 1e-11 * unit(i)));
    }
    let penalties = Csr::from_diagonal((0..400).map(|i| if i < 20 { 1e30 } else { 0.0 }).collect());
    let a = laplacian(20, 0.0).plus(1.0, &penalties);
    assert!(errors(&a, &factored(&a), 1).0 < 1e-11);
}

#[test]
fn random_matrices_with_few_diagonal_entries_leave_small_residuals() {
    for seed in 0..60 {
        let n = 5 + 3 * seed;
        let present = |i: usize, j: usize| random(i + 1000 * seed, j).abs() < 3.0 / n as f64;
        let a = Csr::from_rows(n, n, |i| (0..n).filter(move |&j| present(i, j)).map(move |j| (j, random(j, i))));
        for a in [a.plus(1.0, &a.transpose()), a] {
            let direct = factored(&a);
            assert!(errors(&a, &direct, 1).1 < 1e-8, "seed {seed}: {}", direct.summary());
        }
    }
}

#[test]
fn the_estimate_is_the_factor_of_a_definite_matrix_and_the_limit_is_kept() {
    let (a, cache) = (Arc::new(laplacian(30, 1.0)), SymbolicCache::default());
    let cost = estimate(&a, &params(&cache)).unwrap();
    assert_eq!(factor(&a, &params(&cache)).unwrap().factors.entries as f64, cost.entries);
    let refused = factor(&a, &DirectParams { max_bytes: cost.bytes - 1, ..params(&cache) });
    assert_eq!(refused.err().map(|error| error.status()), Some(Status::OutOfMemory));
    let analysis = |a: &Csr| cache.analyse(a, None).unwrap();
    assert!(Arc::ptr_eq(&analysis(&a), &analysis(&laplacian(30, 2.0))));
}
