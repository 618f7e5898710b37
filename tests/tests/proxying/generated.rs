//! Seeded, generated request heads. A panic in the proxy fails these as it does any test.

use rand::prelude::*;
use samlward_tests::Client;

use crate::checks::*;
use crate::wire::{Wire, values};

const CASES: usize = 1500;
const TARGETS: [&str; 9] = [
    "/open",
    "/open/a%20b;c?d=e#f",
    "/open/../shut",
    "/open/\u{e9}?\u{e9}",
    "/shut",
    "//open",
    "http://wiki.test/open",
    "/saml/sso?return_to=/open",
    "/saml/slo?SAMLRequest=AA",
];
const NAMES: [&str; 24] = [
    "Accept",
    "accept",
    "Connection",
    "Cookie",
    "Forwarded",
    "Host",
    "HTTP2-Settings",
    "Keep-Alive",
    "Origin",
    "Proxy",
    "Proxy-Authenticate",
    "Proxy-Authorization",
    "Proxy-Connection",
    "Sec-Fetch-Mode",
    "TE",
    "Trailer",
    "Upgrade",
    "X-Forwarded-For",
    "X-Forwarded-User",
    "x_forwarded_user",
    "X-HTTP-Method-Override",
    "X-Original-URL",
    "X-Other",
    "X-Request-Id",
];
const VALUES: [&str; 11] = [
    "",
    "forged",
    "keep-alive",
    "close",
    "X-Other, X-Forwarded-User",
    "upgrade",
    "websocket",
    "text/html",
    "a=1; samlward_session_0=1;;",
    "\t\u{e9} ",
    "a\r\n X-Forwarded-User: forged",
];
const ODD_BYTES: &[u8] = b"\0\t\n\r :;,%/\\.?#_\x7f\x80\xff";

/// What follows the method, apart from the headers that every request has.
fn generate(random: &mut StdRng) -> (Vec<u8>, Vec<u8>) {
    let mut target = TARGETS.choose(random).unwrap().as_bytes().to_vec();
    let mut lines = Vec::new();
    for _ in 0..random.random_range(1..5) {
        let (name, value) = (NAMES.choose(random).unwrap(), VALUES.choose(random).unwrap());
        lines.extend(format!("{name}: {value}\r\n").bytes());
    }
    for text in [&mut target, &mut lines] {
        if random.random_ratio(1, 4) {
            let position = random.random_range(0..text.len());
            text.insert(position, *ODD_BYTES.choose(random).unwrap());
        }
    }
    (target, lines)
}

/// The status, and the head that the backend got, in an order and case of its own.
fn outcome(client: &Client, wire: &Wire, request: &[u8]) -> (Option<u16>, Option<String>) {
    let before = wire.heads().len();
    let status = client.raw().send(request).reply().map(|reply| reply.status);
    let head = wire.heads().get(before).map(|head| {
        let head = head.escape_ascii().to_string().to_lowercase();
        let mut lines: Vec<_> = head.split("\\r\\n").filter(|it| !it.is_empty()).collect();
        lines.retain(|it| !it.starts_with("x-request-id: ") && *it != "content-length: 0");
        lines[1..].sort_by_key(|line| line.split(':').next());
        lines.join("\n")
    });
    (status, head)
}

#[test]
fn a_head_reaches_the_backend_alike_by_both_ways_and_with_no_identity_but_its_own() {
    let wire = Wire::mirror();
    let rules = "rules: [{path: /open, allow: public}]";
    let site = site_with(&format!("upstream: '{}', {rules}", wire.on_tcp()));
    let clients = [(site.client(), &[][..]), (site.sign_in(&alice()), &["alice"])];
    let (mut random, mut forwarded) = (StdRng::seed_from_u64(1), 0);
    for _ in 0..CASES {
        let (client, users) = clients.choose(&mut random).unwrap();
        let (target, lines) = generate(&mut random);
        let [short, long] = BOTH_WAYS.map(|way| {
            let start = head(client, "GET", &target, way);
            outcome(client, &wire, &[&start[..start.len() - 2], &lines, b"\r\n\r\n"].concat())
        });
        let case = format!("{}\n{}", target.escape_ascii(), lines.escape_ascii());
        assert_eq!(short, long, "{case}");
        assert!(short.0.is_some_and(|status| status < 500), "{case}: {short:?}");
        if let Some(head) = short.1 {
            forwarded += 1;
            assert!(head.starts_with("get /open"), "{case}: {head}");
            assert_eq!(values(&head.replace('_', "-"), "x-forwarded-user"), *users, "{case}");
        }
    }
    assert!(forwarded > CASES / 10, "only {forwarded} requests got as far as the backend");
}
