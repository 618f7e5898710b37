//! Where one message ends and the next begins.

use samlward_tests::Site;

use crate::checks::*;
use crate::wire::{self, Wire, values};

const SMUGGLED: &str = "GET /admin HTTP/1.1\r\nHost: wiki.test\r\nX-Forwarded-User: forged\r\n\r\n";

fn guarded() -> (Site, Wire) {
    let wire = Wire::mirror();
    let rules = "rules: [{path: /open, allow: public}]";
    (site_with(&format!("upstream: '{}', {rules}", wire.on_tcp())), wire)
}

fn post(target: &str, rest: &str) -> String {
    format!("POST {target} HTTP/1.1\r\nHost: wiki.test\r\n{rest}")
}

#[test]
fn conflicting_message_lengths_are_refused() {
    let (site, wire) = guarded();
    for lines in [
        "Content-Length: 0\r\nContent-Length: 70",
        "Content-Length: 0, 70",
        "Content-Length: +5",
        "Content-Length: -1",
        "Content-Length: 0x5",
        "Content-Length: 99999999999999999999999",
        "Content-Length: 5\r\nTransfer-Encoding: identity",
        "Transfer-Encoding: chunked, identity",
        "Transfer-Encoding: chunked\r\nTransfer-Encoding: x",
        "Transfer-Encoding: xchunked",
        "Transfer-Encoding : chunked",
        "Host: other.test",
    ] {
        let mut connection = site.client().raw();
        connection.send(post("/open", &format!("{lines}\r\n\r\n0\r\n\r\n{SMUGGLED}")));
        assert_eq!(connection.reply().map(|it| it.status), Some(400), "{lines}");
        assert!(connection.reply().is_none(), "{lines}");
    }
    assert!(wire.heads().is_empty());
}

#[test]
fn a_coding_that_the_backend_would_not_hear_of_is_refused() {
    let (site, wire) = guarded();
    let request = post("/open", "Transfer-Encoding: gzip, chunked\r\n\r\n1\r\na\r\n0\r\n\r\n");
    assert_refused(&send(&site.client(), request), 400, "bad_request");
    assert!(wire.heads().is_empty());
}

#[test]
fn with_both_lengths_the_backend_gets_one_and_the_connection_ends() {
    let (site, wire) = guarded();
    let mut connection = site.client().raw();
    let lines = "Content-Length: 3\r\nTransfer-Encoding: chunked";
    connection.send(post("/open", &format!("{lines}\r\n\r\n1\r\na\r\n0\r\n\r\n{SMUGGLED}")));
    let seen = connection.reply().unwrap().text();
    assert_eq!(values(&seen, "transfer-encoding"), ["chunked"]);
    assert_eq!(values(&seen, "content-length"), [""; 0]);
    assert!(connection.reply().is_none());
    assert_eq!(wire.heads().len(), 1);
}

#[test]
fn a_repeated_length_reaches_the_backend_once() {
    let (site, _) = guarded();
    for lines in ["Content-Length: 2\r\nContent-Length: 2", "Content-Length: 2, 2"] {
        let seen = send(&site.client(), post("/open", &format!("{lines}\r\n\r\nab"))).text();
        assert_eq!(values(&seen, "content-length"), ["2"], "{seen}");
        assert!(seen.ends_with("\r\n\r\nab"), "{seen}");
    }
}

#[test]
fn naming_the_length_in_connection_does_not_turn_a_body_into_a_request() {
    let (site, wire) = guarded();
    let lines = format!("Connection: Content-Length\r\nContent-Length: {}", SMUGGLED.len());
    let request = post("/open", &format!("{lines}\r\n\r\n{SMUGGLED}"));
    let seen = send(&site.client(), request).text();
    assert_eq!(values(&seen, "transfer-encoding"), ["chunked"]);
    assert!(seen.contains(&format!("\r\n\r\n{:X}\r\nGET /admin", SMUGGLED.len())), "{seen}");
    assert!(wire.heads().iter().all(|head| !head.starts_with(b"GET")));
}

#[test]
fn a_malformed_chunk_ends_the_request() {
    let (site, wire) = guarded();
    for body in ["x\r\n", "-1\r\n", "1\r\nabc\r\n", "fffffffffffffffff1\r\na\r\n"] {
        let mut connection = site.client().raw();
        let rest = format!("Transfer-Encoding: chunked\r\n\r\n{body}0\r\n\r\n{SMUGGLED}");
        connection.send(post("/open", &rest));
        assert_eq!(connection.reply().map(|it| it.status), Some(400), "{body:?}");
        assert!(connection.reply().is_none(), "{body:?}");
    }
    assert!(wire.heads().iter().all(|head| head.starts_with(b"POST /open ")));
}

/// Parsers disagree on where a chunk's extension ends, so none may reach the backend.
#[test]
fn chunks_are_framed_anew_without_their_extensions() {
    let (site, _) = guarded();
    let rest = "Transfer-Encoding: chunked\r\n\r\n01;a\nb\r\nc\r\n0;d=e\r\n\r\n";
    let seen = send(&site.client(), post("/open", rest)).text();
    assert!(seen.ends_with("\r\n\r\n1\r\nc\r\n0\r\n\r\n"), "{seen}");
}

#[test]
fn the_body_of_a_refused_request_is_never_read_as_a_request() {
    let (site, wire) = guarded();
    let inner = SMUGGLED.replace("/admin", "/open");
    let mut connection = site.client().raw();
    connection.send(post("/admin", &format!("Content-Length: {}\r\n\r\n", inner.len())));
    assert_eq!(connection.reply().unwrap().status, 403);
    assert!(connection.send(inner).reply().is_none());
    assert!(wire.heads().is_empty());
}

