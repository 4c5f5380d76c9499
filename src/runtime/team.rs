//! The threads of one handle. Between calls they wait in a store that all handles share, and the last handle ends them.

use std::cell::{Cell, RefCell, RefMut};
use std::sync::Mutex;

use super::lock::try_lock_for_a_while;
use super::pool::Pool;

/// The pools that no call is using.
struct Store {
    idle: Vec<Pool>,
    /// The teams that are alive and have had a pool.
    users: usize,
}

static STORE: Mutex<Store> = Mutex::new(Store { idle: Vec::new(), users: 0 });

/// Threads start with the first parallel loop.
pub struct Team {
    size: usize,
    /// From a call's first parallel loop to its end.
    pool: RefCell<Option<Pool>>,
    is_user: Cell<bool>,
}

impl Team {
    pub fn new(size: usize) -> Self {
        Self { size, pool: RefCell::new(None), is_user: Cell::new(false) }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// `None` for a team of one, and while the pool is busy with a loop.
    pub fn pool(&self) -> Option<RefMut<'_, Pool>> {
        let pool = self.pool.try_borrow_mut().ok().filter(|_| self.size > 1)?;
        Some(RefMut::map(pool, |pool| pool.get_or_insert_with(|| self.borrow_pool())))
    }

    fn borrow_pool(&self) -> Pool {
        let idle = try_lock_for_a_while(&STORE).and_then(|mut store| {
            store.users += usize::from(!self.is_user.replace(true));
            store.idle.retain(Pool::is_alive);
            let place = store.idle.iter().position(|pool| pool.size == self.size)?;
            Some(store.idle.swap_remove(place))
        });
        idle.unwrap_or_else(|| Pool::new(self.size))
    }

    /// Call it at the end of each call.
    pub fn return_pool(&mut self) {
        if let Some(pool) = self.pool.get_mut().take().filter(|_| self.is_user.get())
            && let Some(mut store) = try_lock_for_a_while(&STORE)
        {
            store.idle.push(pool);
        }
    }

    /// Call it after a callback. If that has forked, the child must not wait for the parent's workers.
    pub fn forget_dead_pool(&self) {
        if let Ok(mut pool) = self.pool.try_borrow_mut() {
            pool.take_if(|pool| !pool.is_alive());
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        let Some(mut store) = self.is_user.get().then(|| try_lock_for_a_while(&STORE)).flatten() else { return };
        store.users -= 1;
        let kept = store.users.min(store.idle.len());
        let spare = store.idle.split_off(kept);
        drop((store, spare));
    }
}
