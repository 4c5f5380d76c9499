//! Vector registers by name. Left to itself, the compiler sometimes splits a row of a panel into odd pieces.
//!
//! A type here may be used only where its instructions exist. [`super::simd::dispatch_lanes`] sees to that: kernels are
//! generic over [`Vector`], and it alone chooses the type.

use std::marker::PhantomData;

use super::Number;

/// `f32` or `f64`, with the registers that hold it.
pub trait Real: Number + Registers {}

impl<T: Number + Registers> Real for T {}

/// A register of numbers of type `T`.
pub trait Vector<T: Number>: Copy {
    const LANES: usize;
    fn splat(value: T) -> Self;
    /// `self * a + b`.
    fn fma(self, a: Self, b: Self) -> Self;
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// Reads `LANES` numbers of either precision.
    ///
    /// # Safety
    /// They must be there to read.
    unsafe fn load<U: Number>(from: *const U) -> Self;
    /// Writes `LANES` numbers of either precision.
    ///
    /// # Safety
    /// There must be room for them.
    unsafe fn store<U: Number>(self, to: *mut U);

    /// The absolute values. The compiler turns the detour through memory into one instruction.
    #[inline(always)]
    fn magnitudes(self) -> Self {
        let mut lanes = [T::ZERO; 16];
        self.write(&mut lanes);
        for lane in &mut lanes[..Self::LANES] {
            *lane = lane.magnitude();
        }
        Self::read(&lanes)
    }

    /// The first `LANES` numbers of a slice.
    #[inline(always)]
    fn read(from: &[T]) -> Self {
        // SAFETY: the slice has just been cut to that length.
        unsafe { Self::load(from[..Self::LANES].as_ptr()) }
    }

    /// Overwrites the first `LANES` numbers of a slice.
    #[inline(always)]
    fn write(self, to: &mut [T]) {
        // SAFETY: the slice has just been cut to that length.
        unsafe { self.store(to[..Self::LANES].as_mut_ptr()) }
    }
}

/// Asks for the cache line at an address, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// One number, for widths that fill no register and for processors whose vectors the compiler has to find.
#[derive(Clone, Copy)]
pub struct Scalar<T, const FMA: bool>(T);

impl<T: Number, const FMA: bool> Vector<T> for Scalar<T, FMA> {
    const LANES: usize = 1;

    #[inline(always)]
    fn splat(value: T) -> Self {
        Self(value)
    }

    #[inline(always)]
    fn fma(self, a: Self, b: Self) -> Self {
        Self(self.0.fma::<FMA>(a.0, b.0))
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(self.0 * other.0)
    }

    #[inline(always)]
    unsafe fn load<U: Number>(from: *const U) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { from.read() }.cast())
    }

    #[inline(always)]
    unsafe fn store<U: Number>(self, to: *mut U) {
        // SAFETY: the caller's promise.
        unsafe { to.write(self.0.cast()) }
    }
}

/// The registers of 512, 256, 128 and 64 bits that hold a type.
#[cfg(target_arch = "x86_64")]
pub trait Registers: Number {
    type Bits512: Vector<Self>;
    type Bits256: Vector<Self>;
    type Bits128: Vector<Self>;
    type Bits64: Vector<Self>;
}

#[cfg(not(target_arch = "x86_64"))]
pub trait Registers {}

#[cfg(not(target_arch = "x86_64"))]
impl<T> Registers for T {}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Number, Registers, Scalar, Vector};

    /// Defines a register of `$lanes` numbers. Its numbers of the other precision go through an array, which the
    /// compiler turns into one conversion.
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

/// `W` numbers in registers. Each operation is written out for every register, so that none goes through memory.
#[derive(Clone, Copy)]
pub struct Row<T, V, const W: usize>([V; W], PhantomData<T>);

/// Runs `$body` for each register `$k` of the row; the array's other items are never read.
macro_rules! each {
    ($k:ident => $body:expr) => {
        let mut $k = 0;
        while $k < const { W / V::LANES } {
            $body;
            $k += 1;
        }
    };
}

impl<T: Number, V: Vector<T>, const W: usize> Row<T, V, W> {
    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self([V::splat(value); W], PhantomData)
    }

    #[inline(always)]
    pub fn load<U: Number>(from: &[U; W]) -> Self {
        let mut row = Self::splat(T::ZERO);
        // SAFETY: register `k` ends within the `W` numbers.
        each!(k => row.0[k] = unsafe { V::load(from.as_ptr().add(k * V::LANES)) });
        row
    }

    #[inline(always)]
    pub fn store<U: Number>(&self, to: &mut [U; W]) {
        // SAFETY: register `k` ends within the `W` numbers.
        each!(k => unsafe { self.0[k].store(to.as_mut_ptr().add(k * V::LANES)) });
    }

    /// `self += factor · x`.
    #[inline(always)]
    pub fn add_scaled<U: Number>(&mut self, factor: T, x: &[U; W]) {
        let factor = V::splat(factor);
        // SAFETY: register `k` ends within the `W` numbers.
        each!(k => self.0[k] = factor.fma(unsafe { V::load(x.as_ptr().add(k * V::LANES)) }, self.0[k]));
    }

    /// `self += a · b`, lane by lane.
    #[inline(always)]
    pub fn add_product(&mut self, a: &Self, b: &Self) {
        each!(k => self.0[k] = a.0[k].fma(b.0[k], self.0[k]));
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        each!(k => self.0[k] = self.0[k].add(other.0[k]));
    }

    #[inline(always)]
    pub fn magnitudes(mut self) -> Self {
        each!(k => self.0[k] = self.0[k].magnitudes());
        self
    }

    #[inline(always)]
    pub fn multiply(&mut self, other: &Self) {
        each!(k => self.0[k] = self.0[k].mul(other.0[k]));
    }

    #[inline(always)]
    pub fn scale(&mut self, factor: T) {
        let factor = V::splat(factor);
        each!(k => self.0[k] = self.0[k].mul(factor));
    }
}
