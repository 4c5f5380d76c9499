//! One number for each column of a panel.

use std::ops::{Add, Div, Index, IndexMut, Mul, Neg, Sub};

/// The most columns that one recurrence carries.
pub const MAX_WIDTH: usize = 64;

/// Arithmetic acts column by column. Under global scalars all columns hold the same number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scalars(pub [f64; MAX_WIDTH]);

impl Scalars {
    pub const ZERO: Self = Self::splat(0.0);
    pub const ONE: Self = Self::splat(1.0);

    pub const fn splat(value: f64) -> Self {
        Self([value; MAX_WIDTH])
    }

    pub fn from_fn(column: impl FnMut(usize) -> f64) -> Self {
        Self(std::array::from_fn(column))
    }

    pub fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self(self.0.map(function))
    }

    pub fn zip(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        Self::from_fn(|j| function(self[j], other[j]))
    }

    pub fn sqrt(self) -> Self {
        self.map(f64::sqrt)
    }

    /// The largest of the numbers and zero.
    pub fn largest(self) -> f64 {
        self.0.into_iter().fold(0.0, f64::max)
    }

    pub fn abs(self) -> Self {
        self.map(f64::abs)
    }
}

impl From<f64> for Scalars {
    fn from(value: f64) -> Self {
        Self::splat(value)
    }
}

impl Index<usize> for Scalars {
    type Output = f64;

    fn index(&self, column: usize) -> &f64 {
        &self.0[column]
    }
}

impl IndexMut<usize> for Scalars {
    fn index_mut(&mut self, column: usize) -> &mut f64 {
        &mut self.0[column]
    }
}

impl Neg for Scalars {
    type Output = Self;

    fn neg(self) -> Self {
        self.map(f64::neg)
    }
}

/// A quotient that is not finite is zero, so an empty or finished column stands still instead of turning into NaN.
fn quotient(a: f64, b: f64) -> f64 {
    let q = a / b;
    if q.is_finite() { q } else { 0.0 }
}

macro_rules! arithmetic {
    ($($trait:ident $method:ident $function:path),*) => {$(
        impl<R: Into<Scalars>> $trait<R> for Scalars {
            type Output = Self;

            fn $method(self, other: R) -> Self {
                self.zip(other.into(), $function)
            }
        }
    )*};
}
arithmetic!(Add add f64::add, Sub sub f64::sub, Mul mul f64::mul, Div div quotient);
