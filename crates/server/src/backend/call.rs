//! One request and its answer: [`Call::send`] up to the answer's head, and [`Call::finish`] from there.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use futures_util::FutureExt;
use http::{HeaderValue, Method, StatusCode, Version};
use pingora::http::{RequestHeader, ResponseHeader};
use pingora::protocols::http::v1::client::HttpSession as Parser;
use pingora::protocols::http::{HttpTask, ServerSession};
use tokio::io::WriteHalf;
use tokio::time::Sleep;

use super::answer;
use super::connection::Connection;
use super::fault::Fault;
use super::framing::Framing;
use super::pool::{Caller, ConnectionPool};
use super::reuse::{Terms, is_challenge, may_hide_request};
use super::upload::{CLIENT_TIMEOUT, Upload};
use super::upstream::{Address, Upstream};
use crate::plain_stream::Duplex;

/// A request whose answer has begun.
pub struct Call<'a> {
    pool: &'a ConnectionPool,
    transfer: Transfer,
    /// Until when the connection may be used again, and by whom if not by all.
    reuse: Option<(Instant, Option<Caller<'a>>)>,
    has_body: bool,
    /// Whether the backend wants the rest of a request that it has answered early.
    wants_rest: bool,
}

/// Both directions of one connection.
struct Transfer {
    address: Arc<Address>,
    answers: Parser,
    requests: WriteHalf<Box<dyn Duplex>>,
    timer: Pin<Box<Sleep>>,
    upload: Upload,
}

impl<'a> Call<'a> {
    /// `write_head` gives the request's line and the headers that [`Framing`] does not cover. It is
    /// told the `Host` to send, if the address has its own.
    pub async fn send(
        session: &mut ServerSession,
        (pool, upstream): (&'a ConnectionPool, &Upstream),
        caller: Caller<'a>,
        framing: &Framing,
        write_head: impl Fn(&RequestHeader, Option<&HeaderValue>) -> Vec<u8>,
    ) -> Result<(Self, Box<ResponseHeader>), Fault> {
        let mut terms = Terms::new(upstream.reuse, session.req_header(), framing);
        let mut upload = Upload::new(framing.body);
        if terms.depend_on_body() {
            terms.may_hide_request = Box::pin(look_ahead(session, upstream, &mut upload)).await?;
        }
        let mut idle = pool.take_personal(caller, upstream);
        terms.is_personal |= idle.is_some();
        let attempts = upstream.attempts();
        if terms.may_take_shared() {
            idle = attempts.current().and_then(|address| pool.take_shared(address));
        }
        loop {
            let may_resend = idle.is_some()
                && !framing.body.has_bytes()
                && session.req_header().method.is_idempotent();
            let connection = match idle.take() {
                Some(connection) => connection,
                None => Box::pin(attempts.connect(Connection::open)).await?,
            };
            let mut head =
                write_head(session.req_header(), connection.address.origin.host.as_ref());
            framing.end_head(&mut head, terms.closes());
            upload.begin(head);
            let mut transfer = Transfer::new(connection, upload);
            match transfer.answer(session, framing).await {
                Ok((answer, is_last)) => {
                    if is_challenge(&answer) {
                        upstream.has_challenged.store(true, Relaxed);
                    }
                    let limit = terms.idle_limit(&answer);
                    let owner = terms.is_personal.then_some(caller);
                    let reuse = limit.map(|limit| (Instant::now() + limit, owner));
                    let call =
                        Self { pool, transfer, reuse, has_body: !is_last, wants_rest: false };
                    return call.begin_answer(session, framing, answer);
                }
                // The backend closed the connection just as it was taken.
                Err(Fault::Dropped(_)) if may_resend => upload = Upload::new(framing.body),
                Err(fault) => return Err(fault.at(&transfer.address.socket)),
            }
        }
    }

    /// Sends the client the answer, and returns when it or the WebSocket has ended.
    pub async fn finish(
        mut self,
        session: &mut ServerSession,
        answer: Box<ResponseHeader>,
    ) -> Result<(), Fault> {
        let transfer = &mut self.transfer;
        session.write_response_header(answer).await.map_err(Fault::of_client)?;
        while self.has_body {
            let part =
                transfer.next(session).await.map_err(|it| it.at(&transfer.address.socket))?;
            self.has_body = !part.is_end();
            if let HttpTask::Body(Some(bytes), _) | HttpTask::UpgradedBody(Some(bytes), _) = part {
                session
                    .write_response_body(bytes, !self.has_body)
                    .await
                    .map_err(Fault::of_client)?;
            }
        }
        session.finish_body().await.map_err(Fault::of_client)?;
        if self.wants_rest && !transfer.upload.is_complete() {
            Box::pin(transfer.send_rest(session)).await?;
        }
        let Transfer { address, mut answers, requests, timer, upload } = self.transfer;
        answers.respect_keepalive();
        if let Some((until, owner)) = self.reuse.filter(|_| upload.is_complete())
            && let Some(answers) = answers.reuse().await
        {
            self.pool.put(Connection { address, answers, requests, timer }, until, owner);
        }
        Ok(())
    }

    fn begin_answer(
        mut self,
        session: &mut ServerSession,
        framing: &Framing,
        mut answer: Box<ResponseHeader>,
    ) -> Result<(Self, Box<ResponseHeader>), Fault> {
        if answer.status == StatusCode::SWITCHING_PROTOCOLS {
            if !framing.is_websocket || !answer::opens_websocket(&answer) {
                let fault = Fault::backend_down("it switched protocols unasked");
                return Err(fault.at(&self.transfer.address.socket));
            }
            self.transfer.upload.open_websocket();
            session.set_read_timeout(None);
        } else if framing.is_websocket {
            // Whatever followed the handshake was not meant as a request.
            session.set_keepalive(None);
        } else if self.reuse.is_some() && is_challenge(&answer) {
            // The handshake goes on only if both connections do.
            session.set_close_on_response_before_downstream_finish(false);
            self.wants_rest = true;
        } else {
            self.wants_rest = answer.status.is_success();
        }
        let client = session.req_header().version;
        answer::fit(&mut answer, !self.has_body, client).map_err(Fault::of_backend)?;
        let has_end = !self.has_body || answer.headers.contains_key(http::header::CONTENT_LENGTH);
        if client < Version::HTTP_11 && !has_end {
            session.set_keepalive(None);
        }
        Ok((self, answer))
    }
}

impl Transfer {
    fn new(Connection { address, answers, requests, timer }: Connection, upload: Upload) -> Self {
        Self { address, answers: Parser::new(answers), requests, timer, upload }
    }

