//! Strangers in numbers, beside a person who is signed in. The proxy runs under a cap on memory.

use std::sync::Barrier;
use std::thread;

use samlward_tests::{Client, Form, Idp, RawConnection, Reply, Site};

use crate::checks::*;

/// Has `clients` threads each call `request` `rounds` times, while a signed-in person is served.
#[track_caller]
fn flood(
    site: &Site,
    (clients, rounds): (usize, usize),
    request: impl Fn() -> Reply + Sync,
) -> Vec<Reply> {
    let (person, start) = (site.sign_in(&alice()), Barrier::new(clients));
    let replies = thread::scope(|scope| {
        let send_all = || {
            start.wait();
            (0..rounds).map(|_| request()).collect::<Vec<_>>()
        };
        let threads: Vec<_> = (0..clients).map(|_| scope.spawn(send_all)).collect();
        while !threads.iter().all(|it| it.is_finished()) {
            assert_is(&person, "/", "alice");
            thread::sleep(std::time::Duration::from_millis(20));
        }
        threads.into_iter().flat_map(|it| it.join().unwrap()).collect()
    });
    assert_is(&person, "/", "alice");
    assert_is(&site.sign_in(&alice()), "/", "alice");
    replies
}

#[track_caller]
fn assert_peak_under(site: &Site, before: u64, mebibytes: usize) {
    let growth = site.proxy.process().peak_memory().saturating_sub(before);
    println!("growth at the peak: {} KiB", growth / 1024);
    assert!(growth < (mebibytes * MIB) as u64, "grew by {growth} bytes");
}

fn resident(site: &Site) -> u64 {
    site.proxy.process().resident_memory()
}

/// A response in the IdP's name that another key has signed.
fn bad_login(site: &Site, groups: usize) -> Form {
    let impostor = Idp { key: samlward_fixtures::keys::stranger().clone(), ..site.idp.clone() };
    impostor.respond(&site.client().begin("/"), &alice().with("groups", &vec!["g"; groups]))
}

#[test]
#[ignore = "needs prlimit"]
fn a_flood_of_bad_logins_starves_nobody_and_evicts_no_session() {
    let site = capped_site("limits: {sessions_per_account: 2}");
    let (form, before) = (bad_login(&site, 1), resident(&site));
    let stranger = site.client();
    for reply in flood(&site, (16, 40), || stranger.submit(&form)) {
        assert_refused(&reply, 403, "signature_invalid");
    }
    assert_peak_under(&site, before, 64);
}

#[test]
#[ignore = "needs prlimit"]
fn a_flood_of_large_bad_logins_is_bounded_by_the_signature_queue() {
    let site = capped_site("limits: {signature_queue: 32}");
    let (body, before) = (bad_login(&site, 20_000).encoded(), resident(&site));
    let stranger = site.client();
    let lines = format!("Content-Length: {}\r\n", body.len());
    let request = [head(&stranger, "POST", "/saml/consume", &lines), body.into_bytes()].concat();
    let replies = flood(&site, (64, 2), || send(&stranger, &request));
    let (busy, checked): (Vec<_>, Vec<_>) = replies.iter().partition(|it| it.status == 429);
    assert!(!busy.is_empty());
    busy.iter().for_each(|reply| assert_names_limit(reply, 429, "signature_queue"));
    checked.iter().for_each(|reply| assert_refused(reply, 403, "signature_invalid"));
    assert_peak_under(&site, before, 96);
}

#[test]
#[ignore = "needs prlimit"]
fn logins_that_are_begun_and_cookies_that_are_made_up_leave_nothing_behind() {
    let site = capped_site("");
    let cookie = site.sign_in(&alice()).cookie_header();
    let (stranger, before) = (site.client(), resident(&site));
    let replies = flood(&site, (8, 250), || {
        let made_up = format!("{}{:016x}", &cookie[..cookie.len() - 16], rand::random::<u64>());
        let target = format!("/{}", "a".repeat(1500));
        send(&stranger, head(&stranger, "GET", target, &format!("Cookie: {made_up}\r\n")))
    });
    assert!(replies.iter().all(|reply| reply.status == 302));
    assert_peak_under(&site, before, 32);
}

fn stalled(client: &Client, count: usize, bytes: &[u8]) -> Vec<RawConnection> {
    let mut connections: Vec<_> = (0..count).map(|_| client.raw()).collect();
    connections.iter_mut().for_each(|it| _ = it.send(bytes));
    connections
}