#[test]
fn a_request_sent_on_the_heels_of_a_granted_one_is_not_granted_with_it() {
    let (site, wire) = guarded();
    let client = site.client();
    for lines in ["", "Connection: Upgrade\r\nUpgrade: websocket\r\n"] {
        let mut connection = client.raw();
        connection.send([&head(&client, "GET", "/open", lines), SMUGGLED.as_bytes()].concat());
        assert_eq!(connection.reply().unwrap().status, 200);
        assert!(connection.reply().is_none_or(|it| it.status == 403));
    }
    assert_eq!(wire.heads().len(), 2);
}

#[test]
fn a_declined_upgrade_opens_no_tunnel() {
    let (site, wire) = guarded();
    let client = site.client();
    let mut connection = client.raw();
    connection.send(head(&client, "GET", "/open", "Connection: Upgrade\r\nUpgrade: websocket\r\n"));
    assert_eq!(connection.reply().unwrap().status, 200);
    assert!(connection.send(SMUGGLED).reply().is_none_or(|it| it.status == 403));
    assert_eq!(wire.heads().len(), 1);
}

#[test]
fn an_upgrade_to_h2c_is_not_passed_on() {
    let (site, _) = guarded();
    let client = site.client();
    let lines =
        "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n";
    let seen = send(&client, head(&client, "GET", "/open", lines)).text();
    assert!(seen.starts_with("GET /open ") && !seen.contains("h2c"), "{seen}");
}

#[test]
fn a_backend_cannot_switch_protocols_unasked() {
    let wire = Wire::new(|_, peer| {
        wire::write(peer, "HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: h2c\r\n\r\n")
    });
    let site = public_site(&wire.on_tcp(), "");
    let client = site.client();
    for lines in ["", "Connection: Upgrade\r\nUpgrade: h2c\r\n"] {
        assert_refused(&send(&client, head(&client, "GET", "/", lines)), 502, "backend_down");
    }
}

#[test]
fn a_101_that_names_no_websocket_opens_no_tunnel() {
    let wire = Wire::new(|_, peer| wire::write(peer, "HTTP/1.1 101 Switching\r\n\r\n"));
    let site = public_site(&wire.on_tcp(), "");
    let (client, lines) = (site.client(), "Connection: Upgrade\r\nUpgrade: websocket\r\n");
    assert_refused(&send(&client, head(&client, "GET", "/", lines)), 502, "backend_down");
}

#[test]
fn bytes_that_follow_a_request_do_not_cost_it_its_answer() {
    let (report, arrived) = std::sync::mpsc::channel();
    let (release, released) = std::sync::mpsc::channel();
    let released = std::sync::Mutex::new(released);
    let wire = Wire::new(move |head, peer| {
        let body = wire::read_body(head, peer)?;
        if head.contains("/slow ") {
            report.send(()).unwrap();
            released.lock().unwrap().recv().unwrap()
        }
        wire::answer(peer, &body)
    });
    let site = public_site(&wire.on_tcp(), "");
    let client = site.client();
    let next = post("/", "Content-Length: 4\r\n\r\nnext");
    let get = "GET /slow HTTP/1.1\r\nHost: wiki.test\r\n\r\n".to_owned();
    for (first, answer) in [(post("/slow", "Content-Length: 3\r\n\r\npay"), "pay"), (get, "")] {
        for (early, late) in [("\r\n", &*next), (&*next, "")] {
            let mut connection = client.raw();
            connection.send(&first);
            arrived.recv_timeout(samlward_tests::PATIENCE).unwrap();
            connection.send(early);
            // The one worker has seen those bytes by the time that it has served another client.
            client.get("/");
            release.send(()).unwrap();
            assert_eq!(
                connection.reply().map(|it| (it.status, it.text())),
                Some((200, answer.into()))
            );
            assert_eq!(connection.send(late).reply().unwrap().text(), "next");
        }
    }
}

#[test]
fn a_websocket_handshake_with_a_body_is_refused() {
    let (site, wire) = guarded();
    let client = site.client();
    for body in ["Content-Length: 1\r\n\r\na", "Transfer-Encoding: chunked\r\n\r\n0\r\n\r\n"] {
        let lines = format!("Connection: Upgrade\r\nUpgrade: websocket\r\n{body}");
        assert_refused(&send(&client, head(&client, "GET", "/open", &lines)), 400, "bad_request");
    }
    assert!(wire.heads().is_empty());
}

#[test]
fn an_answer_loses_what_concerns_the_backends_connection() {
    for lengths in ["Content-Length: 2\r\nContent-Length: 2", "Content-Length: 2, 2"] {
        let wire = Wire::new(move |_, peer| {
            let hop = "Connection: X-Hop, Content-Length\r\nConnection: x-also\r\nX-Hop: 1\r\nX-Also: 1\r\n\
                       Keep-Alive: timeout=9\r\nUpgrade: h2c\r\nProxy-Authenticate: Basic\r\nX-End: 1";
            wire::write(peer, format!("HTTP/1.1 200 OK\r\n{hop}\r\n{lengths}\r\n\r\nok"))
        });
        let site = public_site(&wire.on_tcp(), "");
        let client = site.client();
        let reply = send(&client, head(&client, "GET", "/", ""));
        let mut names: Vec<_> = reply.headers.iter().map(|(name, _)| name.as_str()).collect();
        names.sort_unstable();
        assert_eq!(names, ["connection", "content-length", "date", "x-end"]);
        assert_eq!((reply.header("connection"), &*reply.text()), (Some("keep-alive"), "ok"));
    }
}