    /// The head of the final answer, and whether that is all of it.
    async fn answer(
        &mut self,
        session: &mut ServerSession,
        framing: &Framing,
    ) -> Result<(Box<ResponseHeader>, bool), Fault> {
        if framing.is_websocket || session.req_header().method == Method::HEAD {
            let request = stand_in(session.req_header(), framing).map_err(Fault::of_client)?;
            Box::pin(self.answers.write_request_header(request))
                .await
                .map_err(Fault::of_backend)?;
        }
        // So that a short body leaves with the head.
        if self.upload.awaits_client()
            && let Some(part) = session.read_request_body().now_or_never()
        {
            self.upload.add(part.map_err(Fault::of_client)?.as_deref())?;
        }
        self.upload.send(&mut self.requests).now_or_never();
        loop {
            let HttpTask::Header(mut answer, is_last) = self.next(session).await? else {
                return Err(Fault::backend_down("the answer has no head"));
            };
            match answer.status.as_u16() {
                101 | 200.. => return Ok((answer, is_last)),
                // The proxy has answered `Expect` itself, and HTTP/1.0 knows no interim answer.
                status if status == 100 || session.req_header().version < Version::HTTP_11 => {}
                _ => {
                    answer::fit(&mut answer, true, Version::HTTP_11).map_err(Fault::of_backend)?;
                    Box::pin(session.write_response_header(answer))
                        .await
                        .map_err(Fault::of_client)?;
                }
            }
        }
    }

    /// The next part of the answer. Meanwhile the request goes on, and any progress restarts the timeout.
    async fn next(&mut self, session: &mut ServerSession) -> Result<HttpTask, Fault> {
        loop {
            let (is_due, awaits_client) = (self.upload.is_due(), self.upload.awaits_client());
            let may_be_quiet = self.upload.is_websocket() && !is_due;
            self.timer.as_mut().reset((Instant::now() + self.address.read_timeout).into());
            let from_client = async {
                match awaits_client {
                    true => session.read_request_body().await,
                    // Fails when the client leaves, so that the backend is released at once.
                    false => session.read_body_or_idle(true).await,
                }
            };
            let from_backend = async {
                tokio::select! {
                    biased;
                    part = self.answers.read_response_task() => part.map_err(Fault::of_backend),
                    () = &mut self.timer, if !may_be_quiet => Err(Fault::timed_out()),
                }
            };
            tokio::select! {
                part = from_backend => return part,
                () = self.upload.send(&mut self.requests), if is_due => {}
                part = from_client, if !is_due => {
                    self.upload.add(part.map_err(Fault::of_client)?.as_deref())?;
                }
            }
        }
    }

    /// After an early answer. It stops where either side does.
    async fn send_rest(&mut self, session: &mut ServerSession) -> Result<(), Fault> {
        while !self.upload.is_complete() && !self.upload.is_broken() {
            let step = async {
                if self.upload.is_due() {
                    self.upload.send(&mut self.requests).await;
                    return Ok(());
                }
                self.upload
                    .add(session.read_request_body().await.map_err(Fault::of_client)?.as_deref())
            };
            match tokio::time::timeout(self.address.read_timeout, step).await {
                Ok(outcome) => outcome?,
                Err(_) => break,
            }
        }
        Ok(())
    }
}

/// Reads the start of the body, and returns whether it could pass for a request.
async fn look_ahead(
    session: &mut ServerSession,
    upstream: &Upstream,
    upload: &mut Upload,
) -> Result<bool, Fault> {
    const MAX_PARTS: usize = 256;
    let mut start = Vec::new();
    for _ in 0..MAX_PARTS {
        // Pingora has no timeout for an HTTP/2 body.
        let part = tokio::time::timeout(CLIENT_TIMEOUT, session.read_request_body()).await;
        let part = part.map_err(|_| Fault::client_is_silent())?.map_err(Fault::of_client)?;
        upload.add(part.as_deref())?;
        start.extend_from_slice(&part.unwrap_or_default());
        let has_challenged = upstream.has_challenged.load(Relaxed);
        if let Some(verdict) = may_hide_request(&start, !upload.awaits_client(), has_challenged) {
            return Ok(verdict);
        }
    }
    Ok(true)
}

/// All that Pingora's parser must know of a request to find the end of its answer.
fn stand_in(request: &RequestHeader, framing: &Framing) -> pingora::Result<Box<RequestHeader>> {
    let mut stand_in = RequestHeader::build_no_case(request.method.clone(), b"/", Some(1))?;
    if framing.is_websocket {
        stand_in.insert_header(http::header::UPGRADE, "websocket")?;
    }
    Ok(Box::new(stand_in))
}
