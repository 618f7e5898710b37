//! The reverse proxy's adapter to the gate.

use http::Version;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use pingora::Result;
use pingora::proxy::Session;
use samlward_gate::{Action, BodyWanted, Cause, Problem, Reply};

use super::body::{self, Room};
use super::exchange::Exchange;
use crate::server::Shared;

/// The answer to send, or `None` once the exchange holds a grant.
pub async fn decide<'a>(
    shared: &'a Shared,
    session: &mut Session,
    exchange: &mut Exchange,
    room: &mut Room<'a>,
) -> Result<Option<Box<Reply>>> {
    declare_body(session)?;
    let decision = exchange.decide(&exchange.request(session.req_header())).await;
    exchange.app = decision.app;
    match decision.action {
        Action::Respond(reply) => Ok(Some(reply)),
        Action::ReadBody(wanted) => {
            Box::pin(resume(shared, session, exchange, wanted, room)).await.map(Some)
        }
        Action::Forward(grant) => {
            exchange.grant = Some(grant);
            if exchange.granted()?.1.upstream.is_none() {
                exchange.grant = None;
                let problem = Problem::new(Cause::NotFound, "the app has no upstream").fix(
                    "have the gateway send only the app's /saml/ paths here, or add an upstream",
                );
                return Ok(Some(Box::new(exchange.refuse(session, &problem))));
            }
            if body::awaits_continue(session) {
                Box::pin(body::ask_to_continue(session)).await?;
            }
            Ok(None)
        }
    }
}

/// The gate sees only headers, and HTTP/2 needs none to send a body.
fn declare_body(session: &mut Session) -> Result<()> {
    let head = session.req_header();
    let is_unannounced =
        head.version == Version::HTTP_2 && !head.headers.contains_key(CONTENT_LENGTH);
    if is_unannounced && !session.is_body_empty() {
        session.req_header_mut().insert_header(TRANSFER_ENCODING, "chunked")?;
    }
    Ok(())
}

async fn resume<'a>(
    shared: &'a Shared,
    session: &mut Session,
    exchange: &Exchange,
    wanted: BodyWanted,
    room: &mut Room<'a>,
) -> Result<Box<Reply>> {
    let body = body::read(shared, session, wanted.limit, room).await?;
    let request = exchange.request(session.req_header());
    Ok(Box::new(exchange.active.gate.resume(wanted, &request, body).await))
}
