//! From a signature to bytes that can be believed: the key is the IdP's, trusted, and strong enough.

use jiff::Timestamp;
use samlward_xmlsec::{
    Certificate, Document, Element, Hash, SignatureError, Signer, verify_element,
};

use crate::limits::Limits;
use crate::parties::IdentityProvider;
use crate::refusal::{Checked, Reason, Refusal, listed};

/// P-256, the smallest curve in XML Signature 1.1.
const MIN_EC_BITS: u32 = 256;

/// Verifies the signature of `element`, and reads the bytes that it covers.
pub(crate) fn verify(
    element: Element<'_>,
    idp: &IdentityProvider,
    limits: &Limits,
) -> Checked<(Document, Signer)> {
    let refuse = |error| signature_refusal(element.name(), error, idp);
    let signed = verify_element(element, &idp.certificates).map_err(refuse)?;
    let signer = signed.signer().clone();
    Ok((signed.parse(element, &limits.xml()).map_err(refuse)?, signer))
}

pub(crate) fn signature_refusal(
    signed: &str,
    error: SignatureError,
    idp: &IdentityProvider,
) -> Box<Refusal> {
    let invalid =
        |fix: &str| Refusal::new(Reason::SignatureInvalid, format_args!("{signed}: {error}"), fix);
    match &error {
        SignatureError::Xml(error) => error.clone().into(),
        SignatureError::UnknownKey(claimed) => {
            let known: Vec<_> = idp.certificates.iter().map(Certificate::sha256_hex).collect();
            let mut refusal = invalid(
                "Load the IdP's current metadata or certificate: its key has probably changed.",
            )
            .values(
                format_args!(
                    "a certificate with SHA-256 {}",
                    listed(known.iter().map(String::as_str))
                ),
                claimed.as_deref().unwrap_or("a signature that names no certificate"),
            );
            refusal.unknown_key = true;
            refusal
        }
        SignatureError::Algorithm(uri) => {
            invalid("Have the IdP sign with RSA-SHA256 and exclusive canonicalization.").values(
                "RSA or ECDSA with SHA-1 or SHA-2, the enveloped transform and a canonicalization",
                uri,
            )
        }
        SignatureError::Altered => invalid(
            "Check that nothing between the IdP and this proxy rewrites or re-indents the message.",
        ),
        _ => invalid(
            "Have the IdP put one enveloped signature in the element, with one reference to its ID.",
        ),
    }
}

/// Whether a configured key may still sign someone in.
pub(crate) fn check_current(
    signer: &Signer,
    idp: &IdentityProvider,
    now: Timestamp,
) -> Checked<()> {
    // Metadata 4.3.2 with erratum E94. Whoever can block the download could otherwise keep a withdrawn key in use.
    if let Some(end) = idp.policy.keys_valid_until.filter(|end| *end <= now) {
        let fix = "See why the metadata URL gives no current copy. To go on without it, list the IdP's certificates.";
        let mut refusal =
            Refusal::new(Reason::SignatureInvalid, "the IdP's metadata has expired", fix)
                .values(format_args!("a validUntil after {now}"), end);
        refusal.unknown_key = true;
        return Err(refusal);
    }
    check_chain(signer, idp, now)
}

/// With `validate_certificates`, one of the configured certificates for the signer's key must be valid now.
pub(crate) fn check_chain(signer: &Signer, idp: &IdentityProvider, now: Timestamp) -> Checked<()> {
    let Some(roots) = &idp.policy.trust_roots else { return Ok(()) };
    let validate = |certificate| roots.validate(certificate, &idp.certificates, now);
    let Err(error) = validate(&signer.certificate) else { return Ok(()) };
    if idp
        .certificates
        .iter()
        .any(|other| other.has_same_key(&signer.certificate) && validate(other).is_ok())
    {
        return Ok(());
    }
    let fix = "Renew the IdP's certificate, put its authority in ca_file, or set validate_certificates: false.";
    let refusal = Refusal::new(Reason::SignatureInvalid, error, fix);
    Err(refusal
        .values("a certificate in date, from a trusted authority", signer.certificate.subject()))
}

pub(crate) fn check_strength(signer: &Signer, min_hash: Hash, min_rsa_bits: u32) -> Checked<()> {
    let weak =
        |problem: &str, fix: String| Refusal::new(Reason::WeakAlgorithm, problem, &fix).public(fix);
    let (hash, bits) = (signer.hash, signer.certificate.key_bits());
    if hash < min_hash {
        let fix = format!(
            "Have the IdP sign with {min_hash}, or allow this with min_signature_algorithm: {hash}."
        );
        Err(weak("the signature or its digest uses a weak hash", fix)
            .values(format_args!("{min_hash} or better"), hash))
    } else if signer.certificate.is_rsa() && bits < min_rsa_bits {
        let fix = format!(
            "Give the IdP a key of {min_rsa_bits} bits, or allow this one with min_rsa_bits: {bits}."
        );
        Err(weak("the signing key is too small", fix)
            .values(format_args!("{min_rsa_bits} bits or more"), bits))
    } else if !signer.certificate.is_rsa() && bits < MIN_EC_BITS {
        let fix = "Give the IdP a key on the curve P-256 or a larger one.".to_owned();
        Err(weak("the signing key is too small", fix)
            .values(format_args!("{MIN_EC_BITS} bits or more"), bits))
    } else {
        Ok(())
    }
}
