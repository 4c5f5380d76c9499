//! Test problems and independent references, for the tests, the benchmarks and the tables of the papers.
#![allow(dead_code, missing_docs)]

pub mod algebra;
pub mod case;
pub mod cavity;
pub mod linear;
pub mod papers;
pub mod reference;
pub mod staggered;
pub mod tetrahedra;

use nalgebra::DMatrix;
use saddle::{Flags, Matrix};

pub use self::algebra::Sparse;
use self::algebra::{blocks, scaled, transpose};

/// SplitMix64 (Steele, Lea and Flood 2014).
pub struct Rng(pub u64);

impl Rng {
    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ z >> 31
    }

    pub fn below(&mut self, bound: usize) -> usize {
        (self.bits() % bound as u64) as usize
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// Ten to a power between these two.
    pub fn magnitude(&mut self, least: f64, most: f64) -> f64 {
        10f64.powf(least + (most - least) * self.number().abs())
    }

    /// Uniform between −1 and 1.
    pub fn number(&mut self) -> f64 {
        self.bits() as i64 as f64 / i64::MAX as f64
    }

    pub fn numbers(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.number()).collect()
    }
}

/// The library's copy of a matrix.
pub fn matrix(a: &Sparse) -> Matrix {
    Matrix::from_csr(a.rows(), a.cols(), a.indptr().raw_storage(), a.indices(), a.data(), Flags::NONE).unwrap()
}

/// A whole matrix whose fields follow one another.
#[derive(Clone)]
pub struct Problem {
    pub k: Sparse,
    pub sizes: Vec<usize>,
    pub attached: Vec<(&'static str, Sparse)>,
}

impl Problem {
    /// A matrix without constraints.
    pub fn plain(k: Sparse) -> Self {
        Self { sizes: vec![k.rows()], k, attached: Vec::new() }
    }

    /// `[A Bᵀ; sign·B 0]`.
    pub fn saddle(a: &Sparse, b: &Sparse, sign: f64) -> Self {
        Self::stabilised(a, b, None, sign)
    }

    /// `[A Bᵀ; sign·B −sign·C]`.
    pub fn stabilised(a: &Sparse, b: &Sparse, c: Option<&Sparse>, sign: f64) -> Self {
        let c = c.map(|c| scaled(c, -sign));
        let k = blocks(&[&[Some(a), Some(&transpose(b))], &[Some(&scaled(b, sign)), c.as_ref()]]);
        Self { k, sizes: vec![a.rows(), b.rows()], attached: Vec::new() }
    }

    /// `[A Bᵀ 0; sign·B 0 sign·Cᵀ; 0 C 0]`.
    pub fn double([a, b, c]: &[Sparse; 3], sign: f64) -> Self {
        let k = blocks(&[
            &[Some(a), Some(&transpose(b)), None],
            &[Some(&scaled(b, sign)), None, Some(&scaled(&transpose(c), sign))],
            &[None, Some(c), None],
        ]);
        Self { k, sizes: vec![a.rows(), b.rows(), c.rows()], attached: Vec::new() }
    }

    pub fn with(mut self, role: &'static str, other: &Sparse) -> Self {
        self.attached.push((role, other.clone()));
        self
    }

    pub fn order(&self) -> usize {
        self.k.rows()
    }

    /// The library's matrix, with the fields set and the attachments made.
    pub fn matrix(&self) -> Matrix {
        let k = matrix(&self.k);
        let fields: Vec<i32> = (0..).zip(&self.sizes).flat_map(|(field, &size)| vec![field; size]).collect();
        k.set_fields(&fields).unwrap();
        self.attached.iter().for_each(|(role, other)| k.attach(role, &matrix(other)).unwrap());
        k
    }

    /// Consistent right-hand sides, column after column, from a random solution.
    pub fn random_rhs(&self, columns: usize, seed: u64) -> Vec<f64> {
        multiply(&self.k, &Rng(seed).numbers(columns * self.order()))
    }
}

/// `A X` for column-major `X`.
pub fn multiply(a: &Sparse, x: &[f64]) -> Vec<f64> {
    let entry = |x: &[f64], i: usize| a.outer_view(i).unwrap().iter().map(|(j, value)| value * x[j]).sum::<f64>();
    x.chunks(a.cols()).flat_map(|x| (0..a.rows()).map(move |i| entry(x, i))).collect()
}

pub fn norm(x: &[f64]) -> f64 {
    x.iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// `‖x − y‖ / ‖y‖`, and zero if they are equal.
pub fn distance(x: &[f64], y: &[f64]) -> f64 {
    assert_eq!(x.len(), y.len());
    let difference = norm(&x.iter().zip(y).map(|(x, y)| x - y).collect::<Vec<_>>());
    if difference == 0.0 { 0.0 } else { difference / norm(y) }
}

/// `‖b − K x‖ / ‖b‖` of each column.
pub fn residuals(k: &Sparse, x: &[f64], b: &[f64]) -> Vec<f64> {
    multiply(k, x).chunks(k.rows()).zip(b.chunks(k.rows())).map(|(image, b)| distance(image, b)).collect()
}

/// The largest of [`residuals`]; infinite if one is NaN.
pub fn worst_residual(k: &Sparse, x: &[f64], b: &[f64]) -> f64 {
    residuals(k, x, b).into_iter().map(|r| if r.is_nan() { f64::INFINITY } else { r }).fold(0.0, f64::max)
}

pub fn dense(a: &Sparse) -> DMatrix<f64> {
    DMatrix::from_fn(a.rows(), a.cols(), |i, j| a.get(i, j).copied().unwrap_or(0.0))
}

/// `K⁻¹ B` by dense Gaussian elimination, for column-major `B`.
pub fn dense_solve(k: &Sparse, b: &[f64]) -> Vec<f64> {
    let n = k.rows();
    let x = dense(k).lu().solve(&DMatrix::from_column_slice(n, b.len() / n, b)).unwrap();
    x.as_slice().to_vec()
}
