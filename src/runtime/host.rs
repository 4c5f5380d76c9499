//! The border between the host's code and ours: each runs in its own floating-point environment.

use std::cell::Cell;
use std::ffi::c_int;

use super::allocator;

/// Room for the `fenv_t` of any platform.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
struct FloatEnvironment([u8; 128]);

unsafe extern "C" {
    fn fegetenv(saved: *mut FloatEnvironment) -> c_int;
    fn fesetenv(saved: *const FloatEnvironment) -> c_int;
}

impl FloatEnvironment {
    fn current() -> Self {
        let mut saved = Self([0; 128]);
        // SAFETY: `saved` is larger than `fenv_t`.
        unsafe { fegetenv(&mut saved) };
        saved
    }

    fn restore(&self) {
        // SAFETY: `self` was filled by `fegetenv`.
        unsafe { fesetenv(self) };
    }

    /// No traps, rounding to nearest and gradual underflow, which is what Rust code assumes.
    fn reset() {
        #[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
        // SAFETY: this address is `FE_DFL_ENV` in glibc and musl, on these two architectures.
        unsafe {
            fesetenv(std::ptr::without_provenance(usize::MAX));
        }
        #[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
        {
            unsafe extern "C" {
                fn feholdexcept(saved: *mut FloatEnvironment) -> c_int;
            }
            // SAFETY: the argument is larger than `fenv_t`.
            unsafe { feholdexcept(&mut Self([0; 128])) };
        }
    }
}

thread_local! {
    /// The host's environment, while this thread is inside the library.
    static HOST: Cell<Option<FloatEnvironment>> = const { Cell::new(None) };
    static WORKER: Cell<bool> = const { Cell::new(false) };
}

/// Marks one of the library's own threads, for as long as it lives.
pub fn adopt_thread() {
    FloatEnvironment::reset();
    WORKER.set(true);
}

pub fn is_worker() -> bool {
    WORKER.get()
}

/// Whether a panic on this thread will be caught and turned into a status.
pub fn is_protected() -> bool {
    WORKER.get() || HOST.get().is_some()
}

/// Runs a callback in the host's floating-point environment.
pub(super) fn in_host<T>(callback: impl FnOnce() -> T) -> T {
    struct Reenter;
    impl Drop for Reenter {
        fn drop(&mut self) {
            HOST.set(Some(FloatEnvironment::current()));
            FloatEnvironment::reset();
        }
    }
    let _reenter = HOST.take().map(|host| {
        host.restore();
        Reenter
    });
    callback()
}

/// Runs our own code with floating-point traps masked. `work` must not unwind. Calls may nest.
pub(super) fn in_library<T>(work: impl FnOnce() -> T) -> T {
    let outermost = HOST.get().is_none();
    if outermost {
        HOST.set(Some(FloatEnvironment::current()));
        FloatEnvironment::reset();
    }
    let result = std::hint::black_box(work());
    if outermost && let Some(host) = HOST.take() {
        allocator::trim();
        host.restore();
    }
    result
}

/// The bits of MXCSR for "flush to zero" and "denormals are zero".
const FLUSH: u32 = 0x8040;

/// When it is dropped, this thread treats subnormal numbers as it did before.
pub struct Flushing(u32);

/// Makes results zero that would be subnormal. Entries far from a pivot decay until they are, and an operation on those takes a
/// hundred times as long.
pub fn flush_denormals() -> Flushing {
    let before = control_word();
    set_control_word(before | FLUSH);
    Flushing(before)
}

/// Suspends [`flush_denormals`].
pub fn keep_denormals() -> Flushing {
    let before = control_word();
    set_control_word(before & !FLUSH);
    Flushing(before)
}

impl Drop for Flushing {
    fn drop(&mut self) {
        set_control_word(self.0);
    }
}

/// Other processors handle subnormal numbers at full speed, and are left as they are.
#[cfg(not(target_arch = "x86_64"))]
fn control_word() -> u32 {
    0
}

#[cfg(not(target_arch = "x86_64"))]
fn set_control_word(_: u32) {}

#[cfg(target_arch = "x86_64")]
fn control_word() -> u32 {
    let mut word = 0;
    // SAFETY: the instruction only writes `word`.
    unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut word, options(nostack, preserves_flags)) };
    word
}

#[cfg(target_arch = "x86_64")]
fn set_control_word(word: u32) {
    // SAFETY: the word differs from the thread's own only in how subnormal numbers are treated.
    unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const word, options(nostack)) };
}
