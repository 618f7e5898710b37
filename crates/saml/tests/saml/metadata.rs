//! Reading an IdP's metadata.

use std::io::{self, BufReader, Read};

use jiff::SignedDuration;
use samlward_fixtures::{self as fixtures, Key, Metadata, Signature, aggregate, keys, saved, xml};
use samlward_saml::{Binding, Endpoint, Hash, IdpMetadata, Limits, MetadataError, MetadataOptions};

use crate::setup::*;

type Outcome = Result<IdpMetadata, MetadataError>;

fn metadata() -> Metadata {
    Metadata::new(IDP, IDP_SSO)
}

fn read_with(
    file: impl Read,
    entity_id: Option<&str>,
    signers: &[&Key],
    limits: Limits,
) -> Outcome {
    let signers: Vec<_> = signers.iter().copied().map(certificate).collect();
    let options = MetadataOptions {
        entity_id,
        signers: &signers,
        min_hash: Hash::Sha256,
        min_rsa_bits: 2048,
        limits: &limits,
    };
    IdpMetadata::read(BufReader::new(file), &options)
}

fn read(file: impl AsRef<[u8]>) -> Outcome {
    read_with(file.as_ref(), None, &[], Limits::default())
}

fn pick(file: &str, entity_id: &str) -> Outcome {
    read_with(file.as_bytes(), Some(entity_id), &[], Limits::default())
}

fn read_signed(file: &str) -> Outcome {
    read_with(file.as_bytes(), Some(IDP), &[keys::next_idp(), keys::idp()], Limits::default())
}

fn others(count: usize) -> impl Iterator<Item = String> {
    let template = Metadata::new("urn:idp:NUMBER", IDP_SSO).keys(&[keys::stranger()]).xml();
    let template = xml::with_attribute(&template, "md:EntityDescriptor", "ID", None);
    (0..count).map(move |number| template.replace("NUMBER", &number.to_string()))
}

#[test]
fn everything_about_an_idp_is_read() {
    let full = Metadata::new("The {IdP}", "https://idp.example.com/sso?a=1&b=2")
        .slo(IDP_SLO)
        .wants_signed_requests();
    let document =
        full.keys(&[keys::idp(), keys::next_idp(), keys::idp()]).valid_until(after(-60)).xml();
    let document =
        xml::with_attribute(&document, "md:SingleLogoutService", "ResponseLocation", Some(SP));
    let document =
        xml::with_attribute(&document, "md:EntityDescriptor", "cacheDuration", Some("PT1H30M"));
    let document =
        xml::with_attribute(&document, "md:IDPSSODescriptor", "cacheDuration", Some("P1D"));
    let endpoint = |binding, url: &str, response_url: Option<&str>| Endpoint {
        binding,
        url: url.into(),
        response_url: response_url.map(Into::into),
    };
    let expected = IdpMetadata {
        entity_id: "The {IdP}".into(),
        sso: [Binding::Redirect, Binding::Post]
            .map(|binding| endpoint(binding, "https://idp.example.com/sso?a=1&b=2", None))
            .into(),
        slo: vec![
            endpoint(Binding::Redirect, IDP_SLO, Some(SP)),
            endpoint(Binding::Post, IDP_SLO, None),
        ],
        certificates: vec![certificate(keys::idp()), certificate(keys::next_idp())],
        wants_signed_requests: true,
        valid_until: Some(after(-60)),
        cache_duration: Some(SignedDuration::from_mins(90)),
        display_name: None,
    };
    assert_eq!(read(document), Ok(expected));
}

#[test]
fn metadata_as_people_save_it_reads_the_same() {
    let document = format!(
        "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<!-- é <html> -->\n{}",
        metadata().xml()
    );
    let document = xml::replace(
        &document,
        &keys::idp().certificate_base64(),
        &saved::wrapped(&keys::idp().certificate_base64(), 64),
    );
    for (variant, file) in saved::variants(&document) {
        assert_eq!(read(file), read(metadata().xml()), "{variant}");
    }
    let latin1: Vec<u8> =
        document.replace("utf-8", "ISO-8859-1").chars().map(|character| character as u8).collect();
    assert_eq!(read(latin1).unwrap().entity_id, IDP);
}

