//! The two floating-point types that panels hold.

use std::ops::{Add, Mul, Sub};

use crate::named::named_enum;

named_enum! {
    /// The type of a panel's numbers.
    pub enum Precision {
        Single = "single",
        Double = "double",
    }
}

impl Precision {
    pub fn bytes(self) -> usize {
        match self {
            Self::Single => 4,
            Self::Double => 8,
        }
    }
}

/// ⌊log₂ |value|⌋ of a normal number.
#[inline]
pub fn exponent(value: f64) -> i32 {
    (value.to_bits() >> 52 & 0x7ff) as i32 - 1023
}

/// A power of two near `1 / size`. Multiplying by it loses nothing.
pub fn normaliser(size: f64) -> f64 {
    if size > 0.0 && size.is_finite() { (-size.log2().round()).clamp(-1000.0, 1000.0).exp2() } else { 1.0 }
}

/// The arithmetic of `f32` and `f64`.
pub trait Number:
    bytemuck::Pod + Default + Send + Sync + PartialOrd + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const PRECISION: Precision;
    const ZERO: Self;
    const EPSILON: f64;
    fn magnitude(self) -> Self;
    fn from_f64(value: f64) -> Self;
    fn to_f64(self) -> f64;
    /// `self * a + b`, in one instruction where the processor has it.
    fn fma<const FMA: bool>(self, a: Self, b: Self) -> Self;

    #[inline(always)]
    fn cast<U: Number>(self) -> U {
        if U::PRECISION == Self::PRECISION { bytemuck::cast(self) } else { U::from_f64(self.to_f64()) }
    }
}

macro_rules! real {
    ($type:ty, $precision:ident) => {
        impl Number for $type {
            const PRECISION: Precision = Precision::$precision;
            const ZERO: Self = 0.0;
            const EPSILON: f64 = <$type>::EPSILON as f64;

            #[inline(always)]
            fn magnitude(self) -> Self {
                self.abs()
            }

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
