//! One request, from its head to its line in the access log. It goes to the adapter of its listener.

mod body;
mod caching;
mod exchange;
mod forward;
mod forward_auth;
mod forwarded_for;
mod grpc;
mod reply;
mod reverse;
mod status;

use http::Method;
use pingora::ErrorType;
use pingora::protocols::http::ServerSession;
use tracing::{debug, warn};

use self::exchange::Exchange;
use crate::backend::{CLIENT_TIMEOUT, ConnectionPool, Fault};
use crate::deadline::headers_too_large;
use crate::downstream::{Downstream, ListenerKind};
use crate::head;
use crate::shared::Shared;

/// As nginx has it: the client left before there was an answer.
const NO_ANSWER: u16 = 499;

/// Serves the next request, and returns whether it ended soundly. The caller finishes the session.
pub async fn serve(
    shared: &Shared,
    pool: &ConnectionPool,
    downstream: &Downstream,
    session: &mut ServerSession,
) -> bool {
    let refusal = match session.read_request().await {
        Ok(true) if session.req_header().method == Method::CONNECT => Some(405),
        Ok(true) => None,
        Err(error) if *error.etype() == ErrorType::InvalidHTTPHeader => Some(400),
        Ok(false) | Err(_) => return false,
    };
    if let Some(status) = refusal {
        let _ = Box::pin(session.respond_error(status)).await;
        Box::pin(session.shutdown()).await;
        return false;
    }
    session.set_read_timeout(Some(CLIENT_TIMEOUT));
    session.set_write_timeout(Some(CLIENT_TIMEOUT));
    let mut exchange = Exchange::begin(shared, downstream, session.req_header());
    let outcome = answer(pool, session, &mut exchange).await;
    let is_sound = outcome.is_ok();
    if let Err(fault) = outcome {
        Box::pin(report(session, &mut exchange, fault)).await;
    }
    exchange.record(session, reply::final_status(session).map_or(NO_ANSWER, |it| it.as_u16()));
    if !is_sound {
        Box::pin(session.shutdown()).await;
    }
    is_sound
}

async fn answer(
    pool: &ConnectionPool,
    session: &mut ServerSession,
    exchange: &mut Exchange<'_>,
) -> Result<(), Fault> {
    head::take_host_from_target(session.req_header_mut()).map_err(Fault::of_client)?;
    let limit = exchange.shared.process.header_size;
    let reply = match exchange.downstream.listener {
        _ if head::size(session.req_header()) > limit => {
            exchange.refuse(session, &headers_too_large(limit))
        }
        ListenerKind::Proxy | ListenerKind::Tls => {
            return reverse::serve(pool, session, exchange).await;
        }
        ListenerKind::ForwardAuth(gateway) => {
            Box::pin(forward_auth::decide(gateway, session, exchange)).await
        }
        ListenerKind::Status => Box::pin(status::answer(session.req_header(), exchange)).await,
    };
    Box::pin(reply::send(session, exchange, reply)).await
}

async fn report(session: &mut ServerSession, exchange: &mut Exchange<'_>, fault: Fault) {
    let request_id = exchange.id();
    match fault.into_problem() {
        Err(error) => debug!(request_id, error, "the client went away"),
        Ok(problem) if reply::final_status(session).is_some() => {
            warn!(request_id, error = problem.message, "an answer was cut off");
        }
        Ok(problem) => {
            let page = exchange.refuse(session, &problem);
            session.set_keepalive(None);
            let _ = reply::send(session, exchange, page).await;
        }
    }
}
