//! A private pool of rayon's, led by the caller's thread. The global pool is the host's, and is never started.
//!
//! Algorithms run on the caller's thread, so callbacks and MPI calls stay there. In a plain loop the caller works beside
//! the pool. It cannot steal, though, so in a tree of tasks it sleeps, and a worker that is otherwise held in reserve takes
//! its place. Either way no more threads run at once than were asked for.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use rayon::{Scope, ThreadBuilder, ThreadPool, ThreadPoolBuilder, Yield};

use super::{host, memory, processors};

/// What a new thread needs: its stack, and what it allocates before it could report a lack of memory.
const THREAD_BYTES: usize = 4 << 20;

/// A waiting thread spins, and then yields. After about a millisecond an idle worker sleeps.
const SPINS: usize = 300;
const YIELDS: usize = 2000;

thread_local! {
    /// This worker is helping the caller with a plain loop.
    static IN_PLAIN_LOOP: Cell<bool> = const { Cell::new(false) };
    static STAYS_AWAKE: Cell<bool> = const { Cell::new(false) };
}

/// Waits a moment; `round` counts how often the caller has done so already.
pub fn pause(round: usize) {
    if round < SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
}

/// Threads for the calls of one handle at a time.
pub struct Pool {
    /// The threads that were asked for.
    pub size: usize,
    /// `None` if the system has refused them. The caller then works alone.
    rayon: Option<ThreadPool>,
    threads: Vec<JoinHandle<()>>,
    /// One worker waits in reserve until this is dropped.
    reserve: Option<mpsc::Sender<()>>,
    is_closed: Arc<AtomicBool>,
    process: u32,
}

impl Pool {
    /// If the system refuses some threads, the others do their work.
    pub fn new(size: usize) -> Self {
        let mut pool = Self {
            size,
            rayon: None,
            threads: Vec::new(),
            reserve: None,
            is_closed: Arc::default(),
            process: std::process::id(),
        };
        // One refused thread fails a whole pool, and those that had started end.
        let mut workers = size;
        while workers > 1 && !pool.start(workers) {
            workers = pool.threads.len().min(workers - 1);
            pool.join_threads();
        }
        pool.hold_one_in_reserve();
        pool
    }

    fn start(&mut self, workers: usize) -> bool {
        let allowed = Arc::new(processors::of_openmp());
        let spawn = |worker: ThreadBuilder| {
            if !memory::has_room(THREAD_BYTES * (self.threads.len() + 1)) {
                return Err(std::io::ErrorKind::OutOfMemory.into());
            }
            let allowed = allowed.clone();
            let thread = std::thread::Builder::new().name("saddle".into()).spawn(move || {
                host::adopt_thread();
                processors::allow(&allowed);
                worker.run();
            })?;
            self.threads.push(thread);
            Ok(())
        };
        let builder = ThreadPoolBuilder::new().num_threads(workers).spawn_handler(spawn);
        self.rayon = without_signals(|| builder.build().ok());
        self.rayon.is_some()
    }

    fn join_threads(&mut self) {
        for thread in self.threads.drain(..) {
            drop(thread.join());
        }
    }

    /// Left idle, that worker would be woken for every loop, and take a core from those that work.
    fn hold_one_in_reserve(&mut self) {
        if let Some(rayon) = &self.rayon {
            let (sender, receiver) = mpsc::channel();
            rayon.spawn(move || _ = receiver.recv());
            self.reserve = Some(sender);
        }
    }

    /// After `fork` the workers exist only in the parent.
    pub fn is_alive(&self) -> bool {
        self.process == std::process::id()
    }

    /// Runs `work` on this thread and on workers, up to `threads` in all.
    pub fn share(&self, threads: usize, work: &(dyn Fn() + Sync)) {
        let Some(rayon) = &self.rayon else { return work() };
        let helpers = threads.min(self.threads.len()) - 1;
        let shared = PlainLoop { work, pending: AtomicUsize::new(0), is_closed: &self.is_closed };
        rayon.in_place_scope(|scope| {
            shared.recruit(scope, helpers);
            work();
            // The scope would put this thread to sleep, and waking takes longer than most loops do.
            (0..).take_while(|_| shared.pending.load(Acquire) > 0).for_each(pause);
        });
    }

