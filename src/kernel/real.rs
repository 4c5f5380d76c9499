//! The two floating-point types that panels hold.

use std::ops::{Add, Mul, Sub};

use super::lanes::Registers;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precision {
    Single,
    Double,
}

impl Precision {
    pub fn bytes(self) -> usize {
        match self {
            Self::Single => 4,
            Self::Double => 8,
        }
    }

    /// The word that the option `precision` uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Single => "single",
            Self::Double => "double",
        }
    }
}

pub trait Real:
    bytemuck::Pod + Registers + Send + Sync + PartialEq + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const PRECISION: Precision;
    const ZERO: Self;
    fn from_f64(value: f64) -> Self;
    fn to_f64(self) -> f64;
    /// `self * a + b`, in one instruction where the processor has it.
    fn fma<const FMA: bool>(self, a: Self, b: Self) -> Self;

    #[inline(always)]
    fn cast<U: Real>(self) -> U {
        if U::PRECISION == Self::PRECISION { bytemuck::cast(self) } else { U::from_f64(self.to_f64()) }
    }
}

macro_rules! real {
    ($type:ty, $precision:ident) => {
        impl Real for $type {
            const PRECISION: Precision = Precision::$precision;
            const ZERO: Self = 0.0;

            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn to_f64(self) -> f64 {
                f64::from(self)
            }

            #[inline(always)]
            fn fma<const FMA: bool>(self, a: Self, b: Self) -> Self {
                if FMA { self.mul_add(a, b) } else { self * a + b }
            }
        }
    };
}
real!(f32, Single);
real!(f64, Double);
