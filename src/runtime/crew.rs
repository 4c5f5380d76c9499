//! Worker threads that are led by the caller's thread.
//!
//! Algorithms run on the caller's thread, so callbacks and MPI calls stay there. For a parallel loop the caller posts
//! a job on a board that the workers watch, and takes part itself. That costs about a microsecond and allocates nothing.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;

use super::{host, memory, processors};

/// What a new thread needs: its stack, and what it allocates before it could report a lack of memory.
const THREAD_BYTES: usize = 4 << 20;

/// A waiting thread spins, then yields, and after about a millisecond sleeps.
const SPINS: usize = 300;
const YIELDS: usize = 2000;

/// One parallel loop, whose tasks are taken by whichever thread comes first.
struct Job<'a> {
    task: &'a (dyn Fn(usize) + Sync),
    count: usize,
    next: AtomicUsize,
    failure: Mutex<Option<Box<dyn Any + Send>>>,
}

impl Job<'_> {
    fn work(&self) {
        let tasks = std::iter::repeat_with(|| self.next.fetch_add(1, Relaxed)).take_while(|&i| i < self.count);
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| tasks.for_each(self.task))) {
            self.next.store(self.count, Relaxed);
            *self.failure.lock().unwrap_or_else(PoisonError::into_inner) = Some(payload);
        }
    }
}

/// Where the caller posts a job for the workers.
#[derive(Default)]
struct Board {
    job: AtomicPtr<Job<'static>>,
    postings: AtomicUsize,
    readers: AtomicUsize,
    sleepers: AtomicUsize,
    closed: AtomicBool,
    lock: Mutex<()>,
    wake: Condvar,
}

/// Waits a moment; `round` counts how often the caller has done so already.
pub fn pause(round: usize) {
    if round < SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
}

impl Board {
    fn announce(&self) {
        self.postings.fetch_add(1, SeqCst);
        if self.sleepers.load(SeqCst) > 0 {
            let _held = self.lock.lock();
            self.wake.notify_all();
        }
    }

    fn await_posting(&self, seen: usize) {
        let idle = || self.postings.load(SeqCst) == seen;
        (0..SPINS + YIELDS).take_while(|_| idle()).for_each(pause);
        if idle() {
            self.sleepers.fetch_add(1, SeqCst);
            let held = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
            drop(self.wake.wait_while(held, |()| idle()));
            self.sleepers.fetch_sub(1, SeqCst);
        }
    }

    fn serve(&self) {
        loop {
            let seen = self.postings.load(SeqCst);
            if self.closed.load(SeqCst) {
                return;
            }
            self.readers.fetch_add(1, SeqCst);
            // SAFETY: `lead` keeps the job alive until it has withdrawn it and no reader is left.
            if let Some(job) = unsafe { self.job.load(SeqCst).as_ref() } {
                job.work();
            }
            self.readers.fetch_sub(1, SeqCst);
            self.await_posting(seen);
        }
    }

    fn lead(&self, job: &Job) {
        self.job.store(std::ptr::from_ref(job).cast_mut().cast(), SeqCst);
        self.announce();
        job.work();
        self.job.store(std::ptr::null_mut(), SeqCst);
        (0..).take_while(|_| self.readers.load(SeqCst) > 0).for_each(pause);
    }
}

/// The workers for loops of one size, which counts the caller.
pub struct Crew {
    pub size: usize,
    board: Arc<Board>,
    threads: Vec<JoinHandle<()>>,
    process: u32,
}

impl Crew {
    /// If the system refuses some threads, the others do their work.
    pub fn hire(size: usize) -> Self {
        let mut crew = Self { size, board: Arc::default(), threads: Vec::new(), process: std::process::id() };
        let allowed = Arc::new(processors::of_openmp());
        without_signals(|| {
            while crew.threads.len() + 1 < size && memory::has_room(THREAD_BYTES * (crew.threads.len() + 1)) {
                let (board, allowed) = (crew.board.clone(), allowed.clone());
                let worker = move || {
                    host::adopt_thread();
                    processors::allow(&allowed);
                    board.serve();
                };
                let Ok(thread) = std::thread::Builder::new().name("saddle".into()).spawn(worker) else { break };
                crew.threads.push(thread);
            }
        });
        crew
    }

    /// After `fork` the workers exist only in the parent.
    pub fn is_alive(&self) -> bool {
        self.process == std::process::id()
    }

    pub fn run(&self, count: usize, task: &(dyn Fn(usize) + Sync)) {
        let job = Job { task, count, next: AtomicUsize::new(0), failure: Mutex::new(None) };
        self.board.lead(&job);
        if let Some(payload) = job.failure.into_inner().unwrap_or_else(PoisonError::into_inner) {
            resume_unwind(payload);
        }
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        if !self.is_alive() {
            return std::mem::forget(std::mem::take(&mut self.threads));
        }
        self.board.closed.store(true, SeqCst);
        self.board.announce();
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

/// Threads that `spawn` starts inherit a mask that leaves the host's signals to the host's threads.
fn without_signals(spawn: impl FnOnce()) {
    // SAFETY: the calls only fill these two sets, and this thread's mask is put back.
    unsafe {
        let (mut blocked, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut blocked);
        // A fault belongs to the thread that has made it.
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL] {
            libc::sigdelset(&mut blocked, fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &blocked, &mut before);
        spawn();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
    }
}
