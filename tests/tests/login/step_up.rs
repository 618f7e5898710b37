//! Rules with `require`.

use jiff::{SignedDuration, Timestamp};
use samlward_tests::{AuthnRequest, Client, Person, Reply, Site};

use crate::checks::*;

const RULES: &str = "apps: {wiki: {tokens: true, rules: [
    {path: /strong, allow: signed_in, require: {authn_context: [mfa, key]}},
    {path: /fresh, allow: signed_in, require: {max_age: 1m}},
    {path: /today, allow: signed_in, require: {max_age: 8h}},
    {path: /both, allow: signed_in, require: {authn_context: [mfa], max_age: 1m}},
    {path: /other, allow: signed_in, require: {authn_context: [card]}},
    {path: /admin, allow: {admin: true}, require: {authn_context: [mfa]}},
    {path: /, allow: signed_in}]}}";

fn by(context: &str, seconds_ago: i64) -> Person {
    Person {
        authn_context: context.to_owned(),
        checked_ago: SignedDuration::from_secs(seconds_ago),
        ..Person::named("alice")
    }
}

fn answer(site: &Site, client: &Client, to_idp: &Reply, person: &Person) -> Reply {
    client.submit(&site.idp.respond(&to_idp.authn_request(), person))
}

#[test]
fn a_weaker_login_is_sent_for_just_the_context_and_comes_back_with_a_new_cookie() {
    let site = Site::start(RULES);
    let alice = site.sign_in(&by("password", 0));
    let old = alice.fork();
    assert_eq!(alice.get("/admin").reason().as_deref(), Some("access_denied"));
    let to_idp = alice.get("/strong/a?b=%20");
    let xml = to_idp.sent().xml;
    assert!(xml.contains(">mfa<") && xml.contains(">key<") && !xml.contains("ForceAuthn"), "{xml}");
    assert_lands_at(
        &answer(&site, &alice, &to_idp, &by("key", 0)),
        "https://wiki.test/strong/a?b=%20",
    );
    assert_eq!([&alice, &old].map(|it| it.get("/strong").status), [200, 302]);
    site.proxy.restart();
    assert_eq!(alice.get("/strong").status, 200);
    assert_eq!(alice.with_token(&alice.make_token(""), "GET", "/strong").status, 401);
    // No one login could meet the rules of both readings.
    assert_eq!(alice.get("/strong/../other").status, 403);
}

#[test]
fn an_older_login_is_forced_anew_and_dated_by_our_own_clock() {
    let site = Site::start(RULES);
    assert_eq!(site.sign_in(&by("password", 30)).get("/fresh").status, 200);
    let alice = site.sign_in(&by("password", 70));
    let to_idp = alice.get("/fresh");
    assert!(
        to_idp.sent().xml.contains("ForceAuthn=\"true\"")
            && !to_idp.sent().xml.contains("RequestedAuthnContext")
    );
    let slow_clock = Timestamp::now() - SignedDuration::from_secs(90);
    alice.submit(&site.idp.respond_at(&to_idp.authn_request(), &by("password", 0), slow_clock));
    assert_eq!(alice.get("/fresh").status, 200);

    let (other, fast_clock) = (site.client(), Timestamp::now() + SignedDuration::from_secs(90));
    other.submit(&site.idp.respond_at(&other.begin("/"), &by("password", 70), fast_clock));
    assert_eq!(["/", "/fresh"].map(|it| other.get(it).status), [200, 302]);
}

#[test]
fn a_login_that_is_reused_for_a_lax_rule_does_not_look_new_to_a_strict_one() {
    let site = Site::start(RULES);
    let alice = site.sign_in(&by("password", 9 * 3600));
    answer(&site, &alice, &alice.get("/today"), &by("password", 70));
    assert_eq!(["/today", "/fresh"].map(|it| alice.get(it).status), [200, 302]);
}

#[test]
#[ignore = "needs xmlsec1"]
fn an_old_second_factor_is_not_made_new_by_a_password() {
    let site = Site::start(RULES);
    let answer_with_mfa = |client: &Client, request: AuthnRequest, seconds_ago| {
        let at = Timestamp::now() - SignedDuration::from_secs(seconds_ago);
        let second = format!(
            "<saml:AuthnStatement AuthnInstant=\"{at}\"><saml:AuthnContext><saml:AuthnContextClassRef>mfa\
             </saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement></saml:Assertion>"
        );
        let response = site.idp.fixture(&request, &alice()).replace("</saml:Assertion>", &second);
        client.submit(&request.answer(&response.xml()))
    };
    let client = site.client();
    answer_with_mfa(&client, client.begin("/"), 3600);
    site.proxy.restart();
    assert_eq!(["/strong", "/fresh", "/both"].map(|it| client.get(it).status), [200, 200, 302]);
    assert!(client.get("/both").sent().xml.contains("ForceAuthn=\"true\""));
    let step_up = |ago| answer_with_mfa(&client, client.get("/both").authn_request(), ago);
    assert_eq!(step_up(3600).reason().as_deref(), Some("expired"));
    assert_lands_at(&step_up(5), "https://wiki.test/both");
    assert_eq!(client.get("/both").status, 200);
}

