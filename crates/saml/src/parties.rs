//! The two ends of a login, as configured.

use jiff::{SignedDuration, Timestamp};
use samlward_xmlsec::{Certificate, Hash, KeyPair, TrustRoots};

/// How a message travels through the browser.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Binding {
    Redirect,
    Post,
}

/// Where an IdP takes one kind of message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Endpoint {
    pub binding: Binding,
    pub url: String,
    /// Where responses go, if not to `url`.
    pub response_url: Option<String>,
}

/// One app, as IdPs know it.
#[derive(Debug, Clone)]
pub struct ServiceProvider {
    pub entity_id: String,
    pub acs_url: String,
    pub slo_url: String,
    /// The first signs, and all decrypt.
    pub keys: Vec<KeyPair>,
}

/// An IdP, and the terms on which it is believed.
#[derive(Debug, Clone)]
pub struct IdentityProvider {
    pub entity_id: String,
    pub sso: Endpoint,
    pub slo: Option<Endpoint>,
    /// The only keys that its signatures are checked with.
    pub certificates: Vec<Certificate>,
    pub policy: Policy,
}

/// What is asked of an IdP, and what is accepted from it.
#[derive(Debug, Clone)]
pub struct Policy {
    /// The URI of the NameID format to ask for.
    pub name_id_format: Option<String>,
    /// Whether AuthnRequests are signed. Logout messages always are.
    pub sign_requests: bool,
    pub signing_algorithm: Hash,
    pub force_authn: bool,
    /// The authentication context classes to ask for. If there are any, one of them must come back.
    pub authn_context: Vec<String>,
    /// The weakest hash accepted, in a signature or a digest.
    pub min_hash: Hash,
    pub min_rsa_bits: u32,
    pub require_signed_assertions: bool,
    pub require_encrypted_assertions: bool,
    /// Decrypt only what nobody could have altered: AES-GCM, or anything in a signed Response.
    pub require_authenticated_encryption: bool,
    /// If set, the signing certificate must chain to these and be in date. Otherwise it is a pinned key.
    pub trust_roots: Option<TrustRoots>,
    /// If set, nobody signs in from then on: the end of the metadata that the keys came from.
    pub keys_valid_until: Option<Timestamp>,
    pub clock_skew: SignedDuration,
}

impl Default for Policy {
    fn default() -> Policy {
        Policy {
            name_id_format: None,
            sign_requests: false,
            signing_algorithm: Hash::Sha256,
            force_authn: false,
            authn_context: Vec::new(),
            min_hash: Hash::Sha256,
            min_rsa_bits: 2048,
            require_signed_assertions: false,
            require_encrypted_assertions: false,
            require_authenticated_encryption: false,
            trust_roots: None,
            keys_valid_until: None,
            clock_skew: SignedDuration::from_mins(2),
        }
    }
}

impl Binding {
    /// The binding's URI in metadata.
    pub fn uri(self) -> &'static str {
        match self {
            Binding::Redirect => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect",
            Binding::Post => "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST",
        }
    }
}

/// Whether a browser may be sent there. A `javascript:` URL in a form would run in the app's origin.
pub fn is_web_url(text: &str) -> bool {
    let has_scheme =
        |scheme: &str| text.get(..scheme.len()).is_some_and(|it| it.eq_ignore_ascii_case(scheme));
    (has_scheme("https://") || has_scheme("http://"))
        && !text.contains(char::is_control)
        && url::Url::parse(text).is_ok()
}
