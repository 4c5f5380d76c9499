//! Vector registers by name. Left to itself, the compiler sometimes splits a row of a panel into odd pieces.
//!
//! A type here may be used only where its instructions exist. [`super::simd::dispatch_lanes`] sees to that: kernels are
//! generic over [`Vector`], and it alone chooses the type.

use std::marker::PhantomData;

use super::Number;
use super::registers::Registers;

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

/// In bytes.
pub const CACHE_LINE: usize = 64;

/// Asks for the cache line at an address, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: likewise.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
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

/// `W` numbers in registers. Each operation is written out for every register, so that none goes through memory.
///
/// If the registers do not divide the row, the last overlaps the one before, and both have the same numbers there.
#[derive(Clone, Copy)]
pub struct Row<T, V, const W: usize>([V; W], PhantomData<T>);

/// Runs `$body` for each register `$k` of the row; the array's other items are never read.
macro_rules! each {
    ($k:ident => $body:expr) => {
        let mut $k = 0;
        while $k < const { W.div_ceil(V::LANES) } {
            $body;
            $k += 1;
        }
    };
}

impl<T: Number, V: Vector<T>, const W: usize> Row<T, V, W> {
    /// Where register `k` starts. It ends within the row.
    #[inline(always)]
    fn start(k: usize) -> usize {
        assert!(W >= V::LANES);
        (k * V::LANES).min(W.saturating_sub(V::LANES))
    }

    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self([V::splat(value); W], PhantomData)
    }

    #[inline(always)]
    pub fn load<U: Number>(from: &[U; W]) -> Self {
        let mut row = Self::splat(T::ZERO);
        // SAFETY: register `k` ends within the `W` numbers.
        each!(k => row.0[k] = unsafe { V::load(from.as_ptr().add(Self::start(k))) });
        row
    }

    #[inline(always)]
    pub fn store<U: Number>(&self, to: &mut [U; W]) {
        // SAFETY: register `k` ends within the `W` numbers.
        each!(k => unsafe { self.0[k].store(to.as_mut_ptr().add(Self::start(k))) });
    }

    /// `self += factor · x`.
    #[inline(always)]
    pub fn add_scaled<U: Number>(&mut self, factor: T, x: &[U; W]) {
        let factor = V::splat(factor);
        // SAFETY: register `k` ends within the `W` numbers.
        each!(k => self.0[k] = factor.fma(unsafe { V::load(x.as_ptr().add(Self::start(k))) }, self.0[k]));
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
