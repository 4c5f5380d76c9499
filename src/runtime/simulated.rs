//! Ranks simulated by threads, for tests. Ranks that fall out of step fail instead of hanging.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use super::Ranks;
use super::world::{self, Communicator, Neighbour, Reduction};
use crate::error::Error;

const POLL: Duration = Duration::from_millis(20);
const MOST_POLLS: usize = 3000;

/// The operation that a message belongs to, and its contents.
type Message = (&'static str, Vec<u8>);

/// One rank's channels to and from the others.
struct Simulated {
    rank: usize,
    to: Vec<Sender<Message>>,
    from: Mutex<Vec<Receiver<Message>>>,
    failure: Arc<OnceLock<Error>>,
}

impl Simulated {
    fn send(&self, rank: usize, operation: &'static str, bytes: &[u8]) {
        _ = self.to[rank].send((operation, bytes.to_vec()));
    }

    fn receive(&self, rank: usize, operation: &str) -> Vec<u8> {
        for _ in 0..MOST_POLLS {
            let message = self.from.lock().unwrap_or_else(|poisoned| poisoned.into_inner())[rank].recv_timeout(POLL);
            match (message, self.failure.get()) {
                (Ok((sent, bytes)), _) if sent == operation => return bytes,
                (_, Some(failure)) => world::unwind(failure.clone()),
                (Ok((sent, _)), _) => panic!("rank {} is in {operation}, and rank {rank} in {sent}", self.rank),
                (Err(RecvTimeoutError::Disconnected), _) => break,
                (Err(RecvTimeoutError::Timeout), _) => (),
            }
        }
        panic!("rank {} waits in {operation} for rank {rank}", self.rank)
    }
}

impl Communicator for Simulated {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.to.len()
    }

    fn size_on_machine(&self) -> usize {
        self.size()
    }

    fn reduce(&self, values: &mut [f64], how: Reduction) {
        let (operation, combine): (_, fn(f64, f64) -> f64) = match how {
            Reduction::Sum => ("a sum", |a, b| a + b),
            Reduction::Max => ("a maximum", f64::max),
        };
        let receive = |rank: usize| bytemuck::pod_collect_to_vec::<u8, f64>(&self.receive(rank, operation));
        if self.rank > 0 {
            self.send(0, operation, bytemuck::cast_slice(values));
            return values.copy_from_slice(&receive(0));
        }
        for part in (1..self.size()).map(receive) {
            assert_eq!(part.len(), values.len(), "the ranks differ in the length of {operation}");
            values.iter_mut().zip(part).for_each(|(value, other)| *value = combine(*value, other));
        }
        (1..self.size()).for_each(|rank| self.send(rank, operation, bytemuck::cast_slice(values)));
    }

    fn deliver(&self, outgoing: &[&[u8]]) -> Vec<Vec<u8>> {
        outgoing.iter().enumerate().for_each(|(rank, bytes)| self.send(rank, "a delivery", bytes));
        (0..self.size()).map(|rank| self.receive(rank, "a delivery")).collect()
    }

    fn gather(&self, local: &[u8], _: &[u64]) -> Vec<u8> {
        self.deliver(&vec![local; self.size()]).concat()
    }

    fn exchange(&self, peers: &[Neighbour], row: usize, send: &[u8], receive: &mut [u8], meanwhile: &mut dyn FnMut()) {
        let bytes = |rows: &std::ops::Range<usize>| rows.start * row..rows.end * row;
        peers.iter().for_each(|peer| self.send(peer.rank, "an exchange", &send[bytes(&peer.send)]));
        meanwhile();
        for peer in peers {
            receive[bytes(&peer.receive)].copy_from_slice(&self.receive(peer.rank, "an exchange"));
        }
    }

    fn abandon(&self, error: &Error) {
        self.failure.get_or_init(|| world::abandoned_by(self.rank, error.status().code()));
    }
}

/// What `work` returns on each of `size` ranks.
pub fn on_ranks<T: Send>(size: usize, work: impl Fn(Ranks) -> T + Sync) -> Vec<T> {
    let (failure, mut to) = (Arc::new(OnceLock::new()), vec![Vec::new(); size]);
    let mut inbox = |source: usize| {
        let (sender, receiver) = channel();
        to[source].push(sender);
        receiver
    };
    let from: Vec<Vec<_>> = (0..size).map(|_| (0..size).map(&mut inbox).collect()).collect();
    std::thread::scope(|scope| {
        let start = |(rank, (to, from))| {
            let (world, work) = (Simulated { rank, to, from: Mutex::new(from), failure: failure.clone() }, &work);
            scope.spawn(move || work(Ranks(Some(Arc::new(world)))))
        };
        let threads: Vec<_> = to.into_iter().zip(from).enumerate().map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}
