//! Fits the head of a backend's answer to the client's connection.

use http::header::{CONNECTION, CONTENT_LENGTH, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderName, HeaderValue, StatusCode, Version};
use pingora::Result;
use pingora::http::ResponseHeader;

use super::framing::{is, is_hop_by_hop, items, leaves_bytes_alone, length};

/// `is_last`: no body follows.
pub fn fit(answer: &mut ResponseHeader, is_last: bool, client: Version) -> Result<()> {
    answer.set_version(Version::HTTP_11);
    remove_hop_by_hop(answer);
    if answer.status == StatusCode::SWITCHING_PROTOCOLS {
        answer.insert_header("Connection", "Upgrade")?;
        answer.insert_header("Upgrade", "websocket")?;
    }
    if answer.status.is_informational() || answer.status == StatusCode::NO_CONTENT {
        answer.remove_header(&CONTENT_LENGTH);
        answer.remove_header(&TRANSFER_ENCODING);
        return Ok(());
    }
    let headers = &answer.headers;
    if let Some(length) = length(headers) {
        if items(headers, CONTENT_LENGTH).count() > 1 {
            answer.insert_header("Content-Length", length)?;
        }
    } else if client < Version::HTTP_11 {
        answer.remove_header(&TRANSFER_ENCODING);
    } else if !is_last && items(headers, TRANSFER_ENCODING).all(leaves_bytes_alone) {
        // Also for a body that ends with the backend's connection, so that the client's can stay.
        answer.insert_header("Transfer-Encoding", HeaderValue::from_static("chunked"))?;
    }
    Ok(())
}

/// Whether a 101 switches to what was asked for.
pub fn opens_websocket(answer: &ResponseHeader) -> bool {
    items(&answer.headers, UPGRADE).map(|protocol| is(protocol, "websocket")).eq([true])
}

fn remove_hop_by_hop(answer: &mut ResponseHeader) {
    let headers = &answer.headers;
    let named = Vec::from_iter(items(headers, CONNECTION).filter(|it| !is(it, "keep-alive")));
    let is_named = |name: &HeaderName| named.iter().any(|it| is(it, name.as_str()));
    let frames_body = |name: &HeaderName| name == CONTENT_LENGTH || name == TRANSFER_ENCODING;
    let stops = |name: &&HeaderName| !frames_body(name) && (is_hop_by_hop(name) || is_named(name));
    for name in headers.keys().filter(stops).cloned().collect::<Vec<_>>() {
        answer.remove_header(&name);
    }
}
