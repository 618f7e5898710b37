//! Gives up on a client that takes none of its answer. Pingora's own timeout leaves heads out.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Sleep, sleep};

/// It has a timer only while a write waits.
#[derive(Default)]
pub struct Stall(Option<Pin<Box<Sleep>>>);

impl Stall {
    /// Turns a write that has waited this long into an error.
    pub fn limit<T>(
        &mut self,
        write: Poll<io::Result<T>>,
        patience: Duration,
        context: &mut Context,
    ) -> Poll<io::Result<T>> {
        if write.is_ready() {
            self.0 = None;
            return write;
        }
        ready!(self.0.get_or_insert_with(|| Box::pin(sleep(patience))).as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_write_that_waits_fails_and_any_progress_starts_the_wait_anew() {
        let (mut stall, short) = (Stall::default(), Duration::from_millis(1));
        let waited = poll_fn(|it| stall.limit::<()>(Poll::Pending, short, it)).await;
        assert_eq!(waited.unwrap_err().kind(), io::ErrorKind::TimedOut);
        poll_fn(|it| stall.limit(Poll::Ready(Ok(())), short, it)).await.unwrap();
        let long = Duration::from_secs(3600);
        assert!(poll_fn(|it| stall.limit::<()>(Poll::Pending, long, it)).now_or_never().is_none());
    }
}
