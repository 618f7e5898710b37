//! The ways in which SAML signatures have been forged or sidestepped.

use samlward_fixtures::{
    Encryption, KeyInfo, Logout, Metadata, Signature, Signed, base64, keys, xml,
};
use samlward_saml::Reason;

use crate::setup::*;

fn with_template(edit: impl Fn(String) -> String + 'static) -> samlward_fixtures::Response {
    response().signature(Signature::by(keys::idp()).edit_template(edit))
}

/// The document with `extra` put in at each boundary between two tags.
pub fn insertions(document: &str, extra: &str) -> Vec<String> {
    let boundaries = document.match_indices("><").map(|(position, _)| position + 1);
    boundaries
        .map(|position| [&document[..position], extra, &document[position..]].concat())
        .collect()
}

#[test]
#[ignore = "needs xmlsec1"]
fn an_altered_value_is_refused() {
    for signed in [Signed::Assertion, Signed::Response, Signed::Both] {
        let document = response().signed(signed).xml();
        for (from, to) in [(">ada<", ">eve<"), (">staff<", ">admin<"), ("T00:05:00Z", "T09:05:00Z")]
        {
            assert_refused(
                setup().post(xml::replace(&document, from, to)),
                Reason::SignatureInvalid,
            );
        }
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_stripped_or_emptied_signature_is_refused() {
    let document = response().xml();
    assert_refused(setup().post(xml::without(&document, "ds:Signature")), Reason::Unsigned);
    for part in
        ["ds:SignatureValue", "ds:DigestValue", "ds:SignedInfo", "ds:Transforms", "ds:Signature"]
    {
        let emptied = xml::replace(&document, xml::content(&document, part), "");
        assert_refused(setup().post(emptied), Reason::SignatureInvalid);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_key_in_the_message_is_never_used() {
    for key_info in [KeyInfo::Certificate, KeyInfo::BareKey] {
        setup().refuses(
            response().signature(Signature::by(keys::stranger()).key_info(key_info)),
            Reason::SignatureInvalid,
        );
    }
    let posing = response().key(keys::stranger()).tamper(|document| {
        xml::replace(
            document,
            &keys::stranger().certificate_base64(),
            &keys::idp().certificate_base64(),
        )
    });
    setup().refuses(posing, Reason::SignatureInvalid);
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_second_assertion_is_refused_in_every_position() {
    for signed in [Signed::Assertion, Signed::Response, Signed::Both] {
        let document = response().signed(signed).xml();
        for extra in [forged_assertion(), "<saml:EncryptedAssertion/>".to_owned()] {
            for wrapped in insertions(&document, &extra) {
                assert_refused(setup().post(wrapped), Reason::AssertionCount);
            }
        }
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_signed_assertion_wrapped_anywhere_in_a_forgery_is_refused() {
    let genuine = response().assertion_id("_genuine").xml();
    let (assertion, signature) =
        (xml::element(&genuine, "saml:Assertion"), xml::element(&genuine, "ds:Signature"));
    let detached = xml::without(assertion, "ds:Signature");
    for id in ["_genuine", "_forged"] {
        let forged = response().assertion_id(id).name_id("mallory").signed(Signed::Nothing).xml();
        let with_signature =
            xml::replace(&forged, "<saml:Subject>", &format!("{signature}<saml:Subject>"));
        for (forgery, original) in
            [(&forged, assertion), (&with_signature, &detached), (&with_signature, assertion)]
        {
            for holder in ["saml:Advice", "ds:Object", "samlp:Extensions"] {
                for wrapped in insertions(forgery, &format!("<{holder}>{original}</{holder}>")) {
                    assert!(setup().post(&wrapped).is_err(), "{wrapped}");
                }
            }
        }
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_signed_response_wrapped_anywhere_in_a_forgery_is_refused() {
    let genuine = response().signed(Signed::Response).xml();
    let signature = xml::element(&genuine, "ds:Signature");
    let forged = response().name_id("mallory").signed(Signed::Nothing);
    let forged = forged.replace("<samlp:Status>", &format!("{signature}<samlp:Status>")).xml();
    let original = format!("<saml:Advice>{}</saml:Advice>", xml::without(&genuine, "ds:Signature"));
    for wrapped in insertions(&forged, &original) {
        assert!(setup().post(&wrapped).is_err(), "{wrapped}");
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn wrapping_inside_an_encrypted_assertion_is_refused() {
    let genuine = response().xml();
    let (assertion, forged) = (xml::element(&genuine, "saml:Assertion"), forged_assertion());
    let within = |outer: &str, place: &str, inner: &str| {
        xml::replace(outer, place, &format!("{inner}{place}"))
    };
    for plaintext in [
        format!("{forged}{assertion}"),
        format!("{assertion}{forged}"),
        format!("{assertion}</decrypted><decrypted>{forged}"),
        within(&forged, "<saml:AuthnStatement", &format!("<saml:Advice>{assertion}</saml:Advice>")),
        within(assertion, "</ds:Signature>", &format!("<ds:Object>{forged}</ds:Object>")),
        within(assertion, "</ds:KeyInfo>", &forged),
    ] {
        let sealed = Encryption::to(keys::sp()).seal(plaintext.as_bytes());
        let encrypted = format!("<saml:EncryptedAssertion>{sealed}</saml:EncryptedAssertion>");
        assert_refused(
            setup().post(xml::replace(&genuine, assertion, &encrypted)),
            Reason::DecryptionFailed,
        );
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn an_assertion_that_is_encrypted_but_not_signed_is_refused() {
    setup().refuses(
        response().signed(Signed::Nothing).encrypted(Encryption::to(keys::sp())),
        Reason::DecryptionFailed,
    );
}

#[test]
#[ignore = "needs xmlsec1"]
fn another_signed_document_of_the_idp_cannot_be_reused() {
    let error = response()
        .signed(Signed::Response)
        .without("saml:Assertion")
        .replace("status:Success", "status:Responder");
    let error = error.xml();
    let upgraded = error.replace("status:Responder", "status:Success");
    let upgraded = xml::replace(
        &upgraded,
        "</samlp:Response>",
        &format!("{}</samlp:Response>", forged_assertion()),
    );
    assert_refused(setup().post(upgraded), Reason::SignatureInvalid);

    let metadata = Metadata::new(IDP, IDP_SSO).signed_by(keys::idp()).xml();
    for donor in [error, metadata, Logout::response(IDP, ACS, "_request").xml()] {
        let signature = xml::element(&donor, "ds:Signature");
        let forged = response().name_id("mallory").signed(Signed::Nothing);
        for place in ["<samlp:Status>", "<saml:Subject>"] {
            setup().refuses(
                forged.clone().replace(place, &format!("{donor}{place}")),
                Reason::Unsigned,
            );
            let moved = format!("{signature}{}{place}", xml::without(&donor, "ds:Signature"));
            setup().refuses(forged.clone().replace(place, &moved), Reason::SignatureInvalid);
        }
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_comment_does_not_cut_a_value_short() {
    let document =
        response().name_id("ada@example.com.evil.test").attribute("role", ["admin-not"]).xml();
    let commented = document
        .replace(".com.evil", ".com<!---->.evil")
        .replace("admin-not", "admin<!-- x -->-not");
    let assertion = setup().post(commented).unwrap();
    assert_eq!(assertion.name_id().value, "ada@example.com.evil.test");
    assert_eq!(assertion.attributes()[1].values, ["admin-not"]);
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_processing_instruction_does_not_hide_part_of_a_value() {
    let hidden = response()
        .name_id("not-admin")
        .tamper(|document| document.replace("not-admin", "<?x not-?>admin"));
    setup().refuses(hidden, Reason::SignatureInvalid);
    let signed_so = response().name_id("admin-not").replace("admin-not", "admin<?x y?>-not");
    assert_eq!(setup().accepts(signed_so).name_id().value, "admin-not");
}

/// A forged response with the genuine signature, and the Reference that would fit it.
fn forgery_and_its_reference() -> (String, String) {
    let person = response().assertion_id("_a").session_index("_s");
    let refitted = person.clone().name_id("mallory").key(keys::stranger()).xml();
    (person.xml().replace(">ada<", ">mallory<"), xml::element(&refitted, "ds:Reference").to_owned())
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_digest_in_a_comment_or_instruction_is_not_read() {
    let (forgery, reference) = forgery_and_its_reference();
    let (genuine, forged) =
        (xml::content(&forgery, "ds:DigestValue"), xml::content(&reference, "ds:DigestValue"));
    for value in [
        format!("<!--{forged}-->{genuine}"),
        format!("{forged}<!--{genuine}-->"),
        format!("<?x {forged}?>{genuine}"),
    ] {
        assert_refused(
            setup().post(xml::replace(&forgery, genuine, &value)),
            Reason::SignatureInvalid,
        );
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_second_signed_info_reference_or_signature_is_refused() {
    let (forgery, reference) = forgery_and_its_reference();
    let info = xml::element(&forgery, "ds:SignedInfo");
    let forged_info = xml::replace(info, xml::element(info, "ds:Reference"), &reference);
    for extra in [reference, forged_info] {
        for document in insertions(&forgery, &extra) {
            assert!(setup().post(&document).is_err(), "{document}");
        }
    }

    let twice = |document: &str, name| {
        xml::replace(
            document,
            xml::element(document, name),
            &xml::element(document, name).repeat(2),
        )
    };
    setup().refuses(
        with_template(move |template| twice(&template, "ds:Reference")),
        Reason::SignatureInvalid,
    );
    for name in ["ds:SignedInfo", "ds:Signature"] {
        setup().refuses(
            response().tamper(move |document| twice(document, name)),
            Reason::SignatureInvalid,
        );
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_reference_to_anything_but_the_holding_element_is_refused() {
    for uri in ["", "#_response", "#xpointer(id('_a'))", "#xpointer(/)"] {
        let elsewhere = with_template(move |template| {
            xml::with_attribute(&template, "ds:Reference", "URI", Some(uri))
        });
        let elsewhere = elsewhere.assertion_id("_a").set("samlp:Response", "ID", Some("_response"));
        setup().refuses(elsewhere, Reason::SignatureInvalid);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn xpath_and_xslt_transforms_are_refused() {
    let xpath = "<ds:Transform Algorithm=\"http://www.w3.org/TR/1999/REC-xpath-19991116\">\
                 <ds:XPath>not(ancestor-or-self::saml:Subject)</ds:XPath></ds:Transform>";
    let xslt = "<ds:Transform Algorithm=\"http://www.w3.org/TR/1999/REC-xslt-19991116\">\
                <xsl:stylesheet xmlns:xsl=\"http://www.w3.org/1999/XSL/Transform\" version=\"1.0\">\
                <xsl:template match=\"/\"><same/></xsl:template></xsl:stylesheet></ds:Transform>";
    for transform in [xpath, xslt] {
        let partial = with_template(move |template| {
            xml::replace(&template, "signature\"/>", &format!("signature\"/>{transform}"))
        });
        let document = partial.xml().replace(">ada<", ">mallory<");
        assert!(samlward_fixtures::signature_verifies(&document, keys::idp()));
        assert_refused(setup().post(document), Reason::SignatureInvalid);
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn an_hmac_keyed_with_the_public_certificate_is_refused() {
    let refusal = setup().refuses(
        with_template(|template| template.replace("#rsa-", "#hmac-")),
        Reason::SignatureInvalid,
    );
    assert!(refusal.received.unwrap().ends_with("#hmac-sha256"));
}

/// libxml2 cannot canonicalize a relative namespace URI. Taking that failure for empty output lets one signature over
/// nothing fit every document.
#[test]
#[ignore = "needs xmlsec1"]
fn a_failed_canonicalization_is_not_taken_as_empty() {
    const EMPTY_SHA256: &str = "47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU=";
    let relative =
        xml::with_attribute(&response().xml(), "samlp:Response", "xmlns:relative", Some("1"));
    let over_nothing =
        samlward_xmlsec::sign_bytes(b"", &key_pair(keys::idp()), samlward_saml::Hash::Sha256)
            .unwrap();
    let forged = xml::replace(&relative, xml::content(&relative, "ds:DigestValue"), EMPTY_SHA256);
    let forged =
        xml::replace(&forged, xml::content(&forged, "ds:SignatureValue"), &base64(over_nothing));
    assert_refused(setup().post(forged.replace(">ada<", ">mallory<")), Reason::SignatureInvalid);
}

#[test]
#[ignore = "needs xmlsec1"]
fn markup_that_two_parsers_could_read_differently_is_refused() {
    let document = response().assertion_id("_a").xml();
    let on_assertion = |attributes: &str| {
        xml::replace(&document, "<saml:Assertion ", &format!("<saml:Assertion {attributes} "))
    };
    let before_status = |markup: &str| {
        xml::replace(&document, "<samlp:Status>", &format!("{markup}<samlp:Status>"))
    };
    for ambiguous in [
        on_assertion("ID=\"_other\""),
        on_assertion("xmlns:xml=\"urn:other\""),
        on_assertion("xmlns:saml=\"\""),
        on_assertion("a:b:c=\"1\""),
        before_status("<other Id=\"_a\"/>"),
        before_status("<other xml:id=\" _a \"/>"),
        before_status("<!-- a -- b -->"),
        before_status("<:other/>"),
        before_status("<unbound:other/>"),
        before_status("]]>"),
        before_status("&#1;"),
        format!("{document}{document}"),
        format!("{document}\0"),
    ] {
        assert_refused(setup().post(ambiguous), Reason::Malformed);
    }
    assert_refused(setup().post(on_assertion("samlp:ID=\"_other\"")), Reason::SignatureInvalid);
}

#[test]
#[ignore = "needs xmlsec1"]
fn what_is_hidden_in_the_signature_is_not_read() {
    let document = response().xml();
    let planted = xml::content(&forged_assertion(), "saml:Assertion").replace("staff", "admin");
    let before =
        |end: &str, text: &str| setup().post(xml::replace(&document, end, &format!("{text}{end}")));
    assert_eq!(before("</ds:KeyInfo>", &planted).unwrap(), setup().post(&document).unwrap());
    assert_refused(before("</ds:Signature>", "<ds:Object/>"), Reason::SignatureInvalid);
}