#[test]
fn only_the_idp_roles_signing_keys_are_trusted() {
    let key = |key, purpose| {
        let document = metadata().keys(&[key]).xml();
        xml::with_attribute(
            xml::element(&document, "md:KeyDescriptor"),
            "md:KeyDescriptor",
            "use",
            purpose,
        )
    };
    let stranger = key(keys::stranger(), Some("signing"));
    let other_roles = format!(
        "<md:RoleDescriptor protocolSupportEnumeration=\"http://docs.oasis-open.org/wsfed/federation/200706\">{stranger}</md:RoleDescriptor>\
         <md:SPSSODescriptor>{stranger}</md:SPSSODescriptor>\
         <md:IDPSSODescriptor protocolSupportEnumeration=\"urn:oasis:names:tc:SAML:1.1:protocol\">{stranger}</md:IDPSSODescriptor>\
         <md:IDPSSODescriptor"
    );
    let out_of_order = format!(
        "{}{}</md:IDPSSODescriptor>",
        key(keys::stranger(), Some("encryption")),
        key(keys::next_idp(), None)
    );
    let document = xml::replace(&metadata().xml(), "</md:IDPSSODescriptor>", &out_of_order);
    let found = read(xml::replace(&document, "<md:IDPSSODescriptor", &other_roles)).unwrap();
    assert_eq!(found.certificates, [certificate(keys::idp()), certificate(keys::next_idp())]);
}

#[test]
fn certificates_may_be_absent_or_armoured_but_not_all_damaged() {
    assert_eq!(read(metadata().keys(&[]).xml()).unwrap().certificates, []);
    let encoded = keys::idp().certificate_base64();
    assert_eq!(
        read(metadata().xml().replace(&encoded, &keys::idp().certificate_pem())),
        read(metadata().xml())
    );
    assert_eq!(
        read(metadata().xml().replace(&encoded, &encoded[..200])),
        Err(MetadataError::BadCertificate)
    );
    let one_damaged =
        metadata().keys(&[keys::idp(), keys::next_idp()]).xml().replace(&encoded, "!");
    assert_eq!(read(one_damaged).unwrap().certificates, [certificate(keys::next_idp())]);
}

#[test]
fn only_browser_bindings_at_web_urls_are_endpoints() {
    let bindings = |document: String| {
        read(document).unwrap().sso.iter().map(|endpoint| endpoint.binding).collect::<Vec<_>>()
    };
    assert_eq!(bindings(metadata().post_only().xml()), [Binding::Post]);
    assert_eq!(
        bindings(metadata().xml().replace("HTTP-POST", "HTTP-POST-SimpleSign")),
        [Binding::Redirect]
    );
    for url in ["javascript:alert(1)", "/relative", "https://idp.example.com/\rSet-Cookie:a=b"] {
        assert_eq!(bindings(Metadata::new(IDP, url).xml()), [], "{url}");
    }
}

#[test]
fn the_display_name_prefers_english_and_falls_back_to_the_organization() {
    let organization = "<md:Organization><md:OrganizationDisplayName xml:lang=\"de\">Beispiel</md:OrganizationDisplayName>\
                        </md:Organization></md:EntityDescriptor>";
    let document = xml::replace(&metadata().xml(), "</md:EntityDescriptor>", organization);
    assert_eq!(read(&document).unwrap().display_name.as_deref(), Some("Beispiel"));
    let interface = "<md:Extensions><UIInfo xmlns=\"urn:oasis:names:tc:SAML:metadata:ui\">\
                     <DisplayName xml:lang=\"fr\">Exemple</DisplayName><DisplayName xml:lang=\"en\">An\n example</DisplayName>\
                     </UIInfo></md:Extensions><md:KeyDescriptor";
    let document = xml::replace(&document, "<md:KeyDescriptor", interface);
    assert_eq!(read(document).unwrap().display_name.as_deref(), Some("An example"));
}

#[test]
fn one_idp_is_picked_from_an_aggregate_of_megabytes() {
    let group = aggregate([metadata().valid_until(after(900)).xml()]);
    let group = xml::with_attribute(
        &group,
        "md:EntitiesDescriptor",
        "validUntil",
        Some(&xml::time(after(60))),
    );
    let document = aggregate(others(1500).chain([group]));
    assert!(document.len() > 2_000_000);
    let found = pick(&document, IDP).unwrap();
    assert_eq!(
        (found.certificates, found.valid_until),
        (vec![certificate(keys::idp())], Some(after(60)))
    );
    assert_eq!(pick(&document, "urn:idp:7").unwrap().valid_until, None);
}

