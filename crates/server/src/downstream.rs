//! A client's connection, or one HTTP/2 request on it, as the adapters see it.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use samlward_config::{Gateway, Process};
use samlward_gate::Problem;

use crate::connection_limit::Slot;
use crate::deadline::{Deadline, Verdict};

/// How long a client past the limit has to show a session. A handshake takes more round trips.
const WAIT: Duration = Duration::from_secs(1);
const WAIT_WITH_TLS: Duration = Duration::from_secs(3);

/// Which listener a connection came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListenerKind {
    Proxy,
    Tls,
    ForwardAuth(Gateway),
    Status,
}

pub struct Downstream {
    pub peer: IpAddr,
    /// The same as text, written once for all of the connection's requests.
    pub peer_text: HeaderValue,
    pub listener: ListenerKind,
    pub deadline: Deadline,
    /// Shared with the connection's HTTP/2 requests, and tells it from any other.
    pub connection: Arc<()>,
    /// The connection's. Its HTTP/2 requests can outlive it, and must still count.
    pub slot: Arc<Slot>,
    /// Each HTTP/2 request but one needs a slot of its own too.
    extra_slot: Option<Slot>,
    is_multiplexed: bool,
}

impl Downstream {
    pub fn new(peer: IpAddr, listener: ListenerKind, slot: Slot) -> Self {
        let peer_text = HeaderValue::try_from(peer.to_string());
        Self {
            peer,
            peer_text: peer_text.unwrap_or(HeaderValue::from_static("unknown")),
            listener,
            deadline: Deadline::new(Arc::clone(slot.alarm())),
            connection: Arc::default(),
            slot: Arc::new(slot),
            extra_slot: None,
            is_multiplexed: false,
        }
    }

    /// For one HTTP/2 request of this connection.
    pub fn of_stream(&self, extra_slot: Option<Slot>) -> Self {
        let alarm = extra_slot.as_ref().map(|it| Arc::clone(it.alarm()));
        Self {
            peer_text: self.peer_text.clone(),
            deadline: Deadline::new(alarm.unwrap_or_default()),
            connection: Arc::clone(&self.connection),
            slot: Arc::clone(&self.slot),
            extra_slot,
            is_multiplexed: true,
            ..*self
        }
    }

    pub fn is_within_limit(&self) -> bool {
        self.slots().all(Slot::is_held)
    }

    /// For a request that came past the limit.
    pub fn claim(&self, is_signed_in: bool) -> Result<(), Box<Problem>> {
        self.slots().find(|it| !it.claim(is_signed_in)).map_or(Ok(()), |it| Err(it.refusal()))
    }

    /// An HTTP/2 connection stays a signed-in person's, whose other requests may be under way.
    pub fn mark(&self, is_signed_in: bool) {
        if is_signed_in || !self.is_multiplexed {
            self.slots().for_each(|slot| slot.mark(is_signed_in));
        }
    }

    /// By its slots and its deadline, at this age.
    pub fn verdict(&self, process: &Process, is_stopping: bool, age: Duration) -> Verdict {
        match (self.time_to_get_slots(age), self.deadline.verdict(process, is_stopping)) {
            (Err(refusal), _) => Verdict::End(self.deadline.awaits_answer().then_some(refusal)),
            (Ok(left), Verdict::LookAgainIn(time)) => Verdict::LookAgainIn(time.min(left)),
            (Ok(_), verdict) => verdict,
        }
    }

    /// Has an HTTP/2 request hear what its connection does.
    pub async fn relay_alarms(&self) -> Infallible {
        loop {
            self.slot.alarm().notified().await;
            self.deadline.alarm.notify_waiters();
        }
    }

    /// Fails if it has lost a slot, or got none in time.
    fn time_to_get_slots(&self, age: Duration) -> Result<Duration, Box<Problem>> {
        if self.is_within_limit() {
            return Ok(Duration::MAX);
        }
        let has_handshake = self.listener == ListenerKind::Tls && !self.is_multiplexed;
        let left = if has_handshake { WAIT_WITH_TLS } else { WAIT }.checked_sub(age);
        match left.filter(|_| !self.slots().any(Slot::is_lost)) {
            Some(left) => Ok(left),
            None => self.claim(false).map(|()| Duration::MAX),
        }
    }

    fn slots(&self) -> impl Iterator<Item = &Slot> {
        std::iter::once(&*self.slot).chain(&self.extra_slot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::connection_limit::ConnectionLimit;

    fn connect(limit: &Arc<ConnectionLimit>) -> Downstream {
        Downstream::new([127, 0, 0, 1].into(), ListenerKind::Tls, limit.enter())
    }

    #[tokio::test]
    async fn a_request_that_outlives_its_connection_keeps_the_slot_and_ends_with_it() {
        let limit = ConnectionLimit::new(1);
        let orphan = connect(&limit).of_stream(None);
        let newcomer = limit.enter();
        assert!(!newcomer.claim(false));
        let displace = async { assert!(newcomer.claim(true)) };
        tokio::select! {
            biased;
            never = orphan.relay_alarms() => match never {},
            _ = async { tokio::join!(biased; orphan.deadline.alarm.notified(), displace) } => {}
        }
        assert!(orphan.time_to_get_slots(Duration::ZERO).is_err());
    }

    #[test]
    fn only_an_http_1_connection_goes_back_to_being_anonymous() {
        for is_multiplexed in [true, false] {
            let limit = ConnectionLimit::new(1);
            let connection = connect(&limit);
            let stream = connection.of_stream(None);
            let request = if is_multiplexed { &stream } else { &connection };
            request.mark(true);
            request.mark(false);
            assert_eq!(limit.enter().claim(true), !is_multiplexed);
        }
    }
}
