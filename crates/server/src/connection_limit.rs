//! Who is served once `limits.connections` is reached.
//!
//! Anyone can fill the slots, so a client past the limit is not turned away unheard. It waits a
//! moment, and if it shows a live session it takes the oldest slot that has shown none.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use samlward_gate::{Cause, Problem};
use tokio::sync::Notify;

/// Past this many, the one that has waited longest goes.
pub const MAX_WAITING: u32 = 512;

pub struct ConnectionLimit {
    pub limit: u32,
    queues: Mutex<Queues>,
}

/// Of one connection, or of one HTTP/2 request. Dropping it frees it.
pub struct Slot {
    of: Arc<ConnectionLimit>,
    arrival: u64,
    standing: Arc<Standing>,
}

struct Standing {
    /// Changes only while the queues are locked.
    state: Mutex<State>,
    /// Rung when the slot is lost, and when the server stops.
    alarm: Arc<Notify>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Waiting,
    Anonymous,
    SignedIn,
    Lost,
}

#[derive(Default)]
struct Queues {
    arrivals: u64,
    /// The slots in each [`State`], by arrival.
    by_state: [BTreeMap<u64, Arc<Standing>>; 4],
}

impl ConnectionLimit {
    pub fn new(limit: u32) -> Arc<Self> {
        Arc::new(Self { limit, queues: Mutex::default() })
    }

    pub fn enter(self: &Arc<Self>) -> Slot {
        let mut queues = self.queues.lock();
        let state = if queues.held() < self.limit { State::Anonymous } else { State::Waiting };
        if state == State::Waiting && queues.count(state) >= MAX_WAITING {
            queues.evict_oldest(state);
        }
        queues.arrivals += 1;
        let slot = Slot {
            of: Arc::clone(self),
            arrival: queues.arrivals,
            standing: Arc::new(Standing { state: Mutex::new(state), alarm: Arc::default() }),
        };
        queues.by_state[state as usize].insert(slot.arrival, Arc::clone(&slot.standing));
        slot
    }

    pub fn ring_all(&self) {
        let queues = self.queues.lock();
        queues.by_state.iter().flat_map(BTreeMap::values).for_each(|it| it.alarm.notify_waiters());
    }
}

impl Slot {
    pub fn is_held(&self) -> bool {
        matches!(self.state(), State::Anonymous | State::SignedIn)
    }

    /// Ends the wait if it can, and returns whether the slot is held.
    pub fn claim(&self, is_signed_in: bool) -> bool {
        let mut queues = self.of.queues.lock();
        if self.state() == State::Waiting
            && (queues.held() < self.of.limit
                || (is_signed_in && queues.evict_oldest(State::Anonymous)))
        {
            let held = if is_signed_in { State::SignedIn } else { State::Anonymous };
            queues.shift(self.arrival, State::Waiting, held);
        }
        self.is_held()
    }

    /// Notes whom the latest request was from. A run of like requests takes no shared lock.
    pub fn mark(&self, is_signed_in: bool) {
        let (from, to) = match is_signed_in {
            true => (State::Anonymous, State::SignedIn),
            false => (State::SignedIn, State::Anonymous),
        };
        if self.state() == from {
            self.of.queues.lock().shift(self.arrival, from, to);
        }
    }

    pub fn is_lost(&self) -> bool {
        self.state() == State::Lost
    }

    pub fn alarm(&self) -> &Arc<Notify> {
        &self.standing.alarm
    }

    /// Returns once another has been given this slot.
    pub async fn displaced(&self) {
        loop {
            // Made first, so that the news cannot be missed.
            let alarm = self.alarm().notified();
            if self.is_lost() {
                return;
            }
            alarm.await;
        }
    }

    pub fn refusal(&self) -> Box<Problem> {
        Problem::limit(Cause::Busy, "connections", self.of.limit)
    }

    fn state(&self) -> State {
        *self.standing.state.lock()
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut queues = self.of.queues.lock();
        queues.by_state[self.state() as usize].remove(&self.arrival);
    }
}

impl Queues {
    fn count(&self, state: State) -> u32 {
        self.by_state[state as usize].len() as u32
    }

    fn held(&self) -> u32 {
        self.count(State::Anonymous) + self.count(State::SignedIn)
    }

    /// Returns whether there was one.
    fn evict_oldest(&mut self, state: State) -> bool {
        let oldest = self.by_state[state as usize].keys().next().copied();
        oldest.map(|arrival| self.shift(arrival, state, State::Lost)).is_some()
    }

    fn shift(&mut self, arrival: u64, from: State, to: State) {
        if let Some(standing) = self.by_state[from as usize].remove(&arrival) {
            *standing.state.lock() = to;
            if to == State::Lost {
                standing.alarm.notify_waiters();
            }
            self.by_state[to as usize].insert(arrival, standing);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_takes_the_oldest_anonymous_slot_and_no_other() {
        let limit = ConnectionLimit::new(3);
        let [member, older, newer, first, second, third] = [(); 6].map(|()| limit.enter());
        member.mark(true);
        assert!(!first.claim(false) && older.is_held());
        assert!(first.claim(true) && !older.is_held() && newer.is_held());
        assert!(!older.claim(true));
        assert!(second.claim(true) && !third.claim(true) && member.is_held());
        member.mark(false);
        assert!(third.claim(true) && !member.is_held());
    }

    #[test]
    fn only_a_held_slot_is_freed_by_its_end() {
        let limit = ConnectionLimit::new(1);
        let [anonymous, member, gives_up, patient] = [(); 4].map(|()| limit.enter());
        assert!(member.claim(true));
        drop((anonymous, gives_up));
        assert!(!patient.claim(false));
        drop(member);
        assert!(patient.claim(false));
    }

    #[test]
    fn a_crowd_that_waits_pushes_out_its_own_oldest() {
        let limit = ConnectionLimit::new(1);
        let crowd: Vec<_> = (0..MAX_WAITING + 2).map(|_| limit.enter()).collect();
        assert!(!crowd[1].claim(true) && crowd[0].is_held());
        assert!(crowd[2].claim(true));
    }
}
