//! The headers that concern one connection alone. They are read here, and written anew for the next.

use std::io::Write;

use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, Version};
use pingora::protocols::http::ServerSession;

use super::fault::Fault;

const MAX_NAMED: usize = 9;
/// Without the last two, a preflight would reach the backend as an ordinary request from nobody.
const MUST_STAY: [&str; 6] = [
    "host",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "origin",
    "access-control-request-method",
];

/// How a request ends, and whether it asks for a WebSocket.
pub struct Framing {
    pub(super) body: Body,
    /// The only upgrade that is passed on. Any other could be a tunnel for unchecked requests.
    pub is_websocket: bool,
    /// The headers that the client named in `Connection`.
    named: Vec<HeaderName>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Body {
    Absent,
    Length(u64),
    Chunked,
}

impl Framing {
    pub fn of(session: &mut ServerSession) -> Result<Self, Fault> {
        let is_empty = session.is_body_empty();
        let request = session.req_header();
        if request.raw_path().iter().any(|byte| matches!(byte, b' ' | b'\r' | b'\n' | 0)) {
            return Err(Fault::bad_request("the target holds a space or a line break"));
        }
        if !items(&request.headers, TRANSFER_ENCODING).all(leaves_bytes_alone) {
            return Err(Fault::bad_request("the body has a transfer coding other than chunked"));
        }
        let named = named_in_connection(&request.headers)?;
        let length = length(&request.headers).filter(|_| !named.contains(&CONTENT_LENGTH));
        let body = match length {
            Some(length) => Body::Length(length),
            None if is_empty => Body::Absent,
            None => Body::Chunked,
        };
        let is_websocket = request.version == Version::HTTP_11
            && request.headers.get(UPGRADE).is_some_and(|it| is(it.as_bytes(), "websocket"));
        if is_websocket && body.has_bytes() {
            return Err(Fault::bad_request("a WebSocket's handshake has a body"));
        }
        Ok(Self { body, is_websocket, named })
    }

    /// Whether a client's header of this name stops at the proxy.
    pub fn covers(&self, name: &HeaderName) -> bool {
        is_hop_by_hop(name) || name == CONTENT_LENGTH || self.named.contains(name)
    }

    /// Ends a head that has every other line.
    pub(super) fn end_head(&self, head: &mut Vec<u8>, closes: bool) {
        match self.body {
            Body::Absent => {}
            Body::Length(length) => drop(write!(head, "Content-Length: {length}\r\n")),
            Body::Chunked => head.extend_from_slice(b"Transfer-Encoding: chunked\r\n"),
        }
        if self.is_websocket {
            head.extend_from_slice(b"Connection: Upgrade\r\nUpgrade: websocket\r\n");
        } else if closes {
            head.extend_from_slice(b"Connection: close\r\n");
        }
        head.extend_from_slice(b"\r\n");
    }
}

impl Body {
    pub fn has_bytes(self) -> bool {
        !matches!(self, Self::Absent | Self::Length(0))
    }
}

/// RFC 9110, section 7.6.1.
pub(super) fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "http2-settings"
            | "keep-alive"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "proxy-connection"
            | "te"
            | "trailer"
            | "transfer-encoding"
            | "upgrade"
    )
}

/// The items of a list, on however many lines.
pub(super) fn items(
    headers: &HeaderMap,
    name: impl http::header::AsHeaderName,
) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    let items = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    items.map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

/// Pingora has refused lengths that differ, but accepts one that is repeated.
pub(super) fn length(headers: &HeaderMap) -> Option<u64> {
    str::from_utf8(items(headers, CONTENT_LENGTH).next()?).ok()?.parse().ok()
}

pub(super) fn is(item: &[u8], word: &str) -> bool {
    item.eq_ignore_ascii_case(word.as_bytes())
}

pub(super) fn leaves_bytes_alone(coding: &[u8]) -> bool {
    is(coding, "chunked") || is(coding, "identity")
}

fn named_in_connection(headers: &HeaderMap) -> Result<Vec<HeaderName>, Fault> {
    let is_optional = |name: &HeaderName| !MUST_STAY.contains(&name.as_str());
    let items = items(headers, CONNECTION).filter(|item| !is(item, "keep-alive"));
    let names = items.map(|item| HeaderName::from_bytes(item).ok().filter(is_optional));
    let names = names.take(MAX_NAMED + 1).collect::<Option<Vec<_>>>();
    names.filter(|names| names.len() <= MAX_NAMED).ok_or_else(|| {
        Fault::bad_request("Connection names too many headers, or one that must stay")
    })
}
