//! A rayon pool of our own, led by the caller's thread.
//!
//! Algorithms run on the caller's thread, so callbacks and MPI calls stay there. For a parallel loop the caller posts
//! a job on a board that the pool's workers watch, and takes part itself. That costs about a microsecond and allocates
//! nothing, where a rayon scope entered from outside its pool would allocate and sleep.

use std::any::Any;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;

use super::host;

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

/// Waits for its threads when it is dropped.
struct Joiner(Vec<JoinHandle<()>>);

impl Drop for Joiner {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|thread| drop(thread.join()));
    }
}

/// The worker threads of a team.
struct Crew {
    board: Option<Arc<Board>>,
    pool: rayon::ThreadPool,
    /// Dropped after the pool, which only signals its threads.
    _threads: Joiner,
}

impl Crew {
    fn hire(size: usize) -> Option<Self> {
        let mut threads = Joiner(Vec::new());
        let builder = rayon::ThreadPoolBuilder::new().num_threads(size).spawn_handler(|worker| {
            threads.0.push(std::thread::Builder::new().name("saddle".into()).spawn(|| {
                host::adopt_thread();
                worker.run();
            })?);
            Ok(())
        });
        let pool = builder.build().ok()?;
        Some(Self { board: None, pool, _threads: threads })
    }

    fn board(&mut self) -> &Board {
        self.board.get_or_insert_with(|| {
            let board = Arc::new(Board::default());
            let shared = Arc::clone(&board);
            // The caller takes the place of worker 0.
            self.pool.spawn_broadcast(move |worker| {
                if worker.index() > 0 {
                    shared.serve()
                }
            });
            board
        })
    }

    fn close_board(&mut self) {
        if let Some(board) = self.board.take() {
            board.closed.store(true, SeqCst);
            board.announce();
        }
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.close_board();
    }
}

/// Threads start with the first parallel loop. If the system refuses them, the caller works alone.
pub struct Team {
    size: usize,
    process: u32,
    crew: RefCell<Option<Option<Crew>>>,
}

impl Team {
    pub fn new(size: usize) -> Self {
        Self { size, process: std::process::id(), crew: RefCell::new(None) }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// After `fork` the workers exist only in the parent, so the child must not wait for them.
    pub fn survive_fork(&mut self) {
        if self.process != std::process::id() {
            std::mem::forget(self.crew.take());
            self.process = std::process::id();
        }
    }

    /// The crew, unless the team is of one or is already inside a loop.
    fn idle_crew(&self) -> Option<std::cell::RefMut<'_, Crew>> {
        let slot = self.crew.try_borrow_mut().ok().filter(|_| self.size > 1)?;
        std::cell::RefMut::filter_map(slot, |slot| slot.get_or_insert_with(|| Crew::hire(self.size)).as_mut()).ok()
    }

    pub fn run(&self, count: usize, task: &(dyn Fn(usize) + Sync)) {
        let Some(mut crew) = self.idle_crew() else { return (0..count).for_each(task) };
        let job = Job { task, count, next: AtomicUsize::new(0), failure: Mutex::new(None) };
        crew.board().lead(&job);
        if let Some(payload) = job.failure.into_inner().unwrap_or_else(PoisonError::into_inner) {
            resume_unwind(payload);
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        self.survive_fork();
    }
}
