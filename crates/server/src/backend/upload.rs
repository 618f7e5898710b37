//! The bytes on their way to the backend. Only what is framed here reaches it.

use std::fmt::Write;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::io::{AsyncWrite, AsyncWriteExt};

use super::fault::Fault;
use super::framing::Body;

/// For each read of a client's body, and each write to it.
pub const CLIENT_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Upload {
    unsent: BytesMut,
    awaited: Awaited,
    sending: Sending,
}

/// What the client has yet to send.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Awaited {
    Nothing,
    Bytes(u64),
    Chunks,
    WebSocket,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sending {
    Flushed,
    Due,
    /// The backend stopped reading, though it may have answered first. The rest is thrown away.
    Broken,
}

impl Upload {
    pub fn new(body: Body) -> Self {
        let awaited = match body {
            Body::Absent | Body::Length(0) => Awaited::Nothing,
            Body::Length(length) => Awaited::Bytes(length),
            Body::Chunked => Awaited::Chunks,
        };
        Self { unsent: BytesMut::new(), awaited, sending: Sending::Flushed }
    }

    /// Puts the head in front of what has been read of the body.
    pub fn begin(&mut self, head: Vec<u8>) {
        let body = std::mem::replace(&mut self.unsent, Bytes::from(head).into());
        self.unsent.extend_from_slice(&body);
        self.sending = Sending::Due;
    }

    pub fn open_websocket(&mut self) {
        self.awaited = Awaited::WebSocket;
    }

    /// Takes the client's next part. `None` is the end.
    pub fn add(&mut self, part: Option<&[u8]>) -> Result<(), Fault> {
        match (self.awaited, part) {
            // As a chunk, it would end the body.
            (_, Some([])) => return Ok(()),
            (Awaited::Bytes(left), Some(part)) if part.len() as u64 <= left => {
                self.unsent.extend_from_slice(part);
                self.awaited = match left - part.len() as u64 {
                    0 => Awaited::Nothing,
                    left => Awaited::Bytes(left),
                };
            }
            (Awaited::Chunks, Some(part)) => {
                let _ = write!(self.unsent, "{:X}\r\n", part.len());
                self.unsent.extend_from_slice(part);
                self.unsent.extend_from_slice(b"\r\n");
            }
            (Awaited::Chunks, None) => {
                self.unsent.extend_from_slice(b"0\r\n\r\n");
                self.awaited = Awaited::Nothing;
            }
            (Awaited::WebSocket, Some(part)) => self.unsent.extend_from_slice(part),
            (Awaited::WebSocket, None) => return Err(Fault::ClientLeft("it closed".to_owned())),
            (Awaited::Bytes(_) | Awaited::Nothing, _) => {
                return Err(Fault::bad_request("the body is not as long as it was declared"));
            }
        }
        match self.sending {
            Sending::Broken => self.unsent.clear(),
            _ => self.sending = Sending::Due,
        }
        Ok(())
    }

    /// May be cancelled, and then goes on where it was.
    pub async fn send(&mut self, backend: &mut (impl AsyncWrite + Unpin)) {
        let is_sent =
            backend.write_all_buf(&mut self.unsent).await.is_ok() && backend.flush().await.is_ok();
        self.unsent.clear();
        self.sending = if is_sent { Sending::Flushed } else { Sending::Broken };
    }

    pub fn awaits_client(&self) -> bool {
        self.awaited != Awaited::Nothing
    }

    pub fn is_due(&self) -> bool {
        self.sending == Sending::Due
    }

    pub fn is_websocket(&self) -> bool {
        self.awaited == Awaited::WebSocket
    }

    pub fn is_broken(&self) -> bool {
        self.sending == Sending::Broken
    }

    /// Whether the backend has been sent the whole request.
    pub fn is_complete(&self) -> bool {
        !self.awaits_client() && self.sending == Sending::Flushed
    }
}
