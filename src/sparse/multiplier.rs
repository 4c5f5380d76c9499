//! A sparse matrix made ready to multiply panels.

use std::sync::{Arc, OnceLock};

use super::csr::{rewrite_rows, running_sums};
use super::{Csr, Halo};
use crate::error::Result;
use crate::kernel::rows::{self, Base, Rows};
use crate::kernel::{Operator, Panel, Precision, Real, memory, parallel};

/// Compressed rows with values in either precision, for the kernels.
pub struct Packed<T> {
    ptr: Vec<usize>,
    idx: Vec<u32>,
    val: Vec<T>,
}

impl<T: Real> Packed<T> {
    pub fn new(matrix: Csr) -> Self {
        let val = match T::PRECISION {
            Precision::Single => rounded(&matrix.val),
            Precision::Double => bytemuck::cast_vec(matrix.val),
        };
        Self { ptr: matrix.ptr, idx: matrix.idx, val }
    }

    /// Builds it in parallel from the entries of each row. `row` is called twice, to count and to fill.
    pub fn from_rows<I: Iterator<Item = (usize, f64)>>(rows: usize, row: impl Fn(usize) -> I + Sync) -> Self {
        let ptr = running_sums(parallel::tabulate(rows + 1, |i| if i == 0 { 0 } else { row(i - 1).count() }));
        let (mut idx, mut val) = (memory::zeros(ptr[rows]), memory::zeros(ptr[rows]));
        rewrite_rows(&ptr, &mut idx, &mut val, |i, idx, val| {
            let mut next = 0;
            row(i).for_each(|(j, value)| (idx[next], val[next], next) = (j as u32, T::from_f64(value), next + 1));
        });
        Self { ptr, idx, val }
    }

    /// Of a square matrix.
    pub fn transpose(&self) -> Self {
        let val = memory::collect(self.val.iter().map(|value| value.to_f64()));
        Self::new(Csr::new(self.ptr.len() - 1, memory::copied(&self.ptr), memory::copied(&self.idx), val).transpose())
    }

    pub fn rows(&self) -> Rows<'_, T> {
        Rows::new(&self.ptr, &self.idx, &self.val)
    }
}

/// `values` in precision `T`.
pub fn rounded<T: Real>(values: &[f64]) -> Vec<T> {
    parallel::tabulate(values.len(), |k| T::from_f64(values[k]))
}

/// The entries in ghost columns, which wait for a message while the others are multiplied.
pub struct Rim {
    halo: Arc<Halo>,
    /// Where each row's owned entries end.
    ends: Vec<usize>,
    rows: Vec<u32>,
    entries: Csr,
}

impl Rim {
    fn of(matrix: &Csr) -> Option<Self> {
        let (halo, cols) = (matrix.halo.clone()?, matrix.cols);
        let owned = |i: usize| matrix.columns(i).partition_point(|&j| (j as usize) < cols);
        let ends = parallel::tabulate(matrix.rows(), |i| matrix.ptr[i] + owned(i));
        let rows = memory::collect((0..matrix.rows()).filter(|&i| ends[i] < matrix.ptr[i + 1]).map(|i| i as u32));
        let ghosts = |i: usize| matrix.row(i).skip(owned(i)).map(|(j, value)| (j - cols, value));
        let entries = Csr::from_rows(rows.len(), halo.ghosts.len(), |k| ghosts(rows[k] as usize));
        Some(Self { halo, ends, rows, entries })
    }
}

enum Values {
    Single(Packed<f32>),
    Double(Arc<Csr>),
}

pub struct Multiplier {
    values: Values,
    rim: Option<Rim>,
    rows: usize,
    copies: usize,
    transpose: OnceLock<Box<Self>>,
}

impl Multiplier {
    /// Shares the matrix and sums in double precision, on panels of either precision.
    pub fn new(matrix: impl Into<Arc<Csr>>) -> Self {
        let matrix = matrix.into();
        Self {
            rim: Rim::of(&matrix),
            rows: matrix.rows(),
            values: Values::Double(matrix),
            copies: 1,
            transpose: OnceLock::new(),
        }
    }

