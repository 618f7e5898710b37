//! One request to a backend that speaks HTTP/2, and its answer. Both may flow at once.

use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use h2::{RecvStream, SendStream};
use http::header::{CONTENT_LENGTH, TE};
use http::{HeaderValue, Method, Request, StatusCode, Version};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::{HttpTask, ServerSession};
use samlward_config::Origin;

use super::answer;
use super::fault::Fault;
use super::framing::{Body, Framing, is, items};
use super::http2_pool::Channel;
use super::pool::ConnectionPool;
use super::reuse::may_share_http2;
use super::upstream::Upstream;

/// The client's timeout is for each write, so none may be much larger than a frame.
const LARGEST_WRITE: usize = 16 * 1024;

/// A request whose answer has begun.
pub struct Http2Call {
    upload: Upload,
    answer: RecvStream,
    channel: Channel,
}

/// The request's body, on its way.
struct Upload {
    stream: SendStream<Bytes>,
    unsent: Bytes,
    awaits_client: bool,
    /// How long both directions may be silent.
    patience: Duration,
}

impl Http2Call {
    /// `message` gives the request with the headers that [`Framing`] does not cover.
    pub async fn send(
        session: &mut ServerSession,
        (pool, upstream): (&ConnectionPool, &Upstream),
        framing: &Framing,
        may_be_quiet: bool,
        message: impl Fn(&RequestHeader, &Origin) -> http::Result<Request<()>>,
    ) -> Result<(Box<Self>, Box<ResponseHeader>), Fault> {
        let (attempts, has_body) = (upstream.attempts(), framing.body.has_bytes());
        let is_shared = may_share_http2(session.req_header(), framing);
        let mut pooled =
            attempts.current().filter(|_| is_shared).and_then(|it| pool.http2.take(it));
        loop {
            let may_resend =
                pooled.is_some() && !has_body && session.req_header().method.is_idempotent();
            let mut channel = match pooled.take() {
                Some(channel) => channel,
                None => {
                    let channel = attempts.connect(Channel::open).await?;
                    is_shared.then(|| pool.http2.add(&channel));
                    channel
                }
            };
            let request = message(session.req_header(), &channel.address.origin);
            let mut request = request
                .map_err(|it| Fault::bad_request(format!("HTTP/2 cannot carry it: {it}")))?;
            frame(&mut request, session.req_header(), framing);
            let patience = if may_be_quiet { Duration::MAX } else { channel.address.read_timeout };
            let outcome = match channel.sender.send_request(request, !has_body) {
                Ok((answer, stream)) => {
                    let mut upload =
                        Upload { stream, unsent: Bytes::new(), awaits_client: has_body, patience };
                    let answer = upload
                        .until(session, answer)
                        .await
                        .map_err(|it| it.at(&channel.address.socket))?;
                    answer.map(|answer| (upload, answer.into_parts()))
                }
                Err(error) => Err(error),
            };
            match outcome {
                Ok((upload, (head, answer))) => {
                    return Ok((
                        Box::new(Self { upload, answer, channel }),
                        fit(head.into(), session)?,
                    ));
                }
                // The backend closed the connection just as it was taken.
                Err(error) if may_resend && (error.is_io() || error.is_go_away()) => {}
                Err(error) => return Err(Fault::of_http2(error).at(&channel.address.socket)),
            }
        }
    }

    /// Sends the client the answer, with its trailers if the client speaks HTTP/2.
    pub async fn finish(
        mut self: Box<Self>,
        session: &mut ServerSession,
        head: Box<ResponseHeader>,
    ) -> Result<(), Fault> {
        // A gRPC call is over with its status.
        let wants_rest = head.status.is_success() && self.upload.patience != Duration::MAX;
        // gRPC tells an answer that is nothing but trailers by its single frame.
        if session.is_http2() && self.answer.is_end_stream() {
            let written = session.response_duplex_vec(vec![HttpTask::Header(head, true)]).await;
            written.map_err(Fault::of_client)?;
        } else {
            session.write_response_header(head).await.map_err(Fault::of_client)?;
            self.relay(session).await.map_err(|it| it.at(&self.channel.address.socket))?;
            session.finish_body().await.map_err(Fault::of_client)?;
        }
        if wants_rest { self.upload.send_rest(session).await } else { Ok(()) }
    }

    async fn relay(&mut self, session: &mut ServerSession) -> Result<(), Fault> {
        while let Some(part) = self.upload.until(session, self.answer.data()).await? {
            let mut backlog = BytesMut::new();
            self.pass_on(session, part.map_err(Fault::of_http2)?, &mut backlog).await?;
            while !backlog.is_empty() {
                let piece = backlog.split_to(backlog.len().min(LARGEST_WRITE)).freeze();
                self.pass_on(session, piece, &mut backlog).await?;
            }
        }
        match self.upload.until(session, self.answer.trailers()).await?.map_err(Fault::of_http2)? {
            Some(trailers) => {
                session.write_response_trailers(trailers).await.map_err(Fault::of_client)
            }
            None => Ok(()),
        }
    }

