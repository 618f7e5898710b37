//! Who is served once `limits.connections` is reached.
//!
//! Anyone can fill the places, so a client past the limit is not turned away unheard. It waits a
//! moment, and if it shows a live session it takes the place of the oldest stranger.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use samlward_gate::{Cause, Problem};
use tokio::sync::Notify;

/// Past this many, the one that has waited longest goes.
pub const MAX_WAITING: u32 = 512;

pub struct Places {
    pub limit: u32,
    roll: Mutex<Roll>,
}

/// Of one connection, or of one HTTP/2 request. Dropping it gives it up.
pub struct Place {
    places: Arc<Places>,
    entry: Arc<Entry>,
}

/// In order of arrival.
type List = BTreeMap<u64, Arc<Entry>>;

#[derive(Default)]
struct Roll {
    taken: u32,
    arrivals: u64,
    waiting: List,
    strangers: List,
}

struct Entry {
    /// Changes only while the roll is locked.
    standing: Mutex<Standing>,
    lost: Notify,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    Waiting(u64),
    Stranger(u64),
    SignedIn,
    Lost,
}

impl Places {
    pub fn new(limit: u32) -> Arc<Self> {
        Arc::new(Self { limit, roll: Mutex::default() })
    }

    pub fn enter(self: &Arc<Self>) -> Place {
        let entry = Arc::new(Entry { standing: Mutex::new(Standing::Lost), lost: Notify::new() });
        let mut roll = self.roll.lock();
        let is_free = roll.taken < self.limit;
        if !is_free && roll.waiting.len() >= MAX_WAITING as usize {
            roll.turn_out(|roll| &roll.waiting);
        }
        roll.change(&entry, if is_free { Standing::Stranger } else { Standing::Waiting });
        Place { places: Arc::clone(self), entry }
    }
}

impl Place {
    pub fn is_held(&self) -> bool {
        self.standing().is_held()
    }

    /// Ends the wait if it can, and returns whether the place is held.
    pub fn claim(&self, is_signed_in: bool) -> bool {
        let mut roll = self.places.roll.lock();
        if matches!(self.standing(), Standing::Waiting(_))
            && (roll.taken < self.places.limit
                || (is_signed_in && roll.turn_out(|roll| &roll.strangers)))
        {
            roll.change(&self.entry, Standing::held_by(is_signed_in));
        }
        self.is_held()
    }

    /// Notes whom the latest request was from. A run of like requests takes no shared lock.
    pub fn mark(&self, is_signed_in: bool) {
        let differs = |standing: Standing| {
            standing.is_held() && (standing == Standing::SignedIn) != is_signed_in
        };
        if differs(self.standing()) {
            let mut roll = self.places.roll.lock();
            if differs(self.standing()) {
                roll.change(&self.entry, Standing::held_by(is_signed_in));
            }
        }
    }

    /// Returns when the holder must go: it has lost its place, or got none within `patience`.
    pub async fn ends(&self, patience: Duration) {
        if !self.is_held() {
            let _ = tokio::time::timeout(patience, self.displaced()).await;
            if !self.claim(false) {
                return;
            }
        }
        self.displaced().await;
    }

    /// Returns once another has been given this place.
    pub async fn displaced(&self) {
        // Made first, so that it hears of a loss that comes just after the look.
        let lost = self.entry.lost.notified();
        if self.standing() != Standing::Lost {
            lost.await;
        }
    }

    pub fn refusal(&self) -> Box<Problem> {
        Problem::limit(Cause::Busy, "connections", self.places.limit)
    }

    fn standing(&self) -> Standing {
        *self.entry.standing.lock()
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.places.roll.lock().change(&self.entry, |_| Standing::Lost);
    }
}

impl Roll {
    /// Returns whether the list had anyone.
    fn turn_out(&mut self, list: fn(&Self) -> &List) -> bool {
        let Some(oldest) = list(self).values().next().cloned() else { return false };
        self.change(&oldest, |_| Standing::Lost);
        oldest.lost.notify_waiters();
        true
    }

    fn change(&mut self, entry: &Arc<Entry>, to: impl FnOnce(u64) -> Standing) {
        self.arrivals += 1;
        let new = to(self.arrivals);
        let old = std::mem::replace(&mut *entry.standing.lock(), new);
        self.taken = self.taken + u32::from(new.is_held()) - u32::from(old.is_held());
        if let Some((list, number)) = self.list_of(old) {
            list.remove(&number);
        }
        if let Some((list, number)) = self.list_of(new) {
            list.insert(number, Arc::clone(entry));
        }
    }

    fn list_of(&mut self, standing: Standing) -> Option<(&mut List, u64)> {
        match standing {
            Standing::Waiting(number) => Some((&mut self.waiting, number)),
            Standing::Stranger(number) => Some((&mut self.strangers, number)),
            Standing::SignedIn | Standing::Lost => None,
        }
    }
}

impl Standing {
    fn is_held(self) -> bool {
        matches!(self, Self::Stranger(_) | Self::SignedIn)
    }

    fn held_by(is_signed_in: bool) -> impl FnOnce(u64) -> Self {
        move |number| if is_signed_in { Self::SignedIn } else { Self::Stranger(number) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_takes_the_oldest_strangers_place_and_no_other() {
        let places = Places::new(3);
        let [member, older, newer, first, second, third] = [(); 6].map(|()| places.enter());
        member.mark(true);
        assert!(!first.claim(false) && older.is_held());
        assert!(first.claim(true) && !older.is_held() && newer.is_held());
        assert!(!older.claim(true));
        assert!(second.claim(true) && !third.claim(true) && member.is_held());
        member.mark(false);
        assert!(third.claim(true) && !member.is_held());
    }

    #[test]
    fn only_a_held_place_is_freed_by_its_end() {
        let places = Places::new(1);
        let [stranger, member, gives_up, patient] = [(); 4].map(|()| places.enter());
        assert!(member.claim(true));
        drop((stranger, gives_up));
        assert!(!patient.claim(false));
        drop(member);
        assert!(patient.claim(false));
    }

    #[test]
    fn a_crowd_that_waits_pushes_out_its_own_oldest() {
        let places = Places::new(1);
        let crowd: Vec<_> = (0..MAX_WAITING + 2).map(|_| places.enter()).collect();
        assert!(!crowd[1].claim(true) && crowd[0].is_held());
        assert!(crowd[2].claim(true));
    }
}
