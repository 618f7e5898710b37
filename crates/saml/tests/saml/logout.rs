//! Logout messages from the IdP.

use samlward_fixtures::{self as fixtures, Encryption, Hash, Signature, form, keys, xml};
use samlward_saml::{Logout, LogoutMessage, Reason, Refusal};

use crate::setup::*;
use crate::signature_flaws::insertions;

type Outcome = Result<Logout, Box<Refusal>>;

fn request() -> fixtures::Logout {
    fixtures::Logout::request(IDP, SLO, "ada").at(now())
}

fn by_query(setup: &Setup, query: &str) -> Outcome {
    LogoutMessage::from_query(query, &setup.limits)?.validate(&setup.sp, &setup.idp, setup.now)
}

fn by_form(setup: &Setup, form: &str) -> Outcome {
    LogoutMessage::from_post(form.as_bytes(), &setup.limits)?
        .validate(&setup.sp, &setup.idp, setup.now)
}

fn in_both_bindings(message: &fixtures::Logout) -> [Outcome; 2] {
    [
        by_query(&setup(), &message.query(Some("state"))),
        by_form(&setup(), &message.form(Some("state"))),
    ]
}

#[track_caller]
fn assert_refused_in_both(message: fixtures::Logout, reason: Reason) {
    for outcome in in_both_bindings(&message) {
        assert_refused(outcome, reason);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_signed_request_names_the_sessions_to_end() {
    let plain = request().id("_logout").session_index("_one").session_index("_two");
    let encrypted = plain
        .clone()
        .edit(|xml| Encryption::to(keys::sp()).encrypt(xml, "saml:NameID", "saml:EncryptedID"));
    for outcome in [plain, encrypted].iter().flat_map(in_both_bindings) {
        let Ok(Logout::Request(request)) = outcome else { panic!("{outcome:?}") };
        assert_eq!(
            (request.id(), request.usable_until(), &*request.name_id().value),
            ("_logout", after(300), "ada")
        );
        assert_eq!(request.session_indexes(), ["_one", "_two"]);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_request_must_be_signed_recent_and_for_us() {
    let set = |name, value: Option<&'static str>| {
        request().edit(move |xml| xml::with_attribute(xml, "samlp:LogoutRequest", name, value))
    };
    assert_refused_in_both(request().unsigned(), Reason::Unsigned);
    assert_refused_in_both(
        request().signature(Signature::by(keys::stranger())),
        Reason::SignatureInvalid,
    );
    assert_refused_in_both(
        request().signature(Signature::by(keys::idp()).hash(Hash::Sha1)),
        Reason::WeakAlgorithm,
    );
    assert_refused_in_both(
        fixtures::Logout::request("urn:other", SLO, "ada").at(now()),
        Reason::IssuerMismatch,
    );
    assert_refused_in_both(set("Destination", Some(ACS)), Reason::DestinationMismatch);
    assert_refused_in_both(set("Destination", None), Reason::DestinationMismatch);
    assert_refused_in_both(request().at(after(-420)), Reason::Expired);
    assert_refused_in_both(request().at(after(121)), Reason::NotYetValid);
    assert_refused_in_both(set("NotOnOrAfter", Some("2029-12-31T23:00:00Z")), Reason::Expired);
    assert_refused_in_both(
        set("NotOnOrAfter", Some("2040-01-01T00:00:00Z")).at(after(-420)),
        Reason::Expired,
    );
    assert_refused_in_both(
        request().edit(|xml| xml::without(xml, "saml:NameID")),
        Reason::NameIdMissing,
    );
}

#[test]
fn the_query_is_verified_as_it_was_received() {
    let setup = setup();
    let query = request().lower_case_escapes().query(Some("/a path?x=é"));
    assert!(query.contains("%2f") && by_query(&setup, &query).is_ok());
    let message = LogoutMessage::from_query(&query, &setup.limits).unwrap();
    assert_eq!((message.claimed_issuer(), message.relay_state()), (Some(IDP), Some("/a path?x=é")));

    let reordered: Vec<_> = query.split('&').rev().chain(["tenant=1"]).collect();
    assert!(by_query(&setup, &reordered.join("&")).is_ok());
    assert_refused(by_query(&setup, &query.replace("%2f", "%2F")), Reason::SignatureInvalid);
}

#[test]
fn the_query_signature_covers_message_relay_state_and_algorithm() {
    let (setup, query) = (setup(), request().query(Some("state")));
    let other = fixtures::Logout::request(IDP, SLO, "eve").at(now()).unsigned().query(None);
    for altered in [
        query.replace(query.split('&').next().unwrap(), &other),
        query.replace("RelayState=state", "RelayState=other"),
        query.replace("&RelayState=state", ""),
        query.replace("rsa-sha256", "rsa-sha512"),
        query.replace("rsa-sha256", "hmac-sha256"),
        request().query(None) + "&RelayState=added",
    ] {
        assert_refused(by_query(&setup, &altered), Reason::SignatureInvalid);
    }
    assert_refused(by_query(&setup, query.split("&Signature=").next().unwrap()), Reason::Unsigned);
    assert_refused(by_query(&setup, &query.replace("SigAlg=", "Other=")), Reason::Malformed);
    assert_refused(
        by_query(&setup, &query.replace("SAMLRequest=", "SAMLResponse=")),
        Reason::Malformed,
    );
    assert_refused(by_query(&setup, "SAMLRequest=aGVsbG8"), Reason::Malformed);
}

#[test]
fn a_query_may_be_signed_with_ecdsa() {
    let query = request().signature(Signature::by(keys::p256())).query(None);
    assert!(by_query(&setup().trusting(&[keys::idp(), keys::p256()]), &query).is_ok());
    assert!(assert_refused(by_query(&setup(), &query), Reason::SignatureInvalid).unknown_key);
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_signed_request_wrapped_anywhere_in_a_forgery_is_refused() {
    let (setup, genuine) = (setup(), request().id("_genuine").xml());
    let (signature, detached) =
        (xml::element(&genuine, "ds:Signature"), xml::without(&genuine, "ds:Signature"));
    for id in ["_genuine", "_forged"] {
        let forged =
            fixtures::Logout::request(IDP, SLO, "victim").at(now()).id(id).unsigned().xml();
        let with_signature =
            xml::replace(&forged, "<saml:NameID", &format!("{signature}<saml:NameID"));
        for wrapped in
            [insertions(&forged, &genuine), insertions(&with_signature, &detached)].concat()
        {
            assert!(by_form(&setup, &form("SAMLRequest", &wrapped, None)).is_err(), "{wrapped}");
        }
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn only_a_signed_response_without_reservation_is_a_success() {
    let answer = || fixtures::Logout::response(IDP, SLO, "_ours");
    let failed = answer().edit(|xml| xml.replace("status:Success", "status:Responder"));
    let partial = answer().edit(|xml| {
        let nested =
            "<samlp:StatusCode Value=\"urn:oasis:names:tc:SAML:2.0:status:PartialLogout\"/>";
        xml::replace(
            xml,
            "status:Success\"/>",
            &format!("status:Success\">{nested}</samlp:StatusCode>"),
        )
    });
    for (message, success) in
        [(answer(), true), (answer().unsigned(), false), (failed, false), (partial, false)]
    {
        for outcome in in_both_bindings(&message) {
            assert_eq!(
                outcome,
                Ok(Logout::Response { success, in_response_to: Some("_ours".into()) })
            );
        }
    }
    assert_refused_in_both(
        answer().signature(Signature::by(keys::stranger())),
        Reason::SignatureInvalid,
    );
    assert_refused_in_both(
        fixtures::Logout::response("urn:other", SLO, "_ours"),
        Reason::IssuerMismatch,
    );
    assert_refused_in_both(
        fixtures::Logout::response(IDP, ACS, "_ours").unsigned(),
        Reason::DestinationMismatch,
    );
}
