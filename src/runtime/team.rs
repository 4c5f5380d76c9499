//! The threads of one handle. Between calls they wait in a pool that all handles share, and the last handle ends them.

use std::cell::{Cell, RefCell};
use std::sync::Mutex;

use super::crew::Crew;
pub use super::crew::pause;
use super::lock::try_lock_for_a_while;

/// The crews that no call is using.
struct Pool {
    idle: Vec<Crew>,
    /// The teams that are alive and have had a crew.
    users: usize,
}

static POOL: Mutex<Pool> = Mutex::new(Pool { idle: Vec::new(), users: 0 });

/// Threads start with the first parallel loop.
pub struct Team {
    size: usize,
    /// From a call's first parallel loop to its end.
    crew: RefCell<Option<Crew>>,
    is_user: Cell<bool>,
}

impl Team {
    pub fn new(size: usize) -> Self {
        Self { size, crew: RefCell::new(None), is_user: Cell::new(false) }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// A loop inside a loop is serial.
    pub fn run(&self, count: usize, task: &(dyn Fn(usize) + Sync)) {
        match self.crew.try_borrow_mut() {
            Ok(mut crew) if self.size > 1 => crew.get_or_insert_with(|| self.borrow_crew()).run(count, task),
            _ => (0..count).for_each(task),
        }
    }

    fn borrow_crew(&self) -> Crew {
        let idle = try_lock_for_a_while(&POOL).and_then(|mut pool| {
            pool.users += usize::from(!self.is_user.replace(true));
            pool.idle.retain(Crew::is_alive);
            let place = pool.idle.iter().position(|crew| crew.size == self.size)?;
            Some(pool.idle.swap_remove(place))
        });
        idle.unwrap_or_else(|| Crew::hire(self.size))
    }

    /// Call it at the end of each call.
    pub fn return_crew(&mut self) {
        if let Some(crew) = self.crew.get_mut().take().filter(|_| self.is_user.get())
            && let Some(mut pool) = try_lock_for_a_while(&POOL)
        {
            pool.idle.push(crew);
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        let Some(mut pool) = self.is_user.get().then(|| try_lock_for_a_while(&POOL)).flatten() else { return };
        pool.users -= 1;
        let kept = pool.users.min(pool.idle.len());
        let spare = pool.idle.split_off(kept);
        drop((pool, spare));
    }
}
