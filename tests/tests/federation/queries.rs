//! Members that are fetched one at a time.

use std::net::TcpListener;

use jiff::SignedDuration;
use samlward_fixtures::{Logout, Signature, keys, url_encode, xml};
use samlward_tests::{Backend, Idp, Person, Site, wait_until};

use super::artifacts::bring;
use super::stage::*;

fn start(yaml: &str) -> (Site, Publisher) {
    let service = Publisher::start();
    [north(), south()].iter().for_each(|idp| service.answer_for(idp, Some(signed(&[member(idp)]))));
    let site = prepare(
        &format!("mdq: '{}', discovery_url: 'https://ds.idp.test/'", service.server.url()),
        yaml,
    );
    site.proxy.start();
    (site, service)
}

#[test]
fn a_member_is_fetched_once_and_outlasts_the_service_and_a_restart() {
    let (site, service) = start("");
    assert!(service.asked().is_empty());
    let bob = sign_in(&site, &north(), &person("bob@north.example"));
    sign_in(&site, &north(), &person("eve@north.example"));
    assert!(
        service.asked().len() <= 2,
        "the first review of sessions may ask too: {:?}",
        service.asked()
    );

    service.server.stop();
    site.proxy.restart();
    assert!(is_in(&bob) && is_in(&sign_in(&site, &north(), &person("ann@north.example"))));
    assert_refused(&site.client().get(&link_to(&south())), 503, "metadata_unavailable");
}

#[test]
fn a_silent_service_gets_a_page_and_holds_no_known_member_up() {
    let (site, service) = start("");
    sign_in(&site, &north(), &person("bob@north.example"));
    service.server.stop();
    let silent = TcpListener::bind(service.server.address).unwrap();
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| site.client().get(&link_to(&south())));
        let _call = silent.accept().unwrap();
        assert!(
            is_in(&sign_in(&site, &north(), &person("eve@north.example")))
                && !waiting.is_finished()
        );
        assert_refused(&waiting.join().unwrap(), 503, "metadata_unavailable");
    });
}

#[test]
fn strangers_cannot_flood_the_service_or_steer_a_query() {
    let (site, service) = start("");
    sign_in(&site, &north(), &person("bob@north.example"));
    let (client, began) = (site.client(), std::time::Instant::now());
    let odd =
        ["..", "../../admin", "a?b#c", "http://127.0.0.1:1/", &"x".repeat(3000)].map(str::to_owned);
    for id in odd.into_iter().chain((0..300).map(|it| format!("urn:made-up:{it}"))) {
        assert!(matches!(
            client.get(&format!("/saml/sso?entity_id={}", url_encode(&id))).status,
            400 | 503
        ));
    }
    let asked = service.asked();
    assert!(asked.len() as u64 <= 24 + 2 * began.elapsed().as_secs(), "{} queries", asked.len());
    assert!(
        asked.iter().all(|it| it
            .strip_prefix("/entities/")
            .is_some_and(|it| !it.contains(['/', '?']) && it.len() < 800)),
        "{asked:?}"
    );
    assert!(is_in(&sign_in(&site, &north(), &person("eve@north.example"))));
    let saved = std::fs::read_dir(site.proxy.path("state"))
        .unwrap()
        .filter(|it| it.as_ref().unwrap().file_name().to_string_lossy().starts_with("member-"));
    assert_eq!(saved.count(), 1);
}

#[test]
fn strangers_who_use_up_the_queries_stop_no_known_members_logout() {
    let (site, _service) = start("idps: {research: {metadata_refresh: 50ms}}");
    wait_until("the queries are used up", || site.client().get(&link_to(&north())).status == 503);
    for _ in 0..3 {
        let request = Logout::request(&north().entity_id, "https://wiki.test/saml/slo", "bob")
            .signature(Signature::by(&north().key));
        let reply = site.client().get(&format!("/saml/slo?{}", request.query(None)));
        assert!(reply.redirect().is_some_and(|it| it.starts_with(&north().slo_url)), "{reply:?}");
    }
}

#[test]
fn a_service_that_knows_no_source_id_still_has_the_member_by_name() {
    let (site, service) = start("idps: {research: {response_binding: artifact}}");
    assert_refused(&bring(&site.client(), &north()), 403, "issuer_mismatch");
    assert!(service.asked()[0].contains("sha1"));
    assert_eq!(site.client().get(&link_to(&north())).status, 302, "the member is denied");
}

#[test]
fn an_answer_must_be_signed_current_and_about_the_member() {
    for answer in [
        member(&north()),
        Signature::by(&north().key).sign(&member(&north()), "md:EntityDescriptor"),
        signed_for(&[member(&north())], SignedDuration::from_hours(-1)),
        signed(&[member(&south())]),
    ] {
        let (site, service) = start("");
        service.answer_for(&north(), Some(answer));
        assert_refused(&site.client().get(&link_to(&north())), 503, "metadata_unavailable");
    }
}

#[test]
fn a_member_that_the_service_no_longer_knows_loses_its_sessions() {
    let keyless = xml::without(&member(&south()), "md:KeyDescriptor");
    for answer in [None, Some(vec![]), Some(vec![keyless])] {
        leaves_with(answer);
    }
}

fn leaves_with(answer: Option<Vec<String>>) {
    let (site, service) = start("idps: {research: {metadata_refresh: 1s}}");
    let [stays, leaves] = [north(), south()]
        .map(|idp| sign_in(&site, &idp, &person(&format!("bob@{}.example", idp.name))));
    service.answer_for(&south(), answer.map(|it| signed(&it)));
    wait_until("the session ends", || !is_in(&leaves));
    assert!(is_in(&stays));
    service.server.stop();
    assert!(site.proxy.restart().client().get(&link_to(&south())).status >= 400);
}

#[test]
fn mdq_with_an_entity_id_fetches_one_idp() {
    let (service, corp) = (Publisher::start(), Idp::named("corp"));
    service.answer_for(
        &corp,
        Some(Signature::by(keys::authority()).sign(&corp.metadata(), "md:EntityDescriptor")),
    );
    let settings = format!(
        "metadata: null, mdq: '{}/', entity_id: '{}', metadata_certificate: federation.pem",
        service.server.url(),
        corp.entity_id
    );
    let site = Site::prepare(
        Backend::start(),
        &format!("idps: {{corp: {{{settings}, metadata_refresh: 200ms}}}}"),
    );
    site.proxy.write("federation.pem", keys::authority().certificate_pem()).start();
    assert_eq!(header(&site.sign_in(&Person::named("alice")), "x-forwarded-user"), "alice");
    service.answer_for(&corp, None);
    wait_until("it is withdrawn", || {
        site.try_sign_in(&Person::named("alice")).reason().as_deref() == Some("idp_withdrawn")
    });
}
