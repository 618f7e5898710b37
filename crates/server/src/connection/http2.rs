//! An HTTP/2 connection. Each of its requests runs in a task of its own, under a deadline of its own.

use std::io::Cursor;
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use bytes::BytesMut;
use pingora::apps::{HttpServerApp, HttpServerOptions, ReusedHttpStream, ServerApp};
use pingora::protocols::http::ServerSession;
use pingora::protocols::http::v2::server::{H2Options, default_h2_options};
use pingora::server::ShutdownWatch;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;

use super::overdue::overdue;
use super::tools::Tools;
use crate::deadline::KEEP_ALIVE;
use crate::downstream::Downstream;
use crate::plain_stream::{self, Duplex};
use crate::proxy;

/// RFC 9113, section 3.4.
const PREFACE: &[u8; 24] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// What a client may send before any of it is read. One stalled upload takes a quarter.
const CONNECTION_WINDOW: u32 = 256 * 1024;
/// h2 charges each unread small frame up to 256 bytes, and ends the connection past its budget.
/// This lets a stream fill its window with gRPC messages of 16 bytes.
const SMALL_FRAME_BUDGET: usize = 1024 * 1024;

static OPTIONS: LazyLock<HttpServerOptions> = LazyLock::new(|| {
    let mut options = HttpServerOptions::default();
    options.h2_idle_timeout = Some(KEEP_ALIVE);
    options
});

struct Connection {
    tools: Arc<Tools>,
    downstream: Arc<Downstream>,
    /// The one request that the connection's own slot covers.
    first_stream: Semaphore,
}

pub async fn serve(tools: &Arc<Tools>, downstream: &Arc<Downstream>, socket: impl Duplex) {
    let (tools, downstream) = (Arc::clone(tools), Arc::clone(downstream));
    let connection = Arc::new(Connection { tools, downstream, first_stream: Semaphore::new(1) });
    connection.process_new(plain_stream::http2(socket), &connection.tools.stopping).await;
}

/// Serves a client that begins with the preface. Any other comes back with what has been read.
pub async fn serve_by_preface(
    tools: &Arc<Tools>,
    downstream: &Arc<Downstream>,
    mut tcp: TcpStream,
) -> Option<(TcpStream, BytesMut)> {
    let mut start = BytesMut::with_capacity(PREFACE.len());
    // A whole HTTP/1 request can be shorter than the preface.
    while start.len() < PREFACE.len() && PREFACE.starts_with(&start) {
        tcp.read_buf(&mut start).await.ok().filter(|length| *length > 0)?;
    }
    if !start.starts_with(PREFACE) {
        return Some((tcp, start));
    }
    let (reader, writer) = tcp.into_split();
    serve(tools, downstream, tokio::io::join(Cursor::new(start).chain(reader), writer)).await;
    None
}

#[async_trait]
impl HttpServerApp for Connection {
    async fn process_new_http(
        self: &Arc<Self>,
        mut session: ServerSession,
        _: &ShutdownWatch,
    ) -> Option<ReusedHttpStream> {
        self.downstream.deadline.serving();
        let shared = &self.tools.shared;
        let first = self.first_stream.try_acquire();
        let extra = first.is_err().then(|| shared.extra_streams.enter());
        let downstream = self.downstream.of_stream(extra);
        let is_sound = tokio::select! {
            biased;
            never = downstream.relay_alarms() => match never {},
            _ = overdue(&self.tools, &downstream) => false,
            is_sound = proxy::serve(shared, &self.tools.pool, &downstream, &mut session) => is_sound,
        };
        if is_sound {
            let _ = session.finish_body().await;
        }
        None
    }

    fn h2_options(&self) -> Option<H2Options> {
        let mut options = default_h2_options();
        // Somewhat above the limit, so that most refusals come from the proxy and can name it.
        let size = self.tools.shared.process.header_size * 2;
        options.max_header_list_size(u32::try_from(size).unwrap_or(u32::MAX));
        // Anyone can fill these, so they are only where calls may stream.
        if self.tools.shared.active.load().takes_http2 {
            options.initial_connection_window_size(CONNECTION_WINDOW);
            options.data_frame_budget(SMALL_FRAME_BUDGET);
        }
        Some(options)
    }

    fn server_options(&self) -> Option<&HttpServerOptions> {
        Some(&OPTIONS)
    }
}
