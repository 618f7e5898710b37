//! `/saml/slo/soap`

use jiff::{SignedDuration, Timestamp};
use samlward_fixtures::{Logout, Signature, assert_schema_valid, keys, signature_verifies, xml};
use samlward_tests::{Person, Reply, Site};

use super::artifacts::in_envelope;
use super::stage::*;

const URL: &str = "https://wiki.test/saml/slo/soap";

fn post(site: &Site, body: &str) -> Reply {
    site.client().request("POST", URL).header("Content-Type", "text/xml").body(body).send()
}

#[test]
fn a_signed_request_ends_the_persons_sessions_once_and_gets_a_signed_answer() {
    let site = Site::start("apps: {wiki: {soap_logout: true}}");
    let metadata = site.client().get("/saml/metadata").text();
    assert_eq!(xml::attribute(&metadata, "md:SingleLogoutService", "Location"), Some(URL));
    let [alice, bob] = ["alice", "bob"].map(|it| site.sign_in(&Person::named(it)));
    let request =
        in_envelope(&Logout::request(&site.idp.entity_id, URL, "id-alice").id("_asked").xml());
    let answer = post(&site, &request).text();
    let answer = xml::element(&answer, "samlp:LogoutResponse");
    assert_schema_valid(answer);
    assert!(
        signature_verifies(answer, keys::sp())
            && answer.contains("status:Success")
            && answer.contains("\"_asked\"")
    );
    assert_eq!([&alice, &bob].map(is_in), [false, true]);
    assert!(post(&site, &request).text().contains("RequestDenied"));
}

#[test]
fn a_request_by_soap_meets_the_rules_of_any_other() {
    let site = Site::start("apps: {wiki: {soap_logout: true}}");
    let (alice, to) = (site.sign_in(&Person::named("alice")), |url| {
        Logout::request(&site.idp.entity_id, url, "id-alice")
    });
    let (good, for_bob) =
        (to(URL).xml(), Logout::request(&site.idp.entity_id, URL, "id-bob").xml());
    let binding = r#"<e:Header><x e:mustUnderstand="1"/></e:Header><e:Body>"#;
    for (body, status, words) in [
        (in_envelope(&to(URL).unsigned().xml()), 403, "unsigned"),
        (
            in_envelope(&to(URL).signature(Signature::by(keys::stranger())).xml()),
            403,
            "signature_invalid",
        ),
        (in_envelope(&to("https://other.test/saml/slo/soap").xml()), 403, "destination_mismatch"),
        (
            in_envelope(&to(URL).at(Timestamp::now() - SignedDuration::from_hours(1)).xml()),
            200,
            "RequestDenied",
        ),
        (
            in_envelope(&to(URL).unsigned().xml())
                .replace("<e:Body>", &format!("<e:Header>{for_bob}</e:Header><e:Body>")),
            403,
            "unsigned",
        ),
        (in_envelope(&[&*for_bob, &good].concat()), 500, "malformed"),
        (
            in_envelope(&good).replace("<e:Body>", binding),
            500,
            "soap:MustUnderstand</faultcode><faultstring>malformed",
        ),
        (good.clone(), 500, "soap:Client</faultcode><faultstring>malformed"),
    ] {
        let reply = post(&site, &body);
        assert!(
            reply.status == status && reply.text().contains(words) && is_in(&alice),
            "{words}: {reply:?}"
        );
    }
    assert_eq!(site.client().get(URL).status, 405);
}

#[test]
fn without_the_setting_the_path_is_the_backends() {
    assert_eq!(
        Site::start("").sign_in(&Person::named("alice")).get(URL).echo().target,
        "/saml/slo/soap"
    );
}

#[test]
fn soap_needs_no_destination() {
    let site = Site::start("apps: {wiki: {soap_logout: true}}");
    let (alice, request) = (
        site.sign_in(&Person::named("alice")),
        Logout::request(&site.idp.entity_id, URL, "id-alice"),
    );
    post(
        &site,
        &in_envelope(
            &request
                .edit(|it| xml::with_attribute(it, "samlp:LogoutRequest", "Destination", None))
                .xml(),
        ),
    );
    assert!(!is_in(&alice));
}
