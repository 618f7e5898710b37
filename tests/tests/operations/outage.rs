//! The store is down, and comes back.

use samlward_fixtures::Logout;
use samlward_fixtures::redis::Server;
use samlward_tests::{Person, Signal, Site, wait_until};

use crate::checks::*;

fn wait_for_outage(site: &Site) {
    wait_until("the outage", || metric(&site.proxy, "samlward_store_up") == 0.0);
}

#[test]
#[ignore = "needs redis-server"]
fn logins_get_503_while_cached_sessions_go_on_and_all_recovers() {
    let mut redis = durable_redis();
    let site = site_on(&redis.url(), "");
    let other = site.replica();
    let cached = sign_in(&site, "alice");
    let uncached = Login::begin(&other, &site.idp, "bob").finish(&other).via(site.proxy.address);
    redis.crash();
    wait_for_outage(&site);

    let refusal = site.try_sign_in(&Person::named("carol"));
    assert_refused(&refusal, 503, "store_unavailable");
    assert!(refusal.header("retry-after").is_some());
    assert_refused(&ask(&uncached), 503, "store_unavailable");
    let logout = Logout::request(&site.idp.entity_id, "https://wiki.test/saml/slo", "id-alice");
    let page = site.client().get(&format!("/saml/slo?{}", logout.query(None)));
    assert_refused(&page, 503, "store_unavailable");
    assert!(page.text().contains(&format!("{}?SAMLResponse=", site.idp.slo_url)), "{page:?}");
    let_pass(1.5);
    site.proxy.process().signal(Signal::HUP);
    site.proxy.wait_log(&[("message", "reloaded")]);
    assert_user(&cached, "alice");
    assert_eq!(probe(&site.proxy, "/readyz"), 200);
    assert!(metric(&site.proxy, "samlward_store_errors_total") > 0.0);

    redis.restart();
    sign_in_once_recovered(&site.proxy, &site.idp, "carol");
    assert_user(&cached, "alice");
    assert_user(&uncached, "bob");
    site.proxy.wait_log(&[("message", "the store is back")]);
    wait_until("the metric", || metric(&site.proxy, "samlward_store_up") == 1.0);
}

#[test]
#[ignore = "needs redis-server"]
fn past_the_grace_only_public_paths_are_served() {
    let mut redis = durable_redis();
    let rules = "[{path: /open, allow: public}, {path: /, allow: signed_in}]";
    let site =
        site_on(&redis.url(), &format!("store_grace: 1s\napps: {{wiki: {{rules: {rules}}}}}"));
    let alice = sign_in(&site, "alice");
    redis.crash();
    wait_until("the grace to end", || probe(&site.proxy, "/readyz") == 503);
    assert_refused(&ask(&alice), 503, "store_unavailable");
    assert_eq!(alice.get("/open").echo().header("x-forwarded-user"), None);
    assert_eq!(probe(&site.proxy, "/healthz"), 200);

    redis.restart();
    wait_until("readiness", || probe(&site.proxy, "/readyz") == 200);
    assert_user(&alice, "alice");
}

#[test]
#[ignore = "needs redis-server"]
fn a_silent_store_is_an_outage_too() {
    let redis = durable_redis();
    let site = site_on(&redis.url(), "");
    let alice = sign_in(&site, "alice");
    redis.freeze();
    wait_until("the outage", || {
        assert_user(&alice, "alice");
        has_logged(&site.proxy, "the store is down")
    });
    assert_refused(&site.try_sign_in(&Person::named("bob")), 503, "store_unavailable");
    assert_user(&alice, "alice");
    redis.thaw();
    sign_in_once_recovered(&site.proxy, &site.idp, "bob");
}

#[test]
#[ignore = "needs redis-server"]
fn a_logout_during_an_outage_holds_at_once_and_is_stored_and_audited_later() {
    let mut redis = durable_redis();
    let site = site_on(&redis.url(), "");
    let other = site.replica();
    let alice = sign_in(&site, "alice");
    let copy = alice.fork();
    assert_user(&copy.via(other.address), "alice");
    redis.crash();
    assert_refused(&alice.sign_out(), 503, "store_unavailable");
    assert_eq!((alice.cookie_header().as_str(), user(&copy)), ("", None));

    redis.restart();
    wait_until("the logout to spread", || ask(&copy.via(other.address)).status == 401);
    assert_eq!(user(&copy), None);
    site.proxy.wait_log(&[("event", "logout"), ("username", "alice")]);
}

#[test]
#[ignore = "needs redis-server"]
fn the_proxy_may_start_before_redis() {
    let mut redis = Server::start("");
    redis.crash();
    let site = site_on(&redis.url(), "");
    assert_eq!((probe(&site.proxy, "/healthz"), probe(&site.proxy, "/readyz")), (200, 503));
    redis.restart();
    wait_until("readiness", || probe(&site.proxy, "/readyz") == 200);
    sign_in_once_recovered(&site.proxy, &site.idp, "alice");
    wait_until("the warning", || has_logged(&site.proxy, "does not persist"));
}
