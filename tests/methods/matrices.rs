//! Each preconditioner inverts the matrix that its paper states, scalar factor included.

use crate::common::algebra::{Sparse, blocks, diagonal, identity, scaled, transpose, tridiagonal};
use crate::common::papers::{balani_1, kronecker};
use crate::common::{Problem, dense};
use crate::inverse_of;

const PARAMETERS: &str = "precond.alpha=0.3 precond.beta=0.7 precond.omega=0.6 precond.tau=1.9";
const ALPHA: f64 = 0.3;
const BETA: f64 = 0.7;

/// `stated` is for the signed form. In the symmetric one its second block row is negated with the matrix's.
fn assert_inverts(problem: &Problem, sign: f64, name: &str, stated: &Sparse) {
    let (n, second) = (problem.order(), problem.sizes[0]..problem.sizes[0] + problem.sizes[1]);
    let rows = diagonal(n, |i| if second.contains(&i) { -sign } else { 1.0 });
    let product = dense(&(&rows * stated)) * inverse_of(problem, &format!("{name} {PARAMETERS}"));
    let error = (product - dense(&identity(n))).amax();
    assert!(error < 1e-8, "{name} with sign {sign}: {error:e}");
}

fn two(a: &Sparse, upper: &Sparse, lower: &Sparse, d: &Sparse) -> Sparse {
    blocks(&[&[Some(a), Some(upper)], &[Some(lower), Some(d)]])
}

#[test]
fn single_saddle_point_preconditioners() {
    let ((a, b), one) = (kronecker(4, 1.0, 3.0), identity(16));
    let (bt, minus_b, shifted) = (transpose(&b), scaled(&b, -1.0), &a + &scaled(&identity(32), ALPHA));
    let (lambda, g) = (diagonal(16, |i| 2.0 + i as f64), tridiagonal(32, 32, [-1.0, 3.0, -1.0]));
    for q in [diagonal(16, |i| 1.0 + i as f64 / 15.0), tridiagonal(16, 16, [0.2, 1.0, 0.2])] {
        for (sign, c) in [(-1.0, 0.0), (1.0, 0.0), (-1.0, 0.4), (1.0, 0.4)] {
            let c = scaled(&one, c);
            let problem =
                Problem::stabilised(&a, &b, Some(&c), sign).with("q", &q).with("lambda", &lambda).with("g", &g);
            let with = |a: &Sparse, upper: &Sparse, d: &Sparse| two(a, upper, &minus_b, &(d + &c));
            let hss = |a: &Sparse, weight: f64, d: &Sparse| with(a, &scaled(&(a * &bt), weight), d);
            let ahss = |d: &Sparse| scaled(&with(&scaled(&a, 1.0 + ALPHA), &scaled(&bt, 1.0 + 1.0 / ALPHA), d), 0.5);
            let stated = [
                ("regularized", with(&a, &scaled(&bt, 2.0), &scaled(&q, ALPHA))),
                ("lss", scaled(&with(&a, &bt, &scaled(&one, ALPHA)), 0.5)),
                ("phss", ahss(&scaled(&q, ALPHA))),
                ("ahss", ahss(&scaled(&q, BETA))),
                ("gsor", two(&scaled(&a, 1.0 / 0.6), &scaled(&bt, 0.0), &minus_b, &scaled(&q, 1.0 / 1.9))),
                ("hss", scaled(&hss(&shifted, 1.0 / ALPHA, &scaled(&one, ALPHA)), 0.5)),
                ("regularized_hss", scaled(&hss(&shifted, 1.0 / ALPHA, &(&scaled(&one, ALPHA) + &q)), 0.5)),
                ("relaxed_hss", hss(&a, 1.0 / ALPHA, &scaled(&one, 0.0))),
                ("rehss", hss(&a, 1.0, &scaled(&one, ALPHA))),
                ("gmrhss", hss(&a, 1.0 / ALPHA, &(&scaled(&lambda, BETA) + &q))),
                ("constraint", with(&g, &bt, &scaled(&one, 0.0))),
            ];
            stated.iter().for_each(|(name, stated)| assert_inverts(&problem, sign, name, stated));
        }
    }
}

#[test]
fn double_saddle_point_preconditioners() {
    let parts = balani_1(4);
    let ([a, b, c], one) = (&parts, identity(16));
    let (bt, ct, shift) = (transpose(b), transpose(c), scaled(&one, ALPHA));
    let (minus_b, minus_ct) = (scaled(b, -1.0), scaled(&ct, -1.0));
    let s = &(b * &diagonal(32, |i| 1.0 / a.get(i, i).unwrap())) * &bt;
    let inverse_a =
        crate::common::dense_solve(a, &(0..32 * 32).map(|e| f64::from(e / 32 == e % 32)).collect::<Vec<_>>());
    let inverse_a = crate::common::algebra::from_entries(32, 32, (0..32 * 32).map(|e| (e % 32, e / 32, inverse_a[e])));
    let middle = &(&s - &(&(b * &inverse_a) * &bt)) + &(&ct * c);
    let three = |a: &Sparse, second: [Option<&Sparse>; 3], c: &Sparse, last: &Sparse| {
        blocks(&[&[Some(a), Some(&bt), None], &second, &[None, Some(c), Some(last)]])
    };
    let shifting = |a: &Sparse| scaled(&three(a, [Some(&minus_b), Some(&shift), Some(&minus_ct)], c, &shift), 0.5);
    let stated = [
        ("double_splitting", three(a, [Some(&minus_b), Some(&middle), None], &scaled(c, 2.0), &one)),
        ("double_triangular", three(a, [None, Some(&s), Some(&minus_ct)], c, &shift)),
        ("shift_splitting", shifting(&(a + &scaled(&identity(32), ALPHA)))),
        ("relaxed_shift_splitting", shifting(a)),
    ];
    let last = &(c * &diagonal(16, |i| 1.0 / s.get(i, i).unwrap())) * &ct;
    for sign in [-1.0, 1.0] {
        let problem = Problem::double(&parts, sign);
        stated.iter().for_each(|(name, stated)| assert_inverts(&problem, sign, name, stated));
        // This one is positive definite in either form.
        let stated = crate::common::algebra::block_diagonal(&[a, &s, &last]);
        assert_inverts(&problem, -1.0, "double_diagonal precond.schur=simple", &stated);
    }
}