#[test]
fn an_aggregate_needs_an_entity_id_that_it_has_once() {
    let document = aggregate(others(20));
    let several = read(&document).unwrap_err().to_string();
    assert!(
        several.contains("20 IdPs")
            && several.contains("urn:idp:4")
            && !several.contains("urn:idp:5"),
        "{several}"
    );
    assert!(matches!(
        pick(&document, "URN:IDP:1"),
        Err(MetadataError::NoSuchIdp { count: 20, .. })
    ));
    assert_eq!(
        pick(&aggregate([metadata().xml(), metadata().xml()]), IDP),
        Err(MetadataError::RepeatedIdp(IDP.into()))
    );

    let ours = setup().sp.metadata(&[]);
    let beside_an_sp =
        aggregate([xml::element(&ours, "md:EntityDescriptor").to_owned(), metadata().xml()]);
    assert_eq!(read(beside_an_sp).unwrap().entity_id, IDP);
    assert_eq!(
        read(aggregate([format!("<md:Extensions>{}</md:Extensions>", metadata().xml())])),
        Err(MetadataError::NoIdp)
    );
}

#[test]
fn the_wrong_file_is_named_for_what_it_is() {
    let document = metadata().xml();
    for (file, error) in [
        (
            "<!DOCTYPE html>\n<html><body><form><input name=user></form></body></html>",
            MetadataError::Html,
        ),
        ("<html lang=\"en\"><head/></html>", MetadataError::Html),
        (&setup().sp.metadata(&[]), MetadataError::ServiceProvider),
        (&keys::idp().certificate_pem(), MetadataError::Certificate),
        (&keys::idp().private_key_pem(), MetadataError::PrivateKey),
        ("{\"error\": \"not found\"}", MetadataError::NotXml),
        ("<Error/>", MetadataError::OtherXml("{}Error".into())),
        (" \n", MetadataError::Empty),
        (&document[..document.len() / 2], MetadataError::Truncated),
        (&document[..document.len() - 5], MetadataError::Truncated),
        (
            &xml::with_attribute(&document, "md:EntityDescriptor", "validUntil", Some("soon")),
            MetadataError::BadValidUntil,
        ),
    ] {
        for (variant, bytes) in saved::variants(file) {
            assert_eq!(read(bytes).as_ref(), Err(&error), "{variant}: {file}");
        }
    }
    assert_eq!(read(keys::idp().certificate_der()), Err(MetadataError::Certificate));
    assert!(
        read(format!("<!DOCTYPE a [<!ENTITY b \"c\">]>{document}"))
            .unwrap_err()
            .to_string()
            .contains("DOCTYPE")
    );
}

#[test]
fn reading_stops_at_the_size_limit() {
    let document = metadata().xml();
    let limited = |metadata_size| Limits { metadata_size, ..Limits::default() };
    let length = document.len() as u64;
    assert!(read_with(document.as_bytes(), None, &[], limited(length)).is_ok());
    assert_eq!(
        read_with(document.as_bytes(), None, &[], limited(length - 1)),
        Err(MetadataError::TooLarge(length - 1))
    );
    let endless = document.as_bytes().chain(io::repeat(b' '));
    assert_eq!(
        read_with(endless, None, &[], limited(100_000)),
        Err(MetadataError::TooLarge(100_000))
    );
}

#[test]
#[ignore = "needs xmlsec1"]
fn signed_metadata_must_verify() {
    let signed = metadata().signed_by(keys::idp()).xml();
    assert_eq!(read_signed(&signed), read(metadata().xml()));
    for file in [
        metadata().xml(),
        metadata().signed_by(keys::stranger()).xml(),
        signed.replace(IDP_SSO, SP),
    ] {
        assert!(matches!(read_signed(&file), Err(MetadataError::Signature(_))));
        assert!(read(file).is_ok());
    }
    let weak = Signature::by(keys::idp())
        .hash(fixtures::Hash::Sha1)
        .sign(&metadata().xml(), "md:EntityDescriptor");
    assert!(read_signed(&weak).unwrap_err().to_string().contains("min_signature_algorithm"));
}

#[test]
#[ignore = "needs xmlsec1"]
fn only_the_signed_bytes_of_an_aggregate_are_read() {
    let forged = metadata().keys(&[keys::stranger()]).xml();
    let document = aggregate(others(200).chain([metadata().xml()]));
    for document in [xml::with_attribute(&document, "md:EntitiesDescriptor", "ID", None), document]
    {
        let signed = Signature::by(keys::idp()).sign(&document, "md:EntitiesDescriptor");
        let planted = xml::replace(&signed, "</ds:KeyInfo>", &format!("{forged}</ds:KeyInfo>"));
        assert_eq!(read_signed(&planted).unwrap().certificates, [certificate(keys::idp())]);
        let signature = xml::element(&signed, "ds:Signature").to_owned();
        for wrapped in
            [aggregate([forged.clone(), signed]), aggregate([signature, forged.clone(), document])]
        {
            assert!(matches!(read_signed(&wrapped), Err(MetadataError::Signature(_))));
        }
    }
}
