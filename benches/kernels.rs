//! Times the kernels on a 3D Stokes matrix, beside a triad and a plain CSR product in the same run.
//!
//!     cargo bench --features allocator --bench kernels [-- THREADS]
//!
//! The kernels are private, so this program compiles their sources itself.
#![allow(dead_code, unused_imports, unused_macros)]

#[path = "../src/error.rs"]
mod error;
#[path = "../src/kernel/mod.rs"]
mod kernel;
#[path = "../src/named.rs"]
mod named;
#[path = "../src/runtime/mod.rs"]
mod runtime;

use std::time::Instant;

use kernel::rows::{self, Base, Sweep};
use kernel::{Direction, Panel, Precision, Rows, Scalars, Schedule, Space, random, simd};
use runtime::context::Context;
use runtime::{memory, parallel};
use sprs::{CsMatI, TriMatI};

type Sparse = CsMatI<f64, u32, usize>;

const ELEMENTS: usize = 20;
const ROUNDS: usize = 9;

/// Assembles an element matrix along a line of elements, whose rows have this polynomial degree and whose columns are
/// the inner quadratic nodes.
fn line(degree: usize, element: &[[f64; 3]]) -> Sparse {
    let inner = 2 * ELEMENTS - 1;
    let (rows, skip) = if degree == 2 { (inner, 1) } else { (ELEMENTS + 1, 0) };
    let mut matrix = TriMatI::<f64, u32>::new((rows, inner));
    for e in 0..ELEMENTS {
        for (i, row) in element.iter().enumerate() {
            for (j, &value) in row.iter().enumerate() {
                let (i, j) = ((degree * e + i).wrapping_sub(skip), (2 * e + j).wrapping_sub(1));
                if i < rows && j < inner {
                    matrix.add_triplet(i, j, value);
                }
            }
        }
    }
    matrix.to_csr()
}

fn kronecker(factors: [&Sparse; 3]) -> Sparse {
    sprs::kronecker_product(sprs::kronecker_product(factors[0].view(), factors[1].view()).view(), factors[2].view())
}

/// Q2-Q1 Stokes flow in a cube, with the components of a node side by side.
fn stokes() -> Sparse {
    let stiffness = line(2, &[[7.0, -8.0, 1.0], [-8.0, 16.0, -8.0], [1.0, -8.0, 7.0]].map(|row| row.map(|v| v / 3.0)));
    let mass = line(2, &[[4.0, 2.0, -1.0], [2.0, 16.0, 2.0], [-1.0, 2.0, 4.0]].map(|row| row.map(|v| v / 30.0)));
    let slope = line(1, &[[-5.0, 4.0, 1.0], [-1.0, -4.0, 5.0]].map(|row| row.map(|v| v / 6.0)));
    let mixed = line(1, &[[1.0, 2.0, 0.0], [0.0, 2.0, 1.0]].map(|row| row.map(|v| v / 6.0)));
    let (nodes, pressures) = (mass.rows().pow(3), mixed.rows().pow(3));
    let mut k = TriMatI::<f64, u32>::new((3 * nodes + pressures, 3 * nodes + pressures));
    for axis in 0..3 {
        let along = |special, other| kronecker(std::array::from_fn(|d| if d == axis { special } else { other }));
        for (&value, (i, j)) in &along(&stiffness, &mass) {
            (0..3).for_each(|c| k.add_triplet(3 * i as usize + c, 3 * j as usize + c, value));
        }
        for (&value, (i, j)) in along(&slope, &mixed).iter().filter(|entry| *entry.0 != 0.0) {
            k.add_triplet(3 * nodes + i as usize, 3 * j as usize + axis, value);
            k.add_triplet(3 * j as usize + axis, 3 * nodes + i as usize, value);
        }
    }
    k.to_csr()
}

fn noise(rows: usize, width: usize, precision: Precision) -> Panel<'static> {
    Panel::from_fn(rows, width, |i, j| random::noise(j as u64, i as u64)).converted(precision)
}

struct Case<'a> {
    name: &'a str,
    bytes: usize,
    run: Box<dyn FnMut() + 'a>,
}

fn case<'a>(name: &'a str, bytes: usize, run: impl FnMut() + 'a) -> Case<'a> {
    Case { name, bytes, run: Box::new(run) }
}

/// Each case's best time. The cases take turns, so that noise hits them alike and each finds the caches cold.
fn best_times(cases: &mut [Case]) -> Vec<f64> {
    let mut best = vec![f64::INFINITY; cases.len()];
    for _ in 0..ROUNDS {
        for (case, best) in cases.iter_mut().zip(&mut best) {
            let start = Instant::now();
            (case.run)();
            *best = best.min(start.elapsed().as_secs_f64());
        }
    }
    best
}

