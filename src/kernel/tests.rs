//! The panel kernels against scalar loops. Small whole numbers make every order of summation exact.

use super::rows::{Base, Sweep, multiply};
use super::{Direction, Panel, Precision, Real, Rows, Scalars, Schedule, Space, random};
use crate::runtime::context::Context;

const WIDTHS: [usize; 12] = [1, 2, 3, 4, 6, 8, 10, 12, 16, 32, 48, 64];
const PRECISIONS: [Precision; 2] = [Precision::Single, Precision::Double];

fn whole(seed: usize, i: usize) -> f64 {
    (3.0 * random::noise(seed as u64, i as u64)).round()
}

fn panel(seed: usize, rows: usize, width: usize, precision: Precision) -> Panel<'static> {
    Panel::from_fn(rows, width, |i, j| whole(seed, i * width + j)).converted(precision)
}

fn numbers(panel: &Panel) -> Vec<f64> {
    panel.converted(Precision::Double).values::<f64>().to_vec()
}

/// Rows of 0 to 22 entries, within 40 of the diagonal.
fn pattern(rows: usize) -> (Vec<usize>, Vec<u32>) {
    let (mut ptr, mut idx) = (vec![0], Vec::new());
    for i in 0..rows {
        idx.extend((i.saturating_sub(40)..rows).step_by(3).take(i % 23).map(|j| j as u32));
        ptr.push(idx.len());
    }
    (ptr, idx)
}

fn on_three_threads(work: impl FnOnce()) {
    let work = || {
        work();
        Ok(())
    };
    Context::new(3, None).enter(work).unwrap();
}

fn check_product<T: Real, U: Real>(precision: Precision) {
    let (rows, (ptr, idx)) = (1500, pattern(1500));
    let val: Vec<T> = (0..idx.len()).map(|k| T::from_f64(whole(0, k))).collect();
    for width in WIDTHS.into_iter().chain([9, 18, 20, 24, 30, 36]) {
        let (x, mut y) = (panel(1, rows, width, precision), panel(2, rows, width, precision));
        multiply::<T, U>(Rows::new(&ptr, &idx, &val), None, -2.0, &x, Base::Output, &mut y);
        let term = |k: usize, j: usize| whole(0, k) * whole(1, idx[k] as usize * width + j);
        let sum = |i: usize, j: usize| (ptr[i]..ptr[i + 1]).map(|k| term(k, j)).sum::<f64>();
        let expected: Vec<f64> = (0..rows * width).map(|e| whole(2, e) - 2.0 * sum(e / width, e % width)).collect();
        assert!(numbers(&y) == expected, "width {width}");
    }
}

#[test]
fn products() {
    on_three_threads(|| {
        check_product::<f32, f32>(Precision::Single);
        check_product::<f64, f32>(Precision::Single);
        check_product::<f64, f64>(Precision::Double);
    });
}

fn check_sweeps<T: Real>(precision: Precision, tolerance: f64) {
    let (rows, (ptr, idx)) = (4000, pattern(4000));
    let (val, schedule): (Vec<T>, _) =
        ((0..idx.len()).map(|k| T::from_f64(whole(0, k))).collect(), Schedule::coloured(&ptr, &idx));
    let mut order: Vec<usize> = schedule.order().collect();
    assert!(!order.is_sorted() && order.len() == rows && (0..rows).all(|i| order[schedule.turns()[i] as usize] == i));
    let (parts, factors) = ([Rows::new(&ptr, &idx, &val)], vec![T::from_f64(1.0 / 64.0); rows]);
    for direction in [Direction::Forward, Direction::Backward] {
        for width in WIDTHS {
            let (b, mut x) = (panel(1, rows, width, precision), panel(2, rows, width, precision));
            let (mut expected, inverse_diagonal) = (numbers(&x), Some(&factors[..]));
            Sweep { schedule: &schedule, direction, parts: &parts, outside: None, inverse_diagonal }
                .run(Some(&b), &mut x);
            for (i, j) in order.iter().flat_map(|&i| (0..width).map(move |j| (i, j))) {
                let sum: f64 =
                    (ptr[i]..ptr[i + 1]).map(|k| val[k].to_f64() * expected[idx[k] as usize * width + j]).sum();
                expected[i * width + j] = (whole(1, i * width + j) - sum) / 64.0;
            }
            assert!(numbers(&x).iter().zip(expected).all(|(x, y)| (x - y).abs() < tolerance), "width {width}");
        }
        order.reverse();
    }
}

#[test]
fn sweeps_follow_their_schedule() {
    on_three_threads(|| {
        check_sweeps::<f32>(Precision::Single, 1e-6);
        check_sweeps::<f64>(Precision::Double, 1e-14);
    });
}

fn check_vectors(rows: usize, width: usize, [inner, outer]: [Precision; 2], weighted: bool) {
    let weights: Vec<f64> = (0..rows).map(|i| (i % 3) as f64).collect();
    let space = Space { global: false, weights: weighted.then_some(&weights) };
    let dot = |x: &[f64], y: &[f64], j: usize| -> f64 {
        (0..rows).map(|i| x[i * width + j] * y[i * width + j] * if weighted { weights[i] } else { 1.0 }).sum()
    };
    let basis: Vec<Panel> = (0..7).map(|k| panel(k, rows, width, inner)).collect();
    let mut products = vec![0.0; 7 * width];
    space.project([&basis[0]], &basis, &mut products);
    let plain: Vec<Vec<f64>> = basis.iter().map(numbers).collect();
    assert!((0..7 * width).all(|e| products[e] == dot(&plain[0], &plain[e / width], e % width)), "width {width}");

    let coefficients: Vec<Scalars> = (0..7).map(|k| Scalars::from_fn(|j| whole(10 + k, j))).collect();
    let mut y = panel(9, rows, width, outer);
    let norms = space.update_norm_by_basis(&mut y, 2.0.into(), &coefficients, &basis);
    let entry = |e: usize| 2.0 * whole(9, e) + (0..7).map(|k| coefficients[k][e % width] * plain[k][e]).sum::<f64>();
    let expected: Vec<f64> = (0..rows * width).map(entry).collect();
    assert!(numbers(&y) == expected, "width {width}");
    assert!((0..width).all(|j| norms[j] == dot(&expected, &expected, j).sqrt()), "width {width}");
}

#[test]
fn updates_and_inner_products() {
    on_three_threads(|| {
        for (rows, width) in [0, 1, 37, 1201].into_iter().flat_map(|rows| WIDTHS.map(|width| (rows, width))) {
            for precisions in PRECISIONS.into_iter().flat_map(|inner| PRECISIONS.map(|outer| [inner, outer])) {
                [false, true].into_iter().for_each(|weighted| check_vectors(rows, width, precisions, weighted));
            }
        }
    });
}

/// The instruction set is chosen once in a process. An emulated one cannot start another, so `tests/arm/run` does that.
#[test]
#[cfg(target_arch = "x86_64")]
fn narrower_instruction_sets() {
    for level in ["avx2", "baseline"] {
        let mut command = std::process::Command::new(std::env::current_exe().unwrap());
        let output = command.args(["kernel::tests", "--skip", "narrower"]).env("SADDLE_SIMD", level).output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success() && !text.contains(" 0 passed"), "{level}: {text}");
    }
}
