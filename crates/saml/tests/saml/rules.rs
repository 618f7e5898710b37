//! Each rule for accepting a response, kept and broken.

use jiff::SignedDuration;
use samlward_fixtures::{Signed, keys, xml};
use samlward_saml::{Attribute, Reason, Response};

use crate::setup::*;

const CONFIRMATION: &str = "saml:SubjectConfirmationData";

#[test]
#[ignore = "needs xmlsec1"]
fn a_valid_response_yields_what_the_idp_said() {
    let said = response()
        .assertion_id("_a")
        .session_index("_s")
        .session_ends(after(3600))
        .attribute("n", [" <é&> "]);
    let assertion = setup().accepts(said);
    assert_eq!(
        (assertion.id(), assertion.issued_at(), assertion.usable_until()),
        ("_a", now(), after(300))
    );
    assert_eq!(assertion.in_response_to(), Some("_request"));
    assert_eq!(assertion.name_id().value, "ada");
    assert!(!assertion.name_id().is_transient());
    assert_eq!(
        (assertion.session_index(), assertion.session_not_on_or_after()),
        (Some("_s"), Some(after(3600)))
    );
    let attribute = |name: &str, value: &str| Attribute {
        name: name.into(),
        friendly_name: None,
        values: vec![value.into()],
    };
    assert_eq!(assertion.attributes(), [attribute("groups", "staff"), attribute("n", " <é&> ")]);
}

#[test]
fn only_a_saml_2_response_is_read() {
    let unsigned = || response().signed(Signed::Nothing);
    setup().refuses(unsigned().set("samlp:Response", "Version", Some("1.1")), Reason::Malformed);
    setup().refuses(unsigned().set("samlp:Response", "Version", None), Reason::Malformed);
    setup()
        .refuses(unsigned().replace("SAML:2.0:protocol", "SAML:1.0:protocol"), Reason::Malformed);
    setup().refuses(
        unsigned().edit(|xml| xml.replace("samlp:Response", "samlp:LogoutResponse")),
        Reason::Malformed,
    );
    setup().refuses(unsigned().without("samlp:Status"), Reason::Malformed);
}

#[test]
fn an_error_status_is_shown_with_its_nested_code_and_message() {
    let nested = "Responder\"><samlp:StatusCode Value=\"urn:oasis:names:tc:SAML:2.0:status:RequestDenied\"/>\
                  </samlp:StatusCode><samlp:StatusMessage> Not assigned </samlp:StatusMessage>";
    let failed =
        response().signed(Signed::Nothing).without("saml:Assertion").replace("Success\"/>", nested);
    for response in [failed.clone(), failed.set("samlp:Response", "Version", None)] {
        let refusal = setup().refuses(response, Reason::IdpError);
        assert_eq!(
            refusal.public_detail.as_deref(),
            Some("Responder / RequestDenied: Not assigned")
        );
    }
}

#[test]
fn text_from_a_message_is_cut_short() {
    let long =
        format!("{0}\"/><samlp:StatusMessage>{0}</samlp:StatusMessage>", "é".repeat(100_000));
    let refusal = setup().refuses(
        response().signed(Signed::Nothing).replace("Success\"/>", &long),
        Reason::IdpError,
    );
    assert!(format!("{refusal:?}").len() < 5000);
}