#[test]
fn an_answer_that_falls_short_is_a_page_and_the_old_session_goes_on() {
    let site = Site::start(RULES);
    site.sign_in(&Person::named("bob"));
    let alice = site.sign_in(&by("password", 600));
    let as_other = |name| Person { authn_context: "mfa".to_owned(), ..Person::named(name) };
    for (path, person, reason) in [
        ("/strong", by("password", 0), "authn_context_mismatch"),
        ("/fresh", by("password", 600), "expired"),
        // Within `clock_skew`, but the IdP's own clock shows that it asked for nothing.
        ("/fresh", by("password", 70), "expired"),
        ("/strong", as_other("bob"), "other_account"),
        ("/strong", as_other("newcomer"), "other_account"),
    ] {
        let reply = answer(&site, &alice, &alice.get(path), &person);
        assert_eq!(
            (reply.status, reply.reason().as_deref(), reply.header("refresh")),
            (403, Some(reason), None)
        );
        assert!(!reply.grants_session());
        assert_signed_in(&alice, "alice");
    }
}

#[test]
fn an_idp_that_names_no_request_causes_no_loop() {
    let site = Site::start(&format!("{RULES}\nidps: {{corp: {{allow_idp_initiated: true}}}}"));
    let alice = site.sign_in(&by("password", 0));
    let request = AuthnRequest { id: None, ..alice.get("/strong").authn_request() };
    let reply = alice.submit(&site.idp.respond(&request, &by("password", 0)));
    assert_eq!(reply.reason().as_deref(), Some("authn_context_mismatch"));
}

#[test]
fn what_is_no_navigation_gets_a_login_url_that_steps_up() {
    let site = Site::start(&format!("{RULES}\nidps: {{corp: {{authn_context: [password]}}}}"));
    let alice = site.sign_in(&by("password", 0));
    let form =
        alice.request("POST", "/strong").header("Sec-Fetch-Mode", "navigate").body("a=1").send();
    assert!(
        form.status == 401
            && form.text().contains("nothing was sent")
            && form.text().contains("step_up=")
    );
    let reply = alice.request("GET", "/strong/a").header("Accept", "application/json").send();
    assert_eq!((reply.status, reply.reason().as_deref()), (401, Some("step_up_required")));
    let url = reply.json()["login_url"].as_str().unwrap().to_owned();
    let elsewhere = url.replace("strong", "page");
    let asks = |url: &str| alice.get(url).sent().xml.contains(">mfa<");
    assert!(asks(&elsewhere) && !asks(&elsewhere.replace("step_up=e", "step_up=f")));
    // The IdP's own setting takes a context that a rule names, and no other.
    assert_lands_at(
        &answer(&site, &alice, &alice.get(&url), &by("mfa", 0)),
        "https://wiki.test/strong/a",
    );
    assert_eq!(["/", "/strong"].map(|it| alice.get(it).status), [200; 2]);
    assert_eq!(site.try_sign_in(&by("sms", 0)).reason().as_deref(), Some("authn_context_mismatch"));
}

/// As ingress-nginx does with `auth-signin`.
#[test]
fn a_gateways_own_link_to_the_login_steps_up_too() {
    let site = Site::start(RULES);
    let alice = site.sign_in(&by("password", 0));
    assert!(alice.get("/saml/sso?return_to=/strong/a%3Fb").sent().xml.contains(">mfa<"));
    assert!(!alice.get("/saml/sso?return_to=/").sent().xml.contains(">mfa<"));
}

#[test]
fn max_age_counts_when_a_stream_opens() {
    let site = Site::start(&RULES.replace("1m", "5s"));
    let alice = site.sign_in(&by("password", 0));
    let mut socket = alice.websocket("/fresh/socket").unwrap();
    samlward_tests::wait_until("the login is too old", || alice.get("/fresh").status == 302);
    assert_eq!(alice.websocket("/fresh/socket").err(), Some(401));
    // Has every open exchange judged again.
    let mut other = site.sign_in(&Person::named("bob")).websocket("/socket").unwrap();
    site.proxy.cli(&["sessions", "revoke", "bob"]).ok();
    while other.read().is_ok() {}
    socket.send("still here".into()).unwrap();
    while socket.read().unwrap().to_text().unwrap() != "still here" {}
}