fn measure(k: &Sparse) {
    let (n, nnz) = (k.rows(), k.nnz());
    let (ptr, idx, val) = (k.proper_indptr(), memory::copied(k.indices()), memory::copied(k.data()));
    let rounded = memory::collect(val.iter().map(|&value| value as f32));
    let (double, single) = (Rows::new(&ptr, &idx, &val), Rows::new(&ptr, &idx, &rounded));
    let (schedule, damping) = (Schedule::coloured(&ptr, &idx), vec![1e-3f32; n]);
    let (wide, narrow) = (128 * n, 64 * n);
    let panels = |precision| [(); 3].map(|()| noise(n, 16, precision));
    let space = Space::default();

    let mut cases = Vec::new();
    let [mut a, b, c] = panels(Precision::Double);
    cases.push(case("triad, a plain loop", 3 * wide, move || {
        let (b, c) = (b.values::<f64>(), c.values::<f64>());
        parallel::chunks_mut(a.values_mut::<f64>(), 1 << 15, |start, a| {
            a.iter_mut().zip(&b[start..]).zip(&c[start..]).for_each(|((a, b), c)| *a = b + 0.5 * c);
        });
    }));
    let (x, mut y) = (noise(n, 1, Precision::Double), noise(n, 1, Precision::Double));
    cases.push(case("16 single CSR products", 16 * (12 * nnz + 24 * n), move || {
        (0..16).for_each(|_| rows::multiply::<f64, f64>(double, None, 1.0, &x, Base::Zero, &mut y));
    }));
    let [x, mut y, _] = panels(Precision::Double);
    cases.push(case("product, f64", 12 * nnz + 2 * wide, move || {
        rows::multiply::<f64, f64>(double, None, 1.0, &x, Base::Zero, &mut y);
    }));
    let [mut y, x, z] = panels(Precision::Double);
    cases.push(case("update Y = X + c Z, f64", 3 * wide, move || y.assign(&[(Scalars::ONE, &x), (0.5.into(), &z)])));
    let [mut y, x, _] = panels(Precision::Double);
    cases.push(case("update Y += c X with its norm, f64", 3 * wide, move || {
        space.update_norm(&mut y, 1.0, &[(0.5.into(), &x)]);
    }));
    let [x, mut y, _] = panels(Precision::Single);
    cases.push(case("product, f64 on f32 panels", 12 * nnz + 2 * narrow, move || {
        rows::multiply::<f64, f32>(double, None, 1.0, &x, Base::Zero, &mut y);
    }));
    let [x, mut y, _] = panels(Precision::Single);
    cases.push(case("product, f32", 8 * nnz + 2 * narrow, move || {
        rows::multiply::<f32, f32>(single, None, 1.0, &x, Base::Zero, &mut y);
    }));
    let ([b, mut x, _], schedule, inverse_diagonal) = (panels(Precision::Single), &schedule, Some(&damping[..]));
    cases.push(case("sweep, f32", 8 * nnz + 3 * narrow, move || {
        let direction = Direction::Forward;
        Sweep { schedule, direction, parts: &[single], outside: None, inverse_diagonal }.run(Some(&b), &mut x);
    }));
    let basis = || [(); 12].map(|()| noise(n, 16, Precision::Single));
    let (v, w, mut sums) = (basis(), noise(n, 16, Precision::Single), [0.0; 2 * 12 * 16]);
    cases.push(case("projection on 12 panels, f32", 13 * narrow, move || space.project([&w, &v[11]], &v, &mut sums)));
    let (v, mut w) = (basis(), noise(n, 16, Precision::Single));
    cases.push(case("update by 12 panels with its norm, f32", 14 * narrow, move || {
        space.update_norm_by_basis(&mut w, 0.5.into(), &[0.1.into(); 12], &v);
    }));

    let times = best_times(&mut cases);
    let rate = |k: usize| cases[k].bytes as f64 / times[k];
    println!("{n} rows, {nnz} entries, 16 columns, {} threads, {}\n", parallel::threads(), simd::name());
    println!("| Kernel | ms | GB/s | Of the triad |\n|---|---:|---:|---:|");
    for (k, case) in cases.iter().enumerate() {
        println!(
            "| {} | {:.1} | {:.1} | {:.0}% |",
            case.name,
            1e3 * times[k],
            rate(k) / 1e9,
            100.0 * rate(k) / rate(0)
        );
    }
    println!("\nThe 16-column product costs 1/{:.1} of 16 single ones (target 1/5).", times[1] / times[2]);
    println!("Updates reach {:.0}% of the triad (target 80%).", 100.0 * rate(3).min(rate(4)) / rate(0));
}

fn main() -> Result<(), error::Error> {
    let threads = std::env::args().find_map(|word| word.parse().ok());
    let (k, threads) =
        (stokes(), threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)));
    Context::new(threads, None).enter(|| {
        measure(&k);
        Ok(())
    })
}