    /// What comes meanwhile joins the backlog, which the stream's window bounds. Left with h2, many
    /// small frames for a slow client would end the connection that others share.
    async fn pass_on(
        &mut self,
        session: &mut ServerSession,
        bytes: Bytes,
        backlog: &mut BytesMut,
    ) -> Result<(), Fault> {
        let length = bytes.len();
        let mut writing = pin!(session.write_response_body(bytes, false));
        loop {
            tokio::select! {
                biased;
                written = &mut writing => break written.map_err(Fault::of_client)?,
                // An end or an error is given again when the next part is asked for.
                Some(Ok(more)) = self.answer.data() => backlog.extend_from_slice(&more),
            }
        }
        let _ = self.answer.flow_control().release_capacity(length);
        Ok(())
    }
}

impl Upload {
    /// Goes on sending until `event`. Any progress restarts the timeout.
    async fn until<T>(
        &mut self,
        session: &mut ServerSession,
        event: impl Future<Output = T>,
    ) -> Result<T, Fault> {
        let (mut event, patience) = (pin!(event), self.patience);
        loop {
            tokio::select! {
                outcome = &mut event => return Ok(outcome),
                step = tokio::time::timeout(patience, self.step(session)) => step.map_err(|_| Fault::timed_out())??,
            }
        }
    }

    /// After an early answer. It stops where either side does.
    async fn send_rest(&mut self, session: &mut ServerSession) -> Result<(), Fault> {
        let patience = self.patience;
        while self.awaits_client {
            let step = async {
                while !self.unsent.is_empty() {
                    self.send_some().await;
                }
                tokio::select! {
                    biased;
                    _ = poll_fn(|context| self.stream.poll_reset(context)) => None,
                    part = session.read_request_body() => Some(part),
                }
            };
            let Ok(Some(part)) = tokio::time::timeout(patience, step).await else { break };
            self.take(part.map_err(Fault::of_client)?);
        }
        Ok(())
    }

    /// May be cancelled, and then goes on where it was. What a backend no longer takes is thrown away.
    async fn step(&mut self, session: &mut ServerSession) -> Result<(), Fault> {
        if !self.unsent.is_empty() {
            let is_http2 = session.is_http2();
            tokio::select! {
                () = self.send_some() => {}
                Err(error) = session.read_body_or_idle(true), if is_http2 => return Err(Fault::of_client(error)),
            }
        } else if !self.awaits_client {
            // Fails when the client leaves, so that the backend is released at once.
            session.read_body_or_idle(true).await.map_err(Fault::of_client)?;
        } else {
            self.take(session.read_request_body().await.map_err(Fault::of_client)?);
        }
        Ok(())
    }

    /// The client's next part. `None` is the end.
    fn take(&mut self, part: Option<Bytes>) {
        if let Some(part) = part {
            self.unsent = part;
        } else {
            self.awaits_client = false;
            let _ = self.stream.send_data(Bytes::new(), true);
        }
    }

    async fn send_some(&mut self) {
        self.stream.reserve_capacity(self.unsent.len());
        let room = match self.stream.capacity() {
            0 => poll_fn(|context| self.stream.poll_capacity(context)).await.and_then(Result::ok),
            room => Some(room),
        };
        let part = room.map(|room| self.unsent.split_to(room.min(self.unsent.len())));
        if part.is_none_or(|part| self.stream.send_data(part, false).is_err()) {
            self.unsent.clear();
        }
    }
}

fn frame(request: &mut Request<()>, received: &RequestHeader, framing: &Framing) {
    if let Body::Length(length) = framing.body {
        request.headers_mut().insert(CONTENT_LENGTH, length.into());
    }
    if items(&received.headers, TE).any(|it| is(it, "trailers")) {
        request.headers_mut().insert(TE, HeaderValue::from_static("trailers"));
    }
}

fn fit(
    mut head: ResponseHeader,
    session: &mut ServerSession,
) -> Result<Box<ResponseHeader>, Fault> {
    let request = session.req_header();
    let (client, is_last) = (
        request.version,
        request.method == Method::HEAD || head.status == StatusCode::NOT_MODIFIED,
    );
    if head.status.is_informational() {
        return Err(Fault::backend_down("it switched protocols unasked"));
    }
    answer::fit(&mut head, is_last, client).map_err(Fault::of_backend)?;
    if client < Version::HTTP_11 && !is_last && !head.headers.contains_key(CONTENT_LENGTH) {
        session.set_keepalive(None);
    }
    Ok(Box::new(head))
}
