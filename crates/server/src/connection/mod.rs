//! One connection, in one task. What that task holds between requests is all that an idle one costs.

mod gathered;
mod http1;
mod http2;
mod metered;
mod overdue;
mod stall;
mod tools;

use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use pingora::protocols::Stream;
use samlward_gate::Problem;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tracing::debug;

use self::metered::{Metered, Socket};
use self::overdue::overdue;
pub use self::tools::Tools;
use crate::downstream::{Downstream, ListenerKind};
use crate::plain_stream;

/// Closing with unread data resets the connection, and the client would lose the refusal.
const LINGER: Duration = Duration::from_secs(1);
const LINGER_BYTES: u64 = 2 * 1024 * 1024;

/// The task. An `async fn` would keep its arguments twice, and so take twice the memory: the
/// allocator has no good size for a task between 512 and 1,024 bytes.
pub fn serve(
    tools: Arc<Tools>,
    tcp: TcpStream,
    downstream: Downstream,
    socket: OwnedSemaphorePermit,
) -> impl Future<Output = ()> {
    let downstream = Arc::new(downstream);
    async move {
        count(&tools, &downstream, 1);
        let (give_back, given_back) = oneshot::channel();
        let opening = Box::pin(open_metered(&tools, &downstream, tcp, give_back));
        let problem = tokio::select! {
            biased;
            problem = overdue(&tools, &downstream) => problem,
            _ = http1::serve(&tools, &downstream, opening) => None,
        };
        if let Some(problem) = problem {
            Box::pin(refuse(&downstream, given_back, &problem)).await;
        }
        count(&tools, &downstream, -1);
        drop(socket);
    }
}

fn count(tools: &Tools, downstream: &Downstream, change: i64) {
    if downstream.listener != ListenerKind::Status {
        tools.shared.metrics.connections.add(change);
    }
}

async fn refuse(downstream: &Downstream, mut socket: oneshot::Receiver<Socket>, problem: &Problem) {
    let Ok(socket) = socket.try_recv() else { return };
    debug!(client = %downstream.peer, reason = problem.cause.code(), "{}", problem.message);
    // Without a slot nothing bounds a linger, so there is then only one try at the answer.
    tokio::select! {
        biased;
        () = turn_away(socket, problem) => {}
        () = downstream.slot.displaced() => {}
    }
}

async fn open_metered(
    tools: &Arc<Tools>,
    downstream: &Arc<Downstream>,
    tcp: TcpStream,
    give_back: oneshot::Sender<Socket>,
) -> Option<(Stream, Option<BytesMut>)> {
    let (socket, start) = open(tools, downstream, tcp).await?;
    let limit = tools.shared.process.header_size;
    let metered = Metered::new(socket, Arc::clone(downstream), limit, give_back);
    Some((plain_stream::http1(metered), start))
}

/// Returns the socket of an HTTP/1 client, with what has been read from it. HTTP/2 is served here.
async fn open(
    tools: &Arc<Tools>,
    downstream: &Arc<Downstream>,
    tcp: TcpStream,
) -> Option<(Socket, Option<BytesMut>)> {
    let tcp = tokio::net::TcpStream::from_std(tcp).ok()?;
    let _ = tcp.set_nodelay(true);
    match downstream.listener {
        ListenerKind::Tls => {
            let failed = |error| debug!(client = %downstream.peer, %error, "TLS handshake failed");
            let tls = Box::new(Box::pin(tools.tls.accept(tcp)).await.map_err(failed).ok()?);
            if tls.get_ref().1.alpn_protocol() != Some(b"h2") {
                return Some((tls, None));
            }
            http2::serve(tools, downstream, tls).await;
            None
        }
        ListenerKind::Proxy if tools.shared.active.load().takes_http2 => {
            let (tcp, start) = http2::serve_by_preface(tools, downstream, tcp).await?;
            downstream.deadline.has_read(start.len());
            Some((Box::new(tcp), Some(start)))
        }
        _ => Some((Box::new(tcp), None)),
    }
}

/// Refuses a client whose request was never read, and so has no page.
///
/// The sandbox keeps the app's scripts from the URL, which may hold a handoff's code.
async fn turn_away(mut stream: Socket, problem: &Problem) {
    let body =
        format!("{}: {}\n", problem.cause.code(), problem.detail.as_deref().unwrap_or_default());
    let (status, length) = (problem.cause.status(), body.len());
    let answer = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain\r\nContent-Length: {length}\r\n\
         Content-Security-Policy: sandbox\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n{body}"
    );
    let refuse = async {
        stream.write_all(answer.as_bytes()).await?;
        stream.flush().await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream.take(LINGER_BYTES), &mut tokio::io::sink()).await
    };
    let _ = tokio::time::timeout(LINGER, refuse).await;
}