#[test]
fn there_must_be_an_assertion_and_a_signature() {
    setup().refuses(
        response().signed(Signed::Nothing).without("saml:Assertion"),
        Reason::AssertionCount,
    );
    setup().refuses(response().signed(Signed::Nothing), Reason::Unsigned);
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_signed_assertion_can_be_required() {
    let strict = setup().policy(|policy| policy.require_signed_assertions = true);
    strict.accepts(response());
    strict.accepts(response().signed(Signed::Both));
    assert!(
        strict
            .refuses(response().signed(Signed::Response), Reason::Unsigned)
            .fix
            .contains("require_signed")
    );
}

#[test]
#[ignore = "needs xmlsec1"]
fn an_assertion_needs_its_version_and_readable_times() {
    setup().refuses(response().set("saml:Assertion", "Version", Some("1.1")), Reason::Malformed);
    setup().refuses(response().set("saml:Assertion", "IssueInstant", None), Reason::Malformed);
    setup().refuses(
        response().signed(Signed::Response).set("saml:Assertion", "ID", None),
        Reason::Malformed,
    );
    setup().refuses(
        response().set("saml:Conditions", "NotOnOrAfter", Some("never")),
        Reason::Malformed,
    );
    setup().refuses(
        response().set("saml:AuthnStatement", "SessionNotOnOrAfter", Some("")),
        Reason::Malformed,
    );
}

#[test]
#[ignore = "needs xmlsec1"]
fn what_the_schema_allows_once_may_not_be_repeated() {
    for name in ["saml:Subject", "saml:NameID", "saml:Conditions", "saml:Issuer", "samlp:Status"] {
        let doubled = move |document: &str| {
            let element = xml::element(document, name);
            xml::replace(document, element, &element.repeat(2))
        };
        setup().refuses(response().edit(doubled), Reason::Malformed);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn the_issuer_must_be_this_idp_exactly() {
    let other = IDP.to_uppercase();
    let both = samlward_fixtures::Response::new(&other, SP, ACS).at(now());
    let refusal = setup().refuses(both.clone(), Reason::IssuerMismatch);
    assert_eq!((refusal.expected.as_deref(), refusal.received), (Some(IDP), Some(other.clone())));
    setup().refuses(both.replace(&other, IDP), Reason::IssuerMismatch);
    setup().refuses(response().replace(IDP, &other), Reason::IssuerMismatch);
    setup()
        .refuses(response().without("saml:Issuer").without("saml:Issuer"), Reason::IssuerMismatch);

    let only_on_assertion = response().without("saml:Issuer");
    let parsed =
        Response::from_capture(only_on_assertion.xml().as_bytes(), &setup().limits).unwrap();
    assert_eq!(parsed.claimed_issuer(), Some(IDP));
    setup().accepts(only_on_assertion);
}

#[test]
#[ignore = "needs xmlsec1"]
fn destination_counts_only_on_a_signed_response() {
    for destination in [None, Some("https://other.example.com/saml/consume")] {
        let misdirected = response().set("samlp:Response", "Destination", destination);
        setup().accepts(misdirected.clone());
        setup().refuses(misdirected.clone().signed(Signed::Response), Reason::DestinationMismatch);
        setup().refuses(misdirected.signed(Signed::Both), Reason::DestinationMismatch);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn every_audience_restriction_must_list_this_app() {
    let other = "<saml:Audience>urn:other</saml:Audience>";
    setup().accepts(response().replace("<saml:Audience>", &format!("{other}<saml:Audience>")));
    let second =
        format!("<saml:AudienceRestriction>{other}</saml:AudienceRestriction></saml:Conditions>");
    let refusal = setup()
        .refuses(response().replace("</saml:Conditions>", &second), Reason::AudienceMismatch);
    assert_eq!(
        (refusal.expected.as_deref(), refusal.received.as_deref()),
        (Some(SP), Some("urn:other"))
    );
    setup().refuses(
        response().replace("</saml:Audience>", "/</saml:Audience>"),
        Reason::AudienceMismatch,
    );
    for missing in ["saml:Audience", "saml:AudienceRestriction", "saml:Conditions"] {
        setup().refuses(response().without(missing), Reason::AudienceMismatch);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_condition_that_is_not_understood_refuses() {
    let with = |condition: &str| {
        response().replace("</saml:Conditions>", &format!("{condition}</saml:Conditions>"))
    };
    setup().accepts(with("<saml:OneTimeUse/><saml:ProxyRestriction Count=\"0\"/>"));
    setup().refuses(with("<saml:Condition xsi:type=\"xs:anyType\"/>"), Reason::Malformed);
    setup().refuses(with("<OneTimeUse xmlns=\"urn:other\"/>"), Reason::Malformed);
    setup()
        .refuses(with("<saml:OneTimeUse><saml:OneTimeUse/></saml:OneTimeUse>"), Reason::Malformed);

    let typed = |element, name| response().set(element, "xsi:type", Some(name));
    setup().accepts(typed("saml:AudienceRestriction", "saml:AudienceRestrictionType"));
    setup().accepts(typed("saml:Audience", "xs:anyURI"));
    setup().refuses(typed("saml:AudienceRestriction", "xs:StricterType"), Reason::Malformed);
    setup()
        .refuses(response().set("saml:Conditions", "OnlyOn", Some("Mondays")), Reason::Malformed);
}

#[test]
#[ignore = "needs xmlsec1"]
fn the_subject_needs_a_name_id() {
    for response in [
        response().name_id(" \n"),
        response().without("saml:NameID"),
        response().without("saml:Subject"),
    ] {
        setup().refuses(response, Reason::NameIdMissing);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_bearer_confirmation_must_name_the_acs_url() {
    let refusal = setup()
        .refuses(response().set(CONFIRMATION, "Recipient", Some(SP)), Reason::RecipientMismatch);
    assert_eq!((refusal.expected.as_deref(), refusal.received.as_deref()), (Some(ACS), Some(SP)));
    setup().refuses(response().set(CONFIRMATION, "Recipient", None), Reason::RecipientMismatch);
    setup().refuses(response().replace("cm:bearer", "cm:holder-of-key"), Reason::RecipientMismatch);
    setup().refuses(response().without("saml:SubjectConfirmation"), Reason::RecipientMismatch);
}

/// Puts a copy of the confirmation after it, so that later edits change only the first.
fn with_two_confirmations() -> samlward_fixtures::Response {
    response().set("saml:Conditions", "NotOnOrAfter", None).edit(|document| {
        let confirmation = xml::element(document, "saml:SubjectConfirmation");
        xml::replace(document, confirmation, &confirmation.repeat(2))
    })
}

#[test]
#[ignore = "needs xmlsec1"]
fn recipient_and_window_must_hold_in_the_same_confirmation() {
    let elsewhere_for_longer = with_two_confirmations()
        .set(CONFIRMATION, "Recipient", Some("https://other.example.com"))
        .set(CONFIRMATION, "NotOnOrAfter", Some(&xml::time(after(9000))));
    assert_eq!(setup().accepts(elsewhere_for_longer.clone()).usable_until(), after(300));
    setup().at(after(1000)).refuses(elsewhere_for_longer, Reason::Expired);
}

#[test]
#[ignore = "needs xmlsec1"]
fn request_and_window_must_hold_in_the_same_confirmation() {
    let unasked_for_longer = with_two_confirmations().set(CONFIRMATION, "InResponseTo", None).set(
        CONFIRMATION,
        "NotOnOrAfter",
        Some(&xml::time(after(9000))),
    );
    assert_eq!(setup().accepts(unasked_for_longer.clone()).in_response_to(), Some("_request"));
    setup().at(after(1000)).refuses(unasked_for_longer, Reason::Expired);
}

#[test]
#[ignore = "needs xmlsec1"]
fn an_assertion_is_remembered_until_its_last_confirmation_ends() {
    let again_later = with_two_confirmations()
        .set(CONFIRMATION, "NotBefore", Some(&xml::time(after(8000))))
        .set(CONFIRMATION, "NotOnOrAfter", Some(&xml::time(after(9000))));
    assert_eq!(setup().accepts(again_later.clone()).usable_until(), after(9000));
    setup().at(after(8500)).accepts(again_later);
}

#[test]
#[ignore = "needs xmlsec1"]
fn the_window_is_widened_by_the_skew_and_excludes_its_end() {
    let document = response().xml();
    let exact = || setup().policy(|policy| policy.clock_skew = SignedDuration::ZERO);
    for (setup, first, last) in [(setup(), -120, 419), (exact(), 0, 299)] {
        let at = |seconds| setup.clone().at(after(seconds)).post(&document);
        assert_refused(at(first - 1), Reason::NotYetValid);
        assert!(at(first).is_ok() && at(last).is_ok());
        assert_refused(at(last + 1), Reason::Expired);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn conditions_and_confirmation_each_bound_the_window() {
    for element in ["saml:Conditions", CONFIRMATION] {
        setup().refuses(
            response().set(element, "NotOnOrAfter", Some(&xml::time(after(-121)))),
            Reason::Expired,
        );
        setup().refuses(
            response().set(element, "NotBefore", Some(&xml::time(after(121)))),
            Reason::NotYetValid,
        );
    }
    setup().refuses(response().set(CONFIRMATION, "NotOnOrAfter", None), Reason::Expired);
}

#[test]
#[ignore = "needs xmlsec1"]
fn there_must_be_an_authn_statement_whose_session_is_ahead() {
    assert_eq!(setup().accepts(response()).session_not_on_or_after(), None);
    setup().accepts(response().session_ends(after(1)));
    setup().refuses(response().session_ends(now()), Reason::Expired);
    setup().refuses(response().without("saml:AuthnStatement"), Reason::AuthnStatementMissing);

    let earlier =
        format!("<saml:AuthnStatement SessionNotOnOrAfter=\"{}\"/>", xml::time(after(60)));
    let two = response()
        .session_ends(after(600))
        .replace("</saml:Assertion>", &format!("{earlier}</saml:Assertion>"));
    assert_eq!(setup().accepts(two).session_not_on_or_after(), Some(after(60)));
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_requested_context_must_come_back() {
    let strict =
        setup().policy(|policy| policy.authn_context = vec!["urn:mfa".into(), "urn:card".into()]);
    strict.accepts(
        response().replace("urn:oasis:names:tc:SAML:2.0:ac:classes:Password", " urn:card "),
    );
    strict.refuses(response(), Reason::AuthnContextMismatch);
    strict.refuses(response().without("saml:AuthnContext"), Reason::AuthnContextMismatch);
}

#[test]
#[ignore = "needs xmlsec1"]
fn only_a_signed_in_response_to_counts() {
    let with = |signed, on_response, on_confirmation| {
        let response = response().signed(signed).set("samlp:Response", "InResponseTo", on_response);
        let outcome =
            setup().post(response.set(CONFIRMATION, "InResponseTo", on_confirmation).xml());
        outcome.map(|assertion| assertion.in_response_to().map(str::to_owned))
    };
    assert_eq!(with(Signed::Assertion, None, None), Ok(None));
    assert_eq!(with(Signed::Assertion, Some(""), Some("")), Ok(None));
    assert_eq!(with(Signed::Assertion, None, Some("_a")), Ok(Some("_a".into())));
    assert_eq!(with(Signed::Response, Some("_a"), None), Ok(Some("_a".into())));
    assert_refused(with(Signed::Assertion, Some("_a"), None), Reason::RequestMismatch);
    assert_refused(with(Signed::Assertion, Some("_b"), Some("_a")), Reason::RequestMismatch);
    assert_refused(with(Signed::Response, Some("_b"), Some("_a")), Reason::RequestMismatch);

    let one_unsolicited = with_two_confirmations().set(CONFIRMATION, "InResponseTo", None);
    let stripped = one_unsolicited.set("samlp:Response", "InResponseTo", None);
    assert_eq!(setup().accepts(stripped).in_response_to(), Some("_request"));
}

#[test]
#[ignore = "needs xmlsec1"]
fn the_first_broken_rule_is_the_one_reported() {
    let mut broken = response().signed(Signed::Both).without("saml:AuthnStatement");
    setup().refuses(broken.clone(), Reason::AuthnStatementMissing);
    broken = broken.at(after(-9000));
    setup().refuses(broken.clone(), Reason::Expired);
    for (element, attribute, reason) in [
        (CONFIRMATION, Some("Recipient"), Reason::RecipientMismatch),
        ("saml:NameID", None, Reason::NameIdMissing),
        ("saml:Audience", None, Reason::AudienceMismatch),
        ("samlp:Response", Some("Destination"), Reason::DestinationMismatch),
    ] {
        broken = match attribute {
            Some(attribute) => broken.set(element, attribute, None),
            None => broken.without(element),
        };
        setup().refuses(broken.clone(), reason);
    }
    broken = broken.replace(IDP, "urn:other");
    setup().refuses(broken.clone(), Reason::IssuerMismatch);
    broken = broken.key(keys::rsa_1024());
    setup().trusting(&[keys::rsa_1024()]).refuses(broken.clone(), Reason::WeakAlgorithm);
    setup().refuses(broken, Reason::SignatureInvalid);
}

#[test]
#[ignore = "needs xmlsec1"]
fn explain_lists_the_rules_up_to_the_broken_one() {
    let Setup { sp, idp, limits, .. } = setup();
    let parsed = Response::from_capture(response().xml().as_bytes(), &limits).unwrap();
    let (checks, outcome) = parsed.explain(&sp, &idp, now());
    assert_eq!(outcome, parsed.validate(&sp, &idp, now()));
    assert!(checks.len() > 12 && checks.iter().all(|check| check.passed));

    let (checks, outcome) = parsed.explain(&sp, &idp, after(9000));
    assert_eq!(outcome, parsed.validate(&sp, &idp, after(9000)));
    let (last, earlier) = checks.split_last().unwrap();
    assert!(earlier.iter().all(|check| check.passed));
    assert_eq!((last.rule, last.passed), (Reason::Expired.rule(), false));
    assert_eq!(last.received, Some(after(300).to_string()));
}
