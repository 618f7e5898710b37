//! Encrypted assertions, NameIDs and attributes.

use samlward_fixtures::{
    Canonicalization, Cipher, Encryption, Hash, KeyTransport, Signature, Signed, base64, keys, xml,
};
use samlward_saml::{Reason, Refusal};
use samlward_xmlsec::decode_base64;

use crate::setup::*;

fn to_sp() -> Encryption {
    Encryption::to(keys::sp())
}

#[track_caller]
fn assert_decrypts(encryption: Encryption) {
    assert_eq!(setup().accepts(response().encrypted(encryption)).attributes()[0].values, ["staff"]);
}

/// All of a refusal that may reach the sender.
fn page(refusal: Refusal) -> (Reason, Option<String>, Option<String>, Option<String>, String) {
    (refusal.reason, refusal.public_detail, refusal.expected, refusal.received, refusal.fix)
}

#[test]
#[ignore = "needs xmlsec1"]
fn every_aes_cipher_decrypts() {
    for bits in [128, 192, 256] {
        assert_decrypts(to_sp().cipher(Cipher::AesCbc(bits)));
        assert_decrypts(to_sp().cipher(Cipher::AesGcm(bits)));
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn every_form_of_oaep_unwraps_inside_or_beside_the_data() {
    let (sha256, sha512) = (Some(Hash::Sha256), Some(Hash::Sha512));
    for transport in [
        KeyTransport::OaepMgf1p { digest: None },
        KeyTransport::OaepMgf1p { digest: Some(Hash::Sha1) },
        KeyTransport::OaepMgf1p { digest: sha256 },
        KeyTransport::Oaep { digest: None, mask: None, label: None },
        KeyTransport::Oaep { digest: sha256, mask: None, label: None },
        KeyTransport::Oaep { digest: sha256, mask: sha256, label: None },
        KeyTransport::Oaep { digest: sha512, mask: sha256, label: Some("label") },
    ] {
        assert_decrypts(to_sp().transport(transport));
        assert_decrypts(to_sp().transport(transport).key_beside());
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn pkcs1_v1_5_is_refused_and_the_log_says_so() {
    let refusal = setup().refuses(
        response().encrypted(to_sp().transport(KeyTransport::Pkcs1)),
        Reason::DecryptionFailed,
    );
    assert!(refusal.message.contains("rsa-1_5"));
}

#[test]
#[ignore = "needs xmlsec1"]
fn any_configured_key_decrypts() {
    let for_next = response().encrypted(Encryption::to(keys::next_sp()));
    let mut setup = setup();
    setup.refuses(for_next.clone(), Reason::DecryptionFailed);
    setup.sp.keys.push(key_pair(keys::next_sp()));
    setup.accepts(for_next);
}

#[test]
#[ignore = "needs xmlsec1"]
fn the_plaintext_may_use_prefixes_that_only_the_response_declares() {
    for signed in [Signed::Assertion, Signed::Response, Signed::Both] {
        for method in [
            Canonicalization::Exclusive,
            Canonicalization::PrefixList("xs"),
            Canonicalization::Inclusive,
        ] {
            let signature = Signature::by(keys::idp()).canonicalization(method);
            let assertion =
                setup().accepts(response().signed(signed).signature(signature).encrypted(to_sp()));
            assert_eq!(assertion.attributes()[0].values, ["staff"]);
        }
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn encryption_can_be_required() {
    let strict = setup().policy(|policy| policy.require_encrypted_assertions = true);
    strict.accepts(response().encrypted(to_sp()));
    strict.refuses(response(), Reason::EncryptionRequired);
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_name_id_and_an_attribute_may_be_encrypted_alone() {
    let parts = |encryption: Encryption| {
        response().edit(move |document| {
            let document = to_sp().encrypt(document, "saml:Attribute", "saml:EncryptedAttribute");
            encryption.encrypt(&document, "saml:NameID", "saml:EncryptedID")
        })
    };
    for response in
        [parts(to_sp()), parts(to_sp()).signed(Signed::Response), parts(to_sp()).encrypted(to_sp())]
    {
        let assertion = setup().accepts(response);
        assert_eq!(
            (&*assertion.name_id().value, &*assertion.attributes()[0].values[0]),
            ("ada", "staff")
        );
    }
    setup().refuses(parts(Encryption::to(keys::stranger())), Reason::DecryptionFailed);

    let something_else = response().edit(|document| {
        let sealed = format!(
            "<saml:EncryptedAttribute>{}</saml:EncryptedAttribute>",
            to_sp().seal(b"<other/>")
        );
        xml::replace(document, xml::element(document, "saml:Attribute"), &sealed)
    });
    setup().refuses(something_else, Reason::Malformed);
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_signed_response_is_verified_before_anything_is_decrypted() {
    let for_nobody =
        response().signed(Signed::Response).encrypted(Encryption::to(keys::stranger()));
    setup().refuses(for_nobody.clone().key(keys::stranger()), Reason::SignatureInvalid);
    setup().refuses(for_nobody, Reason::DecryptionFailed);
}

#[test]
#[ignore = "needs xmlsec1"]
fn once_a_signature_has_verified_refusals_are_specific() {
    setup()
        .refuses(response().without("saml:Audience").encrypted(to_sp()), Reason::AudienceMismatch);
    let sha1 = Signature::by(keys::idp()).hash(Hash::Sha1);
    setup().refuses(response().signature(sha1).encrypted(to_sp()), Reason::WeakAlgorithm);
    let strict = setup().policy(|policy| policy.require_signed_assertions = true);
    strict.refuses(response().signed(Signed::Response).encrypted(to_sp()), Reason::Unsigned);
}

#[test]
#[ignore = "needs xmlsec1"]
fn decryption_failures_cannot_be_told_apart() {
    let unknown_signer = setup()
        .refuses(response().key(keys::stranger()).encrypted(to_sp()), Reason::DecryptionFailed);
    assert!(unknown_signer.unknown_key);
    let expected = page(unknown_signer);
    assert_eq!(expected.1, None);

    let genuine = response().xml();
    let assertion = xml::element(&genuine, "saml:Assertion");
    let deep = "<a>".repeat(100) + &"</a>".repeat(100);
    let plaintexts = [
        "not XML",
        "<a",
        "<a/>",
        "\0",
        "<!DOCTYPE a><a/>",
        &deep,
        &forged_assertion(),
        &assertion.replace("ada", "eve"),
    ];
    let mut documents = plaintexts
        .map(|plaintext| {
            let sealed = to_sp().seal(plaintext.as_bytes());
            xml::replace(
                &genuine,
                assertion,
                &format!("<saml:EncryptedAssertion>{sealed}</saml:EncryptedAssertion>"),
            )
        })
        .to_vec();
    documents.push(response().encrypted(Encryption::to(keys::stranger())).xml());

    for cipher in [Cipher::AesCbc(128), Cipher::AesGcm(128)] {
        let document = response().encrypted(to_sp().cipher(cipher)).xml();
        let data = xml::without(&document, "xenc:EncryptedKey");
        let encoded = xml::content(&data, "xenc:CipherValue");
        let bytes = decode_base64(encoded).unwrap();
        // In CBC these change the first character, a block in the middle, and the length of the padding.
        for (position, mask) in [(0, 1), (bytes.len() / 2, 1)]
            .into_iter()
            .chain((1..=32).map(|mask| (bytes.len() - 17, mask)))
        {
            let mut altered = bytes.clone();
            altered[position] ^= mask;
            documents.push(xml::replace(&document, encoded, &base64(altered)));
        }
        documents.extend(
            [0, 5, 16, 17, 32]
                .map(|length| xml::replace(&document, encoded, &base64(&bytes[..length]))),
        );
        documents.push(document.replace("aes128", "aes256"));
    }
    let setup = setup();
    for document in documents {
        assert_eq!(page(*setup.post(&document).unwrap_err()), expected, "{document}");
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn cbc_that_anyone_could_have_altered_can_be_refused_undecrypted() {
    let strict = setup().policy(|policy| policy.require_authenticated_encryption = true);
    let cbc = || response().encrypted(to_sp().cipher(Cipher::AesCbc(128)));
    let refusal = strict.refuses(cbc(), Reason::DecryptionFailed);
    assert!(refusal.message.contains("require_authenticated_encryption"), "{}", refusal.message);
    strict.accepts(cbc().signed(Signed::Both));
    strict.accepts(response().encrypted(to_sp().cipher(Cipher::AesGcm(128))));
    strict.accepts(response());
}
