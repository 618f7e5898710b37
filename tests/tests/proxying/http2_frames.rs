//! HTTP/2 on both sides, where each end chooses its frames and when it reads.

use std::future::poll_fn;

use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::server::SendResponse;
use h2::{RecvStream, SendStream};
use http::{Request, Response};
use samlward_tests::PATIENCE;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::checks::*;

const WINDOW: usize = 65_535;

/// A client, and the calls that reach the backend.
struct Ends {
    client: SendRequest<Bytes>,
    calls: UnboundedReceiver<(Request<RecvStream>, SendResponse<Bytes>)>,
}

fn with_ends(test: impl AsyncFnOnce(Ends)) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (site, (arrive, calls)) = (public_site(&url, "protocol: http2"), unbounded_channel());
    runtime.spawn(async move {
        let mut options = h2::server::Builder::new();
        options.data_frame_budget(usize::MAX / 2);
        let socket = listener.accept().await.unwrap().0;
        let mut connection = options.handshake(socket).await.unwrap();
        while let Some(Ok(call)) = connection.accept().await {
            arrive.send(call).unwrap();
        }
    });
    runtime.block_on(async {
        let mut options = h2::client::Builder::new();
        options.data_frame_budget(usize::MAX / 2).initial_connection_window_size(1 << 30);
        let socket = TcpStream::connect(site.proxy.address).await.unwrap();
        let (client, connection) = options.handshake(socket).await.unwrap();
        tokio::spawn(connection);
        let ends = Ends { client, calls };
        tokio::time::timeout(PATIENCE, test(ends)).await.expect("it stalled");
    });
}

impl Ends {
    fn post(&mut self) -> (ResponseFuture, SendStream<Bytes>) {
        let request = Request::post("http://wiki.test/").body(()).unwrap();
        self.client.send_request(request, false).unwrap()
    }

    async fn next_call(&mut self) -> (RecvStream, SendResponse<Bytes>) {
        let (request, answer) = self.calls.recv().await.expect("the connection ended");
        (request.into_body(), answer)
    }
}

/// Each frame is on its way before the next is made.
async fn send_in_frames(stream: &mut SendStream<Bytes>, frames: usize, size: usize) {
    for _ in 0..frames {
        stream.reserve_capacity(size);
        while stream.capacity() < size {
            let room = poll_fn(|it| stream.poll_capacity(it)).await;
            room.and_then(Result::ok).expect("the connection ended");
        }
        stream.send_data(vec![b'x'; size].into(), false).expect("the connection ended");
    }
    stream.send_data(Bytes::new(), true).expect("the connection ended");
}

async fn length_of(mut body: RecvStream) -> usize {
    let mut length = 0;
    while let Some(part) = body.data().await {
        let part = part.expect("the connection ended");
        body.flow_control().release_capacity(part.len()).unwrap();
        length += part.len();
    }
    length
}

#[test]
fn a_burst_of_small_messages_arrives_whole() {
    with_ends(async |mut ends| {
        let (_answer, mut upload) = ends.post();
        send_in_frames(&mut upload, WINDOW / 16, 16).await;
        let (body, _respond) = ends.next_call().await;
        assert_eq!(length_of(body).await, WINDOW / 16 * 16);
    });
}

#[test]
fn a_client_that_reads_no_small_messages_ends_no_shared_connection() {
    const FRAMES: usize = 70_000;
    with_ends(async |mut ends| {
        let (answer, _upload) = ends.post();
        let (_body, mut respond) = ends.next_call().await;
        let mut stream = respond.send_response(Response::new(()), false).unwrap();
        // Fills all that lies between the proxy and the client.
        stream.send_data(vec![b'x'; WINDOW].into(), false).unwrap();
        send_in_frames(&mut stream, FRAMES, 2).await;
        // The proxy has had those frames by the time that it has a later answer.
        let (other, _upload) = ends.post();
        ends.next_call().await.1.send_response(Response::new(()), true).unwrap();
        assert_eq!(other.await.unwrap().status(), 200, "the connection ended");
        assert_eq!(length_of(answer.await.unwrap().into_body()).await, WINDOW + 2 * FRAMES);
    });
}

#[test]
fn an_upload_goes_on_after_an_early_success() {
    with_ends(async |mut ends| {
        let (answer, mut upload) = ends.post();
        let (body, mut respond) = ends.next_call().await;
        let _stream = respond.send_response(Response::new(()), true).unwrap();
        let answer = answer.await.unwrap();
        assert_eq!(answer.status(), 200);
        let (length, ()) = tokio::join!(length_of(body), send_in_frames(&mut upload, 100, 10_000));
        assert_eq!(length, 1_000_000);
    });
}

#[test]
fn an_upload_ends_when_the_backend_has_answered_and_wants_no_more() {
    with_ends(async |mut ends| {
        let (answer, mut upload) = ends.post();
        let (body, mut respond) = ends.next_call().await;
        let mut stream = respond.send_response(Response::new(()), true).unwrap();
        assert_eq!(answer.await.unwrap().status(), 200);
        stream.send_reset(h2::Reason::NO_ERROR);
        drop(body);
        assert!(poll_fn(|it| upload.poll_reset(it)).await.is_ok());
    });
}