#[test]
#[ignore = "needs prlimit"]
fn stalled_clients_starve_nobody_and_are_all_sent_away() {
    let site = capped_site("limits: {header_timeout: 5s}");
    let (person, stranger, before) = (site.sign_in(&alice()), site.client(), resident(&site));
    let filler = "a".repeat(60_000);
    let post = head(&stranger, "POST", "/saml/consume", "Content-Length: 100000\r\n");
    let mut all = stalled(&stranger, 150, format!("GET / HTTP/1.1\r\nA: {filler}").as_bytes());
    all.extend(stalled(&stranger, 150, &[&post, filler.as_bytes()].concat()));
    assert_is(&person, "/", "alice");
    assert_is(&site.sign_in(&alice()), "/", "alice");
    for mut connection in all {
        assert_names_limit(&connection.reply().unwrap(), 408, "header_timeout");
    }
    assert_peak_under(&site, before, 128);
}

#[test]
#[ignore = "needs prlimit"]
fn strangers_who_hold_every_connection_give_way_to_a_session_and_to_nobody_else() {
    let site = capped_site(
        "limits: {connections: 16, header_timeout: 5m}\n\
         apps: {wiki: {rules: [{path: /open, allow: public}, {path: /, allow: signed_in}]}}",
    );
    let (person, stranger) = (site.sign_in(&alice()), site.client());
    let cookie = person.cookie_header();
    let made_up = format!("Cookie: {}AAAA\r\n", &cookie[..cookie.len() - 4]);
    for hold in [
        Vec::new(),
        b"GET / HT".to_vec(),
        head(&stranger, "GET", "/saml/jwks", ""),
        head(&stranger, "GET", "/open/events", ""),
        head(&stranger, "POST", "/saml/consume", "Content-Length: 100\r\n"),
    ] {
        // No earlier connection may free a place midway. The crowd is more than may wait for one.
        site.proxy.kill().start_with(&mut capped("serve"));
        let mut crowd = stalled(&stranger, 600, &hold);
        let refused = |connection: &mut RawConnection| {
            assert_names_limit(&connection.reply().unwrap(), 429, "connections");
            assert!(connection.reply().is_none());
        };
        refused(crowd.last_mut().unwrap());
        let visits = [(); 4].map(|()| {
            crowd.extend(stalled(&stranger, 4, &hold));
            refused(stranger.raw().send(head(&stranger, "GET", "/open", &made_up)));
            let mut visit = person.raw();
            let seen = visit.send(head(&person, "GET", "/", "")).reply().unwrap().echo();
            assert_eq!(seen.header("x-forwarded-user"), Some("alice"));
            visit
        });
        crowd.extend(stalled(&stranger, 16, &hold));
        for mut visit in visits {
            assert_eq!(visit.send(head(&person, "GET", "/", "")).reply().unwrap().status, 200);
        }
    }
}

#[test]
fn a_person_can_sign_out_while_strangers_hold_every_connection() {
    let site = Site::start("limits: {connections: 4, header_timeout: 5m}");
    let person = site.sign_in(&alice());
    site.proxy.restart();
    let mut crowd = stalled(&site.client(), 5, b"GET / HT");
    assert_names_limit(&crowd[4].reply().unwrap(), 429, "connections");
    let page = send(&person, head(&person, "POST", "/saml/logout", "Content-Length: 0\r\n"));
    assert!(page.text().contains("You are signed out"), "{page:?}");
    assert_names_limit(&crowd[0].reply().unwrap(), 429, "connections");
}

/// The page that hands a form back is five times as long as a form of nothing but quotes.
#[test]
#[ignore = "needs prlimit"]
fn strangers_who_never_read_their_answers_cannot_pile_them_up() {
    let site = capped_site("limits: {signature_queue: 32}");
    let (person, stranger, before) = (site.sign_in(&alice()), site.client(), resident(&site));
    let form = format!("a={}", "\"".repeat(MIB - 2));
    let lines = format!(
        "Sec-Fetch-Mode: navigate\r\nSec-Fetch-Site: same-origin\r\nContent-Length: {MIB}\r\n\
         Content-Type: application/x-www-form-urlencoded\r\n"
    );
    let unread = [(); 30].map(|()| {
        let mut connection = stranger.raw();
        connection.send(head(&stranger, "POST", "/", &lines)).send(&form);
        assert_eq!(connection.head().unwrap().status, 401);
        connection
    });
    assert_is(&person, "/", "alice");
    assert_peak_under(&site, before, 96);
    drop(unread);
}
