//! Input that is meant to hurt the parser, or to be read in two ways.

use std::io::ErrorKind;
use std::net::TcpListener;

use samlward_fixtures::{
    Canonicalization, Encryption, Signature, Signed, base64, deflate, keys, url_encode, xml,
};
use samlward_saml::{Limits, LogoutMessage, PostedMessage, Reason, Response};

use crate::setup::*;

fn unsigned_with(markup: &str) -> String {
    response()
        .signed(Signed::Nothing)
        .replace("<samlp:Status>", &format!("{markup}<samlp:Status>"))
        .xml()
}

fn declarations(count: usize) -> String {
    (0..count).map(|number| format!(" xmlns:n{number}=\"urn:n{number}\"")).collect()
}

#[test]
fn a_doctype_is_refused_whatever_it_declares() {
    let laughs: String =
        (1..30).map(|n| format!("<!ENTITY e{n} \"&e{0};&e{0};\">", n - 1)).collect();
    for doctype in [
        "<!DOCTYPE Response>".to_owned(),
        "<!doctype Response>".to_owned(),
        format!("<!DOCTYPE r [<!ENTITY e0 \"ha\">{laughs}]>"),
        "<!DOCTYPE r [<!ENTITY e29 SYSTEM \"secret.txt\">]>".to_owned(),
        "<!DOCTYPE r [<!ATTLIST saml:Assertion ID ID #FIXED \"_other\">]>".to_owned(),
    ] {
        let document = format!("{doctype}{}", unsigned_with("&e29;"));
        let utf16: Vec<u8> = document.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [document.into_bytes(), utf16, unsigned_with(&doctype).into_bytes()] {
            assert!(
                assert_refused(setup().post(bytes), Reason::Malformed).message.contains("DOCTYPE")
            );
        }
    }
    assert_refused(setup().post(unsigned_with("&e29;")), Reason::Malformed);
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_doctype_spoils_a_response_that_is_otherwise_valid() {
    let signed = response().xml();
    let document = xml::element(&signed, "samlp:Response");
    assert!(setup().post(document).is_ok());
    assert_refused(setup().post(format!("<!DOCTYPE Response>{document}")), Reason::Malformed);
}

#[test]
#[ignore = "needs xmlsec1"]
fn outside_references_are_never_followed() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let document = response().xml();
    assert_refused(
        setup().post(xml::with_attribute(&document, "ds:Reference", "URI", Some(&url))),
        Reason::SignatureInvalid,
    );

    let retrieval = format!("<ds:KeyInfo><ds:RetrievalMethod URI=\"{url}\"/>");
    assert!(setup().post(xml::replace(&document, "<ds:KeyInfo>", &retrieval)).is_ok());
    let reference = xml::with_attribute(
        xml::element(&document, "ds:Reference"),
        "ds:Reference",
        "URI",
        Some(&url),
    );
    let manifest =
        format!("<ds:Object><ds:Manifest>{reference}</ds:Manifest></ds:Object></ds:Signature>");
    let with_manifest = setup().post(xml::replace(&document, "</ds:Signature>", &manifest));
    assert!(listener.accept().is_err(), "the manifest was followed");
    assert_refused(with_manifest, Reason::SignatureInvalid);
    let include = format!(
        "<include xmlns=\"http://www.w3.org/2001/XInclude\" href=\"{url}\"/><samlp:Status>"
    );
    assert!(setup().post(xml::replace(&document, "<samlp:Status>", &include)).is_ok());

    let encrypted = response().encrypted(Encryption::to(keys::sp())).xml();
    let fetched = format!("<xenc:CipherReference URI=\"{url}\"/>");
    let fetching = xml::replace(&encrypted, xml::element(&encrypted, "xenc:CipherValue"), &fetched);
    assert_refused(setup().post(fetching), Reason::DecryptionFailed);
    assert_eq!(listener.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn repeated_ids_are_refused() {
    let same = response().signed(Signed::Nothing).assertion_id("_a").set(
        "samlp:Response",
        "ID",
        Some("_a"),
    );
    setup().refuses(same, Reason::Malformed);
}

#[test]
fn each_xml_limit_allows_its_value_and_names_itself_past_it() {
    let nested = |depth: usize| "<a>".repeat(depth - 1) + &"</a>".repeat(depth - 1);
    let attributes = |count| {
        format!("<a{}/>", (0..count).map(|number| format!(" a{number}=\"\"")).collect::<String>())
    };
    // The Response declares four.
    let namespaces =
        |count: usize| format!("<a{}><b{}/></a>", declarations(100), declarations(count - 104));
    for (name, at_limit, past_limit) in [
        ("xml_depth", nested(64), nested(65)),
        ("xml_attributes", attributes(256), attributes(257)),
        ("xml_namespaces", namespaces(256), namespaces(257)),
    ] {
        assert_refused(setup().post(unsigned_with(&at_limit)), Reason::Unsigned);
        let refusal = assert_refused(setup().post(unsigned_with(&past_limit)), Reason::TooLarge);
        assert!(refusal.public_detail.unwrap().contains(name));
    }
    let mut unbounded = setup();
    unbounded.limits.xml_depth = usize::MAX;
    assert_refused(unbounded.post(unsigned_with(&nested(100_000))), Reason::TooLarge);
}

#[test]
fn the_size_limit_applies_to_the_message_as_posted() {
    let form = response().signed(Signed::Nothing).form(None);
    let parse = |message_size| {
        PostedMessage::parse(form.as_bytes(), &Limits { message_size, ..Limits::default() })
    };
    assert!(parse(form.len()).is_ok());
    assert!(
        assert_refused(parse(form.len() - 1), Reason::TooLarge)
            .public_detail
            .unwrap()
            .contains("message_size")
    );
}

#[test]
fn inflation_stops_at_the_size_limit() {
    let query = format!("SAMLRequest={}", url_encode(&base64(deflate(vec![b' '; 2_000_000]))));
    let limits = Limits { message_size: 10_000, ..Limits::default() };
    assert!(query.len() < limits.message_size);
    assert_refused(LogoutMessage::from_query(&query, &limits), Reason::TooLarge);
}

#[test]
fn namespaces_that_would_swell_in_canonical_form_are_refused() {
    let repeated =
        |length| format!("<a xmlns:n=\"urn:{}\">{}</a>", "x".repeat(length), "<n:b/>".repeat(5000));
    assert_refused(setup().post(unsigned_with(&repeated(40))), Reason::Unsigned);
    assert_refused(setup().post(unsigned_with(&repeated(1000))), Reason::TooLarge);
    assert_refused(setup().post(unsigned_with(&repeated(100_000))), Reason::TooLarge);
}

#[test]
#[ignore = "needs xmlsec1"]
fn canonicalization_that_would_take_too_long_is_not_begun() {
    let ballast = format!("<a{}>{}</a><samlp:Status>", declarations(240), "<b/>".repeat(5000));
    let weighed_down = |method| {
        let document =
            response().signature(Signature::by(keys::idp()).canonicalization(method)).xml();
        setup().post(xml::replace(&document, "<samlp:Status>", &ballast))
    };
    assert!(weighed_down(Canonicalization::Exclusive).is_ok());
    assert_refused(weighed_down(Canonicalization::Inclusive), Reason::TooLarge);
    assert_refused(
        weighed_down(Canonicalization::PrefixList("xs ".repeat(200).leak())),
        Reason::TooLarge,
    );
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_flood_of_distinct_names_never_reaches_libxml2() {
    let document = response().xml();
    let kinds: [fn(usize) -> String; 7] = [
        |n| format!("<a{n}/>"),
        |n| format!("<a b{n}=''/>"),
        |n| format!("<a xmlns:p{n}='u:a'/>"),
        |n| format!("<a xmlns='u:{n}'/>"),
        |n| format!("<a xml:id='i{n}'/>"),
        |n| format!("<?p{n}?>"),
        |n| format!("<a/>{}", format!("{n:020b}").replace('0', " ").replace('1', "\t")),
    ];
    for kind in kinds {
        let with = |count| {
            let ballast =
                format!("<a>{}</a><samlp:Status>", (0..count).map(kind).collect::<String>());
            setup().post(xml::replace(&document, "<samlp:Status>", &ballast))
        };
        assert!(with(9_000).is_ok(), "{}", kind(0));
        assert_refused(with(20_000), Reason::TooLarge);
    }
}

#[test]
fn repeated_form_and_query_parameters_are_refused() {
    let limits = Limits::default();
    let form = response().signed(Signed::Nothing).form(Some("a b"));
    assert_eq!(
        PostedMessage::parse(format!("x=1&{form}&x=2").as_bytes(), &limits).unwrap().relay_state(),
        Some("a b")
    );
    for extra in
        ["SAMLResponse=x", "SAMLResponse", "SAML%52esponse=x", "RelayState=x", "SAMLRequest=x"]
    {
        assert_refused(
            PostedMessage::parse(format!("{form}&{extra}").as_bytes(), &limits),
            Reason::Malformed,
        );
    }
    let query = samlward_fixtures::Logout::request(IDP, SLO, "ada").query(Some("state"));
    for extra in ["SAMLRequest=x", "SAMLResponse=x", "RelayState=x", "SigAlg=x", "Signature=x"] {
        assert_refused(
            LogoutMessage::from_query(&format!("{extra}&{query}"), &limits),
            Reason::Malformed,
        );
    }
}

#[test]
fn a_form_without_a_response_is_malformed() {
    let limits = Limits::default();
    let request = samlward_fixtures::form("SAMLRequest", unsigned_with(""), None);
    for body in [
        "",
        "a=b",
        "SAMLResponse=",
        "SAMLResponse=%%%",
        "SAMLResponse=%ff",
        "SAMLResponse=aGk%3D",
        &request,
    ] {
        let parsed = PostedMessage::parse(body.as_bytes(), &limits)
            .and_then(|posted| Response::from_post(&posted, &limits));
        assert_refused(parsed, Reason::Malformed);
    }
}

#[test]
fn a_response_cut_off_anywhere_is_malformed() {
    let (document, limits) = (unsigned_with("<!-- é --><![CDATA[x]]>&amp;"), Limits::default());
    for length in 0..document.len() {
        assert_refused(
            Response::from_capture(&document.as_bytes()[..length], &limits),
            Reason::Malformed,
        );
    }
}

/// Runs some tests again in a child process, where what C writes to stderr can be seen.
#[test]
#[ignore = "needs xmlsec1"]
fn the_c_libraries_print_nothing() {
    let noisy = [
        "a_failed_canonicalization",
        "markup_that_two_parsers",
        "a_stripped_or_emptied",
        "only_an_unknown_key",
    ];
    let output = std::process::Command::new(std::env::current_exe().unwrap())
        .arg("--ignored")
        .args(noisy)
        .output()
        .unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("4 passed"));
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
}
