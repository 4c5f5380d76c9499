//! Chooses the instruction set at run time.
//!
//! Kernels are loops over arrays of a constant length, which the compiler turns into the vectors of whichever
//! instruction set they are inlined into. So a kernel and all that it calls must be `#[inline(always)]`.

use std::sync::atomic::{AtomicU8, Ordering};

pub trait Kernel {
    fn run<const FMA: bool>(self);
}

struct Compiled<K, const FMA: bool>(K);

impl<K: Kernel, const FMA: bool> pulp::WithSimd for Compiled<K, FMA> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        self.0.run::<FMA>();
    }
}

const BASELINE: u8 = 1;
const AVX2: u8 = 2;
const AVX512: u8 = 3;

/// The widest instruction set that `SADDLE_SIMD` allows.
fn ceiling() -> u8 {
    // No lock here: a lock held across `fork` would hang the child.
    static CEILING: AtomicU8 = AtomicU8::new(0);
    if CEILING.load(Ordering::Relaxed) == 0 {
        let level = match std::env::var("SADDLE_SIMD").unwrap_or_default().to_ascii_lowercase().as_str() {
            "baseline" => BASELINE,
            "avx2" => AVX2,
            _ => AVX512,
        };
        CEILING.store(level, Ordering::Relaxed);
    }
    CEILING.load(Ordering::Relaxed)
}

/// Runs `kernel` on this thread with the widest instructions at hand.
#[inline]
pub fn dispatch<K: Kernel>(kernel: K) {
    #[cfg(target_arch = "x86_64")]
    {
        use pulp::x86::{V3, V4};
        if let Some(simd) = V4::try_new().filter(|_| ceiling() >= AVX512) {
            return pulp::Simd::vectorize(simd, Compiled::<K, true>(kernel));
        }
        if let Some(simd) = V3::try_new().filter(|_| ceiling() >= AVX2) {
            return pulp::Simd::vectorize(simd, Compiled::<K, true>(kernel));
        }
    }
    // NEON and its fused multiply-add belong to the baseline of AArch64.
    pulp::Simd::vectorize(pulp::Scalar::new(), Compiled::<K, { cfg!(target_arch = "aarch64") }>(kernel));
}

/// The instruction set that [`dispatch`] uses.
pub fn name() -> &'static str {
    #[cfg(target_arch = "x86_64")]
    if pulp::x86::V4::is_available() && ceiling() >= AVX512 {
        return "AVX-512";
    } else if pulp::x86::V3::is_available() && ceiling() >= AVX2 {
        return "AVX2";
    }
    if cfg!(target_arch = "aarch64") { "NEON" } else { "baseline" }
}
