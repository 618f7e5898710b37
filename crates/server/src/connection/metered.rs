//! A client's HTTP/1 stream, which tells the deadline when a request's head begins and how it grows.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::oneshot;

use super::gathered::Gathered;
use super::stall::Stall;
use crate::backend::CLIENT_TIMEOUT;
use crate::downstream::Downstream;
use crate::plain_stream::Duplex;

pub type Socket = Box<dyn Duplex>;

pub struct Metered {
    /// Both are present until the drop, which hands the socket back for a last refusal.
    parts: Option<(Socket, oneshot::Sender<Socket>)>,
    unsent: Gathered,
    stall: Stall,
    downstream: Arc<Downstream>,
    header_size: usize,
}

impl Metered {
    pub fn new(
        socket: Socket,
        downstream: Arc<Downstream>,
        header_size: usize,
        give_back: oneshot::Sender<Socket>,
    ) -> Self {
        Self {
            parts: Some((socket, give_back)),
            unsent: Gathered::default(),
            stall: Stall::default(),
            downstream,
            header_size,
        }
    }

    fn split(&mut self) -> io::Result<(Pin<&mut Socket>, &mut Gathered)> {
        let (socket, _) = self.parts.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        Ok((Pin::new(socket), &mut self.unsent))
    }
}

impl Drop for Metered {
    fn drop(&mut self) {
        if let Some((socket, give_back)) = self.parts.take() {
            let _ = give_back.send(socket);
        }
    }
}

impl AsyncRead for Metered {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if !self.downstream.deadline.may_read(self.header_size) {
            // The deadline has been alerted, and ends this task.
            return Poll::Pending;
        }
        let before = buffer.filled().len();
        ready!(self.split()?.0.poll_read(context, buffer))?;
        self.downstream.deadline.has_read(buffer.filled().len() - before);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Metered {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let (socket, unsent) = self.split()?;
        let write = unsent.poll_write(socket, context, slices);
        self.stall.limit(write, CLIENT_TIMEOUT, context)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let (socket, unsent) = self.split()?;
        let flush = unsent.poll_flush(socket, context);
        self.stall.limit(flush, CLIENT_TIMEOUT, context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(context))?;
        let shutdown = self.split()?.0.poll_shutdown(context);
        self.stall.limit(shutdown, CLIENT_TIMEOUT, context)
    }
}
