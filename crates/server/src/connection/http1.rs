//! The requests of an HTTP/1 connection, one after another. Between them it holds no buffer.

use std::future::poll_fn;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::BytesMut;
use pingora::protocols::Stream;
use pingora::protocols::http::ServerSession;
use tokio::io::{AsyncRead, ReadBuf};

use super::tools::Tools;
use crate::downstream::Downstream;
use crate::proxy;

const FIRST_READ: usize = 4096;

/// `opening` gives the stream, and what has been read of the first request.
pub async fn serve(
    tools: &Tools,
    downstream: &Downstream,
    opening: impl Future<Output = Option<(Stream, Option<BytesMut>)>>,
) -> Option<()> {
    let (mut stream, mut start) = opening.await?;
    loop {
        let bytes = match start {
            Some(bytes) => bytes,
            None => poll_fn(|context| poll_start(&mut stream, context)).await?,
        };
        let served = Box::pin(serve_one(tools, downstream, stream, bytes)).await;
        downstream.deadline.idle();
        (stream, start) = served?;
    }
}

/// `None` if the client has left.
fn poll_start(stream: &mut Stream, context: &mut Context) -> Poll<Option<BytesMut>> {
    let mut room = [MaybeUninit::uninit(); FIRST_READ];
    let mut buffer = ReadBuf::uninit(&mut room);
    let outcome = ready!(Pin::new(stream).poll_read(context, &mut buffer));
    Poll::Ready((outcome.is_ok() && !buffer.filled().is_empty()).then(|| buffer.filled().into()))
}

/// Returns the connection if it may carry another request, with what has come of that.
async fn serve_one(
    tools: &Tools,
    downstream: &Downstream,
    stream: Stream,
    start: BytesMut,
) -> Option<(Stream, Option<BytesMut>)> {
    let mut session = ServerSession::new_http1(stream);
    // Zero is no timer at all: the deadline sees to a slow head.
    session.set_keepalive(Some(0));
    // Otherwise Pingora takes any byte that follows a request for an error in it.
    session.set_pipelining_enabled(true);
    session.set_pipelined_prefix(start);
    if !proxy::serve(&tools.shared, &tools.pool, downstream, &mut session).await {
        return None;
    }
    Some(session.finish().await.ok()??.into_parts())
}