    /// In single precision the matrix takes a third less room and time, and the product is only that accurate.
    pub fn with_precision(matrix: Csr, precision: Precision) -> Self {
        if precision == Precision::Double {
            return Self::new(matrix);
        }
        Self {
            rim: Rim::of(&matrix),
            rows: matrix.rows(),
            values: Values::Single(Packed::new(matrix)),
            copies: 1,
            transpose: OnceLock::new(),
        }
    }

    pub fn diagonal(entries: Vec<f64>) -> Self {
        Self::new(Csr::from_diagonal(entries))
    }

    /// Acts as `A ⊗ I` on unknowns that come in nodes of `copies` components.
    pub fn repeated(self, copies: usize) -> Self {
        Self { copies, ..self }
    }

    pub fn rows(&self) -> usize {
        self.rows * self.copies
    }

    /// Multiplies by the transpose, which is made on first use.
    pub fn transposed(&self) -> &Self {
        let Values::Double(matrix) = &self.values else { unreachable!("multigrid's matrices are not transposed") };
        self.transpose.get_or_init(|| Box::new(Self::new(matrix.transpose()).repeated(self.copies)))
    }

    /// `y = A x`.
    pub fn set(&self, x: &Panel, y: &mut Panel) {
        self.multiply(1.0, x, Base::Zero, y);
    }

    /// `y += factor · A x`.
    pub fn add(&self, factor: f64, x: &Panel, y: &mut Panel) {
        self.multiply(factor, x, Base::Output, y);
    }

    /// `A x`.
    pub fn times(&self, x: &Panel) -> Panel<'static> {
        let mut y = x.with_rows(self.rows());
        self.set(x, &mut y);
        y
    }

    /// `b + factor · A x`.
    pub fn added_to(&self, b: &Panel, factor: f64, x: &Panel) -> Panel<'static> {
        let mut y = b.like();
        self.multiply(factor, x, Base::Panel(b), &mut y);
        y
    }

    /// `y = base + factor · A x`.
    pub fn multiply(&self, factor: f64, x: &Panel, base: Base, y: &mut Panel) {
        if matches!(self.values, Values::Single(_)) && x.precision() == Precision::Double {
            let product = self.times(&x.converted(Precision::Single));
            match base {
                Base::Zero => y.clear(),
                Base::Output => (),
                Base::Panel(b) => y.copy_from(b),
            }
            return y.add_scaled(factor, &product);
        }
        let width = x.width() * self.copies;
        let (x, y) = (&x.reshaped(width), &mut y.reshaped_mut(width));
        let reshaped;
        let base = match base {
            Base::Panel(b) => {
                reshaped = b.reshaped(width);
                Base::Panel(&reshaped)
            }
            other => other,
        };
        let mut interior = || match &self.values {
            Values::Single(a) => rows::multiply::<f32, f32>(self.owned(a.rows()), None, factor, x, base, y),
            Values::Double(a) => in_double(self.owned(Rows::new(&a.ptr, &a.idx, &a.val)), None, factor, x, base, y),
        };
        let Some(Rim { halo, rows, entries, .. }) = &self.rim else { return interior() };
        let ghosts = halo.import(x, &mut interior);
        in_double(Rows::new(&entries.ptr, &entries.idx, &entries.val), Some(rows), factor, &ghosts, Base::Output, y);
    }

    fn owned<'a, T>(&'a self, rows: Rows<'a, T>) -> Rows<'a, T> {
        Rows { ends: self.rim.as_ref().map_or(rows.ends, |rim| &rim.ends), ..rows }
    }
}

fn in_double(a: Rows<f64>, targets: Option<&[u32]>, factor: f64, x: &Panel, base: Base, y: &mut Panel) {
    match x.precision() {
        Precision::Single => rows::multiply::<f64, f32>(a, targets, factor, x, base, y),
        Precision::Double => rows::multiply::<f64, f64>(a, targets, factor, x, base, y),
    }
}

impl Operator for Multiplier {
    fn apply(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        self.set(x, y);
        Ok(())
    }

    fn apply_transposed(&self, x: &Panel, y: &mut Panel) -> Result<()> {
        self.transposed().apply(x, y)
    }

    fn residual(&self, b: &Panel, x: &Panel, r: &mut Panel) -> Result<()> {
        self.multiply(-1.0, x, Base::Panel(b), r);
        Ok(())
    }
}
