//! `protocol: http2`, for ordinary requests, with nginx as the backend.

use std::net::SocketAddr;
use std::process::Command;

use samlward_fixtures::keys;
use samlward_tests::{Backend, Process, Site, free_address, nginx, run};

use crate::checks::*;

/// nginx takes HTTP/2 in three ways, and passes each request on to the echoing backend.
fn start(upstream: &str) -> (Site, Process) {
    let site = Site::prepare(Backend::start(), "");
    let (folder, [plain, tls, old]) = (site.proxy.path(""), [(); 3].map(|()| free_address()));
    keys::tls_server(&["localhost"]).write(&folder, "backend");
    site.proxy.write("ca.crt", keys::authority().certificate_pem());
    let (folder_name, echo) = (folder.display(), site.backend.url());
    let server = format!(
        "server {{
            listen {plain} http2; listen {tls} ssl http2; listen {old} ssl; listen unix:{folder_name}/h2.sock http2;
            ssl_certificate {folder_name}/backend.crt; ssl_certificate_key {folder_name}/backend.key;
            client_max_body_size 0; proxy_request_buffering off; proxy_buffering off; proxy_http_version 1.1;
            location = /empty {{ return 204; }}
            location / {{
                proxy_pass {echo};
                proxy_set_header Host $host;
                proxy_set_header X-Via $server_protocol;
                proxy_set_header X-Connection $connection;
            }}
        }}"
    );
    std::fs::create_dir(folder.join("nginx")).unwrap();
    let process = Process::serve(&mut nginx(&server, &folder.join("nginx")), plain);
    let secure = |address: SocketAddr| {
        format!("'https://localhost:{}', upstream_options: {{ca_file: ca.crt}}", address.port())
    };
    let upstream = match upstream {
        "plain" => format!("'http://{plain}'"),
        "unix" => "'unix:h2.sock'".to_owned(),
        "tls" => secure(tls),
        "tls without HTTP/2" => secure(old),
        _ => format!("'{echo}'"),
    };
    site.proxy.configure(&format!("apps: {{wiki: {{upstream: {upstream}}}}}"));
    site.proxy.configure("apps: {wiki: {upstream_options: {protocol: http2}}}").start();
    (site, process)
}

#[test]
#[ignore = "needs nginx"]
fn requests_and_bodies_arrive_whole_over_tcp_tls_and_a_unix_socket() {
    for upstream in ["plain", "tls", "unix"] {
        let (site, _nginx) = start(upstream);
        let browser = site.sign_in(&alice());
        let reply = browser.request("GET", "/a%20b?c").header("X-Forwarded-User", "forged").send();
        let seen = reply.echo();
        assert_eq!(
            ["x-via", "host", "x-forwarded-user", "cookie"].map(|it| seen.header(it)),
            [Some("HTTP/2.0"), Some("wiki.test"), Some("alice"), None]
        );
        assert_eq!((&*seen.target, reply.header("cache-control")), ("/a%20b?c", Some("private")));
        let body = Vec::from_iter((0..3_000_000u32).map(|it| it as u8));
        assert!(browser.request("POST", "/").body(body.clone()).send().echo().body == body);
        assert_eq!(
            [browser.request("HEAD", "/").send().status, browser.get("/empty").status],
            [200, 204]
        );
    }
}

#[test]
#[ignore = "needs nginx"]
fn people_share_a_connection_unless_one_would_sign_it_in() {
    let (site, _nginx) = start("plain");
    let (alice, bob) =
        (site.sign_in(&alice()), site.sign_in(&samlward_tests::Person::named("bob")));
    let connection =
        |reply: samlward_tests::Reply| reply.echo().header("x-connection").unwrap().to_owned();
    let first = connection(alice.request("GET", "/").header("Authorization", "NTLM abc").send());
    let shared = connection(bob.get("/"));
    assert_eq!(connection(alice.request("POST", "/").body("a").send()), shared);
    let second =
        connection(alice.request("GET", "/").header("Authorization", "Negotiate abc").send());
    assert!(first != shared && second != shared);
}

#[test]
#[ignore = "needs nginx"]
fn a_head_that_the_backend_hangs_up_on_costs_nobody_else_their_connection() {
    let (site, _nginx) = start("plain");
    let browser = site.sign_in(&alice());
    let connection = || browser.get("/").echo().header("x-connection").unwrap().to_owned();
    let shared = connection();
    for large in ["X".repeat(20_000), "\\".repeat(4_000)] {
        assert_eq!(browser.request("GET", "/").header("X-Large", &large).send().status, 502);
        assert_eq!(connection(), shared, "the shared connection ended");
    }
}

#[test]
#[ignore = "needs nginx"]
fn more_streams_than_one_connection_takes_do_not_wait_for_each_other() {
    let (site, _nginx) = start("plain");
    let browser = site.sign_in(&alice());
    let streams =
        Vec::from_iter((0..140).map(|_| browser.request("GET", "/events").stream().unwrap()));
    assert!(streams.iter().all(|(head, _)| head.status == 200));
    assert_eq!(browser.get("/").status, 200);
}

#[test]
#[ignore = "needs nginx"]
fn a_backend_without_http2_is_named_and_still_serves_websockets() {
    for upstream in ["tls without HTTP/2", "the echo itself"] {
        let (site, _nginx) = start(upstream);
        let browser = site.sign_in(&alice());
        assert_refused(&browser.get("/"), 502, "backend_down");
        let line = site.proxy.wait_log(&[("reason", "backend_down")]).to_string();
        assert!(line.contains("upstream_options.protocol"), "{line}");
        assert_eq!(browser.websocket("/socket").is_ok(), upstream == "the echo itself");
    }
}

#[test]
#[ignore = "needs nginx and curl"]
fn the_plain_listener_takes_http2_only_where_a_backend_does() {
    let ask = |site: &Site| {
        let mut curl = Command::new("curl");
        curl.args([
            "-s",
            "--noproxy",
            "*",
            "--http2-prior-knowledge",
            "-o",
            "/dev/null",
            "-w",
            "%{http_code}",
        ]);
        run(curl.arg(format!("http://{}/saml/metadata", site.proxy.address))).stdout
    };
    assert_eq!([ask(&start("plain").0), ask(&Site::start(""))], ["200", "000"]);
}
