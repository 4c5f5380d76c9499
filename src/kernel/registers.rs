//! The vector registers of x86-64 and of ARM. See [`super::lanes`] for where they may be used.

use super::Number;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
use super::lanes::{Scalar, Vector};

/// The registers of 512, 256, 128 and 64 bits that hold a type.
#[cfg(target_arch = "x86_64")]
pub trait Registers: Number {
    type Bits512: Vector<Self>;
    type Bits256: Vector<Self>;
    type Bits128: Vector<Self>;
    type Bits64: Vector<Self>;
}

/// The registers of 128 and 64 bits that hold a type.
#[cfg(target_arch = "aarch64")]
pub trait Registers: Number {
    type Bits128: Vector<Self>;
    type Bits64: Vector<Self>;
}

/// Other processors have only the vectors that the compiler finds.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
pub trait Registers {}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
impl<T: Number> Registers for T {}

/// Defines a register of `$lanes` numbers. Its numbers of the other precision go through an array, which the
/// compiler turns into one conversion.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! register {
    ($name:ident($raw:ty): [$real:ty; $lanes:literal], $splat:ident $fma:ident $add:ident $mul:ident, $load:expr, $store:expr) => {
        #[derive(Clone, Copy)]
        pub struct $name($raw);

        impl Vector<$real> for $name {
            const LANES: usize = $lanes;

            #[inline(always)]
            fn splat(value: $real) -> Self {
                // SAFETY: the instruction exists wherever this type is used; see the module's comment.
                Self(unsafe { $splat(value) })
            }

            #[inline(always)]
            fn fma(self, a: Self, b: Self) -> Self {
                // SAFETY: as in `splat`.
                Self(unsafe { $fma(self.0, a.0, b.0) })
            }

            #[inline(always)]
            fn add(self, other: Self) -> Self {
                // SAFETY: as in `splat`.
                Self(unsafe { $add(self.0, other.0) })
            }

            #[inline(always)]
            fn mul(self, other: Self) -> Self {
                // SAFETY: as in `splat`.
                Self(unsafe { $mul(self.0, other.0) })
            }

            #[inline(always)]
            unsafe fn load<U: Number>(from: *const U) -> Self {
                let mut own = [0.0; $lanes];
                // SAFETY: the caller's promise, and as in `splat`.
                unsafe {
                    for (own, other) in own.iter_mut().zip(from.cast::<[U; $lanes]>().read()) {
                        *own = other.cast::<$real>();
                    }
                    Self($load(if size_of::<U>() == size_of::<$real>() { from.cast() } else { own.as_ptr() }))
                }
            }

            #[inline(always)]
            unsafe fn store<U: Number>(self, to: *mut U) {
                let mut own = [0.0; $lanes];
                // SAFETY: the caller's promise, and as in `splat`.
                unsafe {
                    if size_of::<U>() == size_of::<$real>() {
                        return $store(to.cast(), self.0);
                    }
                    $store(own.as_mut_ptr(), self.0);
                    for (lane, own) in own.into_iter().enumerate() {
                        to.add(lane).write(Number::cast::<U>(own));
                    }
                }
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Number, Registers, Scalar, Vector};

    /// # Safety
    /// Two numbers must be there to read.
    #[inline(always)]
    unsafe fn load_pair(from: *const f32) -> __m128 {
        // SAFETY: the caller's promise.
        unsafe { _mm_castsi128_ps(_mm_loadu_si64(from.cast())) }
    }

    /// # Safety
    /// There must be room for two numbers.
    #[inline(always)]
    unsafe fn store_pair(to: *mut f32, pair: __m128) {
        // SAFETY: the caller's promise.
        unsafe { _mm_storeu_si64(to.cast(), _mm_castps_si128(pair)) }
    }

    register!(F32x16(__m512): [f32; 16], _mm512_set1_ps _mm512_fmadd_ps _mm512_add_ps _mm512_mul_ps, _mm512_loadu_ps, _mm512_storeu_ps);
    register!(F32x8(__m256): [f32; 8], _mm256_set1_ps _mm256_fmadd_ps _mm256_add_ps _mm256_mul_ps, _mm256_loadu_ps, _mm256_storeu_ps);
    register!(F32x4(__m128): [f32; 4], _mm_set1_ps _mm_fmadd_ps _mm_add_ps _mm_mul_ps, _mm_loadu_ps, _mm_storeu_ps);
    register!(F32x2(__m128): [f32; 2], _mm_set1_ps _mm_fmadd_ps _mm_add_ps _mm_mul_ps, load_pair, store_pair);
    register!(F64x8(__m512d): [f64; 8], _mm512_set1_pd _mm512_fmadd_pd _mm512_add_pd _mm512_mul_pd, _mm512_loadu_pd, _mm512_storeu_pd);
    register!(F64x4(__m256d): [f64; 4], _mm256_set1_pd _mm256_fmadd_pd _mm256_add_pd _mm256_mul_pd, _mm256_loadu_pd, _mm256_storeu_pd);
    register!(F64x2(__m128d): [f64; 2], _mm_set1_pd _mm_fmadd_pd _mm_add_pd _mm_mul_pd, _mm_loadu_pd, _mm_storeu_pd);

    impl Registers for f32 {
        type Bits512 = F32x16;
        type Bits256 = F32x8;
        type Bits128 = F32x4;
        type Bits64 = F32x2;
    }

    impl Registers for f64 {
        type Bits512 = F64x8;
        type Bits256 = F64x4;
        type Bits128 = F64x2;
        type Bits64 = Scalar<f64, true>;
    }
}

#[cfg(target_arch = "aarch64")]
mod neon {
    use std::arch::aarch64::*;

    use super::{Number, Registers, Scalar, Vector};

    /// NEON takes the addend first.
    macro_rules! addend_last {
        ($($name:ident($raw:ty) = $instruction:ident),*) => {$(
            /// # Safety
            /// Every ARM processor of 64 bits has the instruction.
            #[inline(always)]
            unsafe fn $name(a: $raw, b: $raw, addend: $raw) -> $raw {
                // SAFETY: see above.
                unsafe { $instruction(addend, a, b) }
            }
        )*};
    }
    addend_last!(
        fma_f32x4(float32x4_t) = vfmaq_f32,
        fma_f32x2(float32x2_t) = vfma_f32,
        fma_f64x2(float64x2_t) = vfmaq_f64
    );

    register!(F32x4(float32x4_t): [f32; 4], vdupq_n_f32 fma_f32x4 vaddq_f32 vmulq_f32, vld1q_f32, vst1q_f32);
    register!(F32x2(float32x2_t): [f32; 2], vdup_n_f32 fma_f32x2 vadd_f32 vmul_f32, vld1_f32, vst1_f32);
    register!(F64x2(float64x2_t): [f64; 2], vdupq_n_f64 fma_f64x2 vaddq_f64 vmulq_f64, vld1q_f64, vst1q_f64);

    impl Registers for f32 {
        type Bits128 = F32x4;
        type Bits64 = F32x2;
    }

    impl Registers for f64 {
        type Bits128 = F64x2;
        type Bits64 = Scalar<f64, true>;
    }
}
