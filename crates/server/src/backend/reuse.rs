//! The one place that decides which connection a request may take, and whether it may be used again.

use std::time::Duration;

use http::header::{AUTHORIZATION, CONNECTION, TRANSFER_ENCODING, WWW_AUTHENTICATE};
use http::{Method, StatusCode};
use pingora::http::{RequestHeader, ResponseHeader};
use samlward_config::Reuse;

use super::framing::{Framing, is, items, length};

/// Frees a backend's worker in time, and is below what firewalls let a connection idle.
pub const LONGEST_IDLE: Duration = Duration::from_secs(60);
/// Servers refuse a longer request line, and close the connection.
const LONGEST_REQUEST_LINE: usize = 64 * 1024 + 1;
/// What nginx takes for one field. Over HTTP/2, it answers more by ending the whole connection.
const LARGEST_SHARED_HEAD: usize = 8 * 1024;

/// What one request means for its connection.
pub struct Terms {
    reuse: Reuse,
    /// A body may be left unread, and the answer to a HEAD may have a body after all.
    may_leave_bytes: bool,
    is_websocket: bool,
    /// It has credentials with which a backend trusts the connection from then on.
    signs_connection_in: bool,
    /// Its connection serves this caller alone.
    pub is_personal: bool,
    /// Its body could be read as a request, as far as is known.
    pub may_hide_request: bool,
}

impl Terms {
    pub fn new(reuse: Reuse, request: &RequestHeader, framing: &Framing) -> Self {
        let signs_connection_in = signs_connection_in(request, framing);
        Self {
            reuse,
            may_leave_bytes: framing.body.has_bytes() || request.method == Method::HEAD,
            is_websocket: framing.is_websocket,
            signs_connection_in,
            is_personal: signs_connection_in,
            may_hide_request: framing.body.has_bytes() && reuse != Reuse::Always,
        }
    }

    /// A handshake must go without `close`, and anyone can claim to begin one. So its body is
    /// looked at first.
    pub fn depend_on_body(&self) -> bool {
        self.signs_connection_in && self.may_hide_request
    }

    /// Whether the request is sent with `Connection: close`.
    pub fn closes(&self) -> bool {
        match self.reuse {
            _ if self.signs_connection_in => self.may_hide_request,
            _ if self.is_personal => self.may_leave_bytes,
            Reuse::Safe => self.may_leave_bytes,
            Reuse::Always => false,
            Reuse::Never => true,
        }
    }

    /// One that ends its connection costs a new one anyway, and a new one is never found dead.
    pub fn may_take_shared(&self) -> bool {
        !self.is_personal && !self.closes()
    }

    /// For how long after this answer the connection may be used again, once all has been sent.
    pub fn idle_limit(&self, answer: &ResponseHeader) -> Option<Duration> {
        let ends = self.closes()
            || self.is_websocket
            || items(&answer.headers, CONNECTION).any(|it| is(it, "close"))
            || (self.is_personal && self.may_leave_bytes && !is_challenge(answer))
            || (self.reuse != Reuse::Always && announces_forbidden_body(answer));
        if ends {
            return None;
        }
        // Given up early, so that no request crosses the backend's closing.
        let early = |timeout: Duration| timeout - (timeout / 2).min(Duration::from_secs(1));
        Some(keep_alive_timeout(answer).map_or(LONGEST_IDLE, early).min(LONGEST_IDLE))
    }
}

/// Whether a request can do no harm to others on the same HTTP/2 connection.
pub fn may_share_http2(request: &RequestHeader, framing: &Framing) -> bool {
    let fields = request.headers.iter().flat_map(|(name, value)| [name.as_ref(), value.as_bytes()]);
    let size: usize = fields.chain([request.raw_path()]).flatten().map(|it| most_coded(*it)).sum();
    !signs_connection_in(request, framing) && size < LARGEST_SHARED_HEAD
}

/// The most bytes that HPACK's Huffman code makes of this one (RFC 7541, appendix B).
fn most_coded(byte: u8) -> usize {
    match byte {
        b' ' | b'%' | b'&' | b'*' | b','..=b';' | b'=' | b'A'..=b'Z' | b'_' | b'a'..=b'z' => 1,
        _ => 4,
    }
}

/// Whether a backend may trust the request's whole connection from then on.
fn signs_connection_in(request: &RequestHeader, framing: &Framing) -> bool {
    items(&request.headers, AUTHORIZATION).any(binds_connection) && !framing.covers(&AUTHORIZATION)
}

/// Whether the answer asks for the next step of a handshake on this connection.
pub fn is_challenge(answer: &ResponseHeader) -> bool {
    answer.status == StatusCode::UNAUTHORIZED
        && items(&answer.headers, WWW_AUTHENTICATE).any(binds_connection)
}

/// Whether a server could find a request in a body that begins with `start`. `None`: too early to say.
///
/// A server may stop reading anywhere, so only a body of one short line is clearly harmless. One
/// that has asked for a handshake before must take larger ones, and is judged by the first line.
pub fn may_hide_request(start: &[u8], is_whole: bool, has_challenged: bool) -> Option<bool> {
    let text = &start[start.iter().take_while(|byte| !byte.is_ascii_graphic()).count()..];
    let line = text.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
    let has_more = line.len() < text.trim_ascii_end().len() || start.len() > LONGEST_REQUEST_LINE;
    (is_whole || has_more).then(|| is_like_request_line(line) || (has_more && !has_challenged))
}

/// Some servers need no version, and a bare word would join the next request's method.
fn is_like_request_line(line: &[u8]) -> bool {
    let word = line.split(|byte| !byte.is_ascii_graphic()).next().unwrap_or_default();
    let rest = line[word.len()..].trim_ascii_start();
    word.iter().all(u8::is_ascii_uppercase)
        || rest.starts_with(b"/")
        || line.windows(5).any(|word| is(word, "HTTP/"))
}

fn binds_connection(credentials: &[u8]) -> bool {
    let begins_with =
        |scheme: &str| credentials.get(..scheme.len()).is_some_and(|it| is(it, scheme));
    ["NTLM", "Negotiate", "Nego2", "Kerberos"].into_iter().any(begins_with)
}

/// A backend that gives such an answer a length may well send the bytes too.
fn announces_forbidden_body(answer: &ResponseHeader) -> bool {
    matches!(answer.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
        && (length(&answer.headers).is_some_and(|length| length > 0)
            || answer.headers.contains_key(TRANSFER_ENCODING))
}

fn keep_alive_timeout(answer: &ResponseHeader) -> Option<Duration> {
    items(&answer.headers, "keep-alive").find_map(|item| {
        let (name, seconds) = str::from_utf8(item).ok()?.split_once('=')?;
        let seconds = seconds.trim().trim_matches('"').parse().ok()?;
        name.trim().eq_ignore_ascii_case("timeout").then(|| Duration::from_secs(seconds))
    })
}
