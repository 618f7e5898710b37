//! What a connection is doing, and when it has done so for too long.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use samlward_config::Process;
use samlward_gate::{Cause, Problem};
use tokio::sync::Notify;

use crate::open_exchange::OpenExchange;

/// Above the 60 seconds for which many load balancers reuse a connection.
pub const KEEP_ALIVE: Duration = Duration::from_secs(75);
/// A request changes the phase without a word, so that it costs no wake-up.
const LOOK_EVERY: Duration = Duration::from_secs(2);
/// While stopping: a connection that has been quiet this long has no request on its way.
const QUIET: Duration = Duration::from_millis(250);

pub struct Deadline {
    phase: Mutex<Phase>,
    /// Rung when the verdict may have changed before its time.
    pub alarm: Arc<Notify>,
}

pub enum Verdict {
    LookAgainIn(Duration),
    /// It goes on for as long as this is granted.
    Watch(Arc<OpenExchange>),
    /// With what to tell the client, if anything.
    End(Option<Box<Problem>>),
}

#[derive(Clone)]
enum Phase {
    Idle {
        since: Instant,
    },
    /// A new connection begins here, so that the deadline covers its TLS handshake.
    Head {
        since: Instant,
        bytes: usize,
    },
    HeadTooLarge,
    Serving,
    Forwarding(Arc<OpenExchange>),
}

pub fn headers_too_large(limit: usize) -> Box<Problem> {
    Problem::limit(Cause::HeadersTooLarge, "header_size", format!("{limit} bytes"))
}

impl Deadline {
    pub fn new(alarm: Arc<Notify>) -> Self {
        Self { phase: Mutex::new(Phase::Head { since: Instant::now(), bytes: 0 }), alarm }
    }

    pub fn serving(&self) {
        *self.phase.lock() = Phase::Serving;
    }

    pub fn forwarding(&self, exchange: OpenExchange) {
        *self.phase.lock() = Phase::Forwarding(Arc::new(exchange));
    }

    pub fn streaming(&self) {
        if let Phase::Forwarding(exchange) = &*self.phase.lock() {
            exchange.is_stream.store(true, Relaxed);
            self.tell_of(exchange);
        }
    }

    pub fn idle(&self) {
        let idle = Phase::Idle { since: Instant::now() };
        if let Phase::Forwarding(ended) = std::mem::replace(&mut *self.phase.lock(), idle) {
            self.tell_of(&ended);
        }
    }

    fn tell_of(&self, exchange: &OpenExchange) {
        if exchange.is_watched.load(Relaxed) {
            self.alarm.notify_waiters();
        }
    }

    /// The present phase. An exchange in it is watched from now on.
    fn look(&self) -> Phase {
        let phase = self.phase.lock();
        if let Phase::Forwarding(exchange) = &*phase {
            exchange.is_watched.store(true, Relaxed);
        }
        phase.clone()
    }

    /// Whether the client would take bytes that are written now for the answer to its request.
    pub fn awaits_answer(&self) -> bool {
        matches!(*self.phase.lock(), Phase::Head { .. })
    }

    /// Asking for more of a head that has reached the limit shows that it is past it.
    pub fn may_read(&self, header_size: usize) -> bool {
        let mut phase = self.phase.lock();
        if matches!(*phase, Phase::Head { bytes, .. } if bytes >= header_size) {
            *phase = Phase::HeadTooLarge;
            self.alarm.notify_waiters();
        }
        !matches!(*phase, Phase::HeadTooLarge)
    }

    pub fn has_read(&self, length: usize) {
        let mut phase = self.phase.lock();
        match &mut *phase {
            Phase::Idle { .. } => *phase = Phase::Head { since: Instant::now(), bytes: length },
            Phase::Head { bytes, .. } => *bytes += length,
            _ => {}
        }
    }

    pub fn verdict(&self, process: &Process, is_stopping: bool) -> Verdict {
        let timeout = process.header_timeout;
        let patience = |usual: Duration| if is_stopping { QUIET } else { usual };
        let left = match self.look() {
            Phase::Idle { since } => patience(KEEP_ALIVE).checked_sub(since.elapsed()),
            Phase::Head { since, bytes: 0 } => patience(timeout).checked_sub(since.elapsed()),
            Phase::Head { since, .. } => match timeout.checked_sub(since.elapsed()) {
                None => return Verdict::End(Some(too_slow(timeout))),
                left => left,
            },
            Phase::HeadTooLarge => {
                return Verdict::End(Some(headers_too_large(process.header_size)));
            }
            Phase::Forwarding(it) if is_stopping && it.is_stream.load(Relaxed) => {
                it.time_to_finish()
            }
            Phase::Forwarding(exchange) => return Verdict::Watch(exchange),
            Phase::Serving => Some(timeout),
        };
        left.map_or(Verdict::End(None), |left| {
            Verdict::LookAgainIn(left.min(timeout).min(patience(LOOK_EVERY)))
        })
    }
}

fn too_slow(timeout: Duration) -> Box<Problem> {
    Problem::limit(Cause::TooSlow, "header_timeout", format!("{timeout:?}"))
}