    /// Runs `work` on a worker, where [`share_by_stealing`] serves.
    pub fn run_tree(&mut self, work: &mut (dyn FnMut() + Send)) {
        let Some(rayon) = &self.rayon else { return work() };
        self.reserve = None;
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            rayon.in_place_scope(|scope| {
                let (running, finished) = mpsc::channel::<()>();
                scope.spawn(|_| (work(), drop(running)).0);
                // If the caller is a worker of the host's own pool, the scope would have it run the host's jobs meanwhile.
                _ = finished.recv();
            });
        }));
        self.hold_one_in_reserve();
        outcome.unwrap_or_else(|payload| std::panic::resume_unwind(payload));
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let parts = (self.reserve.take(), self.rayon.take());
        if !self.is_alive() {
            return std::mem::forget((parts, std::mem::take(&mut self.threads)));
        }
        self.is_closed.store(true, Relaxed);
        drop(parts);
        self.join_threads();
    }
}

/// What the helpers of the caller's loop share.
struct PlainLoop<'a> {
    work: &'a (dyn Fn() + Sync),
    /// The helpers that have been spawned and are not done.
    pending: AtomicUsize,
    is_closed: &'a Arc<AtomicBool>,
}

impl PlainLoop<'_> {
    /// Spawns one helper, which spawns the others. So a hundred of them start in seven rounds.
    fn recruit<'scope>(&'scope self, scope: &Scope<'scope>, helpers: usize) {
        /// Releases the caller even if the work unwinds.
        struct Leave<'a>(&'a AtomicUsize);
        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                IN_PLAIN_LOOP.set(false);
                self.0.fetch_sub(1, Release);
            }
        }
        if helpers == 0 {
            return;
        }
        self.pending.fetch_add(1, Relaxed);
        scope.spawn(move |scope| {
            let _leave = Leave(&self.pending);
            IN_PLAIN_LOOP.set(true);
            if !STAYS_AWAKE.get() {
                let is_closed = self.is_closed.clone();
                rayon::spawn(move || stay_awake(&is_closed));
            }
            self.recruit(scope, helpers / 2);
            self.recruit(scope, (helpers - 1) / 2);
            (self.work)();
        });
    }
}

/// Looks for work until there has been none for a while. Left to itself, a worker would sleep between the loops of a step.
fn stay_awake(is_closed: &AtomicBool) {
    if STAYS_AWAKE.replace(true) {
        return;
    }
    let mut round = 0;
    while round < SPINS + YIELDS && !is_closed.load(Relaxed) {
        if rayon::yield_now() == Some(Yield::Executed) {
            round = 0;
        } else {
            pause(round);
            round += 1;
        }
    }
    STAYS_AWAKE.set(false);
}

/// The workers of this thread's pool, if it is running a task of a tree.
pub fn threads_of_tree() -> Option<usize> {
    (host::is_worker() && !IN_PLAIN_LOOP.get()).then(rayon::current_num_threads)
}

/// Within a tree: runs `work` on this thread, and offers it to idle ones, up to `threads` in all.
pub fn share_by_stealing(threads: usize, work: &(dyn Fn() + Sync)) {
    if threads <= 1 {
        return work();
    }
    let offered = || {
        // The thief may be waiting for a loop of its own, within a kernel that flushes.
        let _gradual = host::keep_denormals();
        share_by_stealing(threads / 2, work);
    };
    rayon::join(|| share_by_stealing(threads - threads / 2, work), offered);
}

/// Threads that `spawn` starts inherit a mask that leaves the host's signals to the host's threads.
fn without_signals<T>(spawn: impl FnOnce() -> T) -> T {
    // SAFETY: the calls only fill these two sets, and this thread's mask is put back.
    unsafe {
        let mut blocked = std::mem::zeroed();
        let mut before = std::mem::zeroed();
        libc::sigfillset(&mut blocked);
        // A fault belongs to the thread that has made it.
        for fault in [libc::SIGSEGV, libc::SIGBUS, libc::SIGFPE, libc::SIGILL] {
            libc::sigdelset(&mut blocked, fault);
        }
        libc::pthread_sigmask(libc::SIG_BLOCK, &blocked, &mut before);
        let spawned = spawn();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
        spawned
    }
}
