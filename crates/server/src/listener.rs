//! Accepts connections, and deals them out to the workers in turn.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use samlward_config::Process;
use tokio::net::TcpSocket;
use tokio::sync::Semaphore;
use tracing::warn;

use crate::connection_limit::{ConnectionLimit, MAX_WAITING};
use crate::downstream::{Downstream, ListenerKind};
use crate::failure::Failure;
use crate::worker::Worker;

const BACKLOG: u32 = 4096;
/// After a failed accept, which most often means that no file descriptor is left.
const PAUSE: Duration = Duration::from_millis(100);

pub struct Listener {
    socket: tokio::net::TcpListener,
    address: SocketAddr,
    kind: ListenerKind,
}

/// What the listeners that share a limit may hold.
#[derive(Clone)]
pub struct Capacity {
    slots: Arc<ConnectionLimit>,
    /// Also counts the connections that wait for a slot, or have lost theirs and are yet to close.
    sockets: Arc<Semaphore>,
}

impl Capacity {
    pub const SPARE_SOCKETS: u32 = 2 * MAX_WAITING;

    pub fn new(limit: u32) -> Self {
        let sockets = Arc::new(Semaphore::new((limit + Self::SPARE_SOCKETS) as usize));
        Self { slots: ConnectionLimit::new(limit), sockets }
    }

    /// Has every connection look again at whether it may go on.
    pub fn ring_all(&self) {
        self.slots.ring_all();
    }

    pub async fn all_closed(&self) {
        let _ = self.sockets.acquire_many(self.slots.limit + Self::SPARE_SOCKETS).await;
    }
}

impl Listener {
    pub fn bind_all(
        process: &Process,
        mut bound: Option<TcpListener>,
    ) -> Result<Vec<Self>, Failure> {
        let wanted = [
            Some((process.listen, ListenerKind::Proxy)),
            process.tls_listen.map(|address| (address, ListenerKind::Tls)),
            process
                .forward_auth
                .map(|(address, gateway)| (address, ListenerKind::ForwardAuth(gateway))),
            process.status_listen.map(|address| (address, ListenerKind::Status)),
        ];
        let listen = |(address, kind)| {
            let socket = match bound.take() {
                Some(socket) => socket.set_nonblocking(true).and_then(|()| socket.try_into()),
                None => bind(address),
            };
            let listener =
                socket.and_then(|socket| Ok(Self { address: socket.local_addr()?, socket, kind }));
            listener
                .map_err(|error| Failure::Failed(format!("cannot listen on {address}: {error}")))
        };
        wanted.into_iter().flatten().map(listen).collect()
    }

    pub fn name(&self) -> &'static str {
        match self.kind {
            ListenerKind::Proxy => "proxy",
            ListenerKind::Tls => "tls",
            ListenerKind::ForwardAuth(_) => "forward_auth",
            ListenerKind::Status => "status",
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn kind(&self) -> ListenerKind {
        self.kind
    }

    /// Until the workers are told to stop. There is at least one.
    pub async fn accept(self, workers: Arc<[Worker]>, capacity: Capacity) {
        let mut was_full = false;
        for worker in workers.iter().cycle() {
            let accepted = tokio::select! {
                // Connections that are already queued are served, not reset.
                biased;
                accepted = self.socket.accept() => accepted,
                () = worker.stopping() => return,
            };
            let (stream, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    warn!(listener = self.name(), %error, "cannot accept a connection");
                    tokio::time::sleep(PAUSE).await;
                    continue;
                }
            };
            let Ok(socket) = Arc::clone(&capacity.sockets).acquire_owned().await else { return };
            let slot = capacity.slots.enter();
            let is_full = !slot.is_held();
            if is_full && !was_full {
                let (listener, limit) = (self.name(), capacity.slots.limit);
                warn!(listener, limit, "past limits.connections: turning clients away");
            }
            was_full = is_full;
            let downstream = Downstream::new(peer.ip().to_canonical(), self.kind, slot);
            worker.serve(stream, downstream, socket);
        }
    }
}

fn bind(address: SocketAddr) -> std::io::Result<tokio::net::TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    // Connections inherit this. Nothing else would end a quiet WebSocket whose client has vanished.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}
