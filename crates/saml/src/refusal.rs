//! Why a message was refused: a code for everyone, and the cause for the operator.

use std::fmt;

use samlward_xmlsec::XmlError;

/// Text from a message is cut to this many characters before it reaches a log or a page.
const MAX_QUOTED: usize = 512;

pub(crate) type Checked<T> = Result<T, Box<Refusal>>;

/// The rule that a message broke.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Reason {
    TooLarge,
    Malformed,
    IdpError,
    AssertionCount,
    Unsigned,
    SignatureInvalid,
    WeakAlgorithm,
    IssuerMismatch,
    DestinationMismatch,
    AudienceMismatch,
    NameIdMissing,
    RecipientMismatch,
    NotYetValid,
    Expired,
    AuthnStatementMissing,
    AuthnContextMismatch,
    RequestMismatch,
    Replayed,
    DecryptionFailed,
    EncryptionRequired,
}

/// A refused message. Only `reason` and `public_detail` may be shown to whoever sent it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Refusal {
    pub reason: Reason,
    /// What went wrong, for the log.
    pub message: String,
    pub expected: Option<String>,
    pub received: Option<String>,
    /// What the operator can do about it.
    pub fix: String,
    /// Text for the page. An IdP's status in it may be unsigned, so it is anyone's text.
    pub public_detail: Option<String>,
    /// A signature fitted no key that is still trusted, so fresh metadata might help.
    pub unknown_key: bool,
}

impl Reason {
    /// Every reason, in the order of the rules.
    pub const ALL: [Reason; 20] = [
        Reason::TooLarge,
        Reason::Malformed,
        Reason::IdpError,
        Reason::AssertionCount,
        Reason::Unsigned,
        Reason::SignatureInvalid,
        Reason::WeakAlgorithm,
        Reason::IssuerMismatch,
        Reason::DestinationMismatch,
        Reason::AudienceMismatch,
        Reason::NameIdMissing,
        Reason::RecipientMismatch,
        Reason::NotYetValid,
        Reason::Expired,
        Reason::AuthnStatementMissing,
        Reason::AuthnContextMismatch,
        Reason::RequestMismatch,
        Reason::Replayed,
        Reason::DecryptionFailed,
        Reason::EncryptionRequired,
    ];

    /// The code on pages, in logs and in metrics.
    pub fn code(self) -> &'static str {
        self.names().0
    }

    /// The rule, stated as it holds.
    pub fn rule(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Reason::TooLarge => ("too_large", "The message is within the limits"),
            Reason::Malformed => ("malformed", "The message is well-formed SAML 2.0"),
            Reason::IdpError => ("idp_error", "The status is Success"),
            Reason::AssertionCount => ("assertion_count", "There is exactly one assertion"),
            Reason::Unsigned => ("unsigned", "A signature covers the assertion"),
            Reason::SignatureInvalid => {
                ("signature_invalid", "Every signature verifies with a configured key")
            }
            Reason::WeakAlgorithm => ("weak_algorithm", "Hash and key are strong enough"),
            Reason::IssuerMismatch => ("issuer_mismatch", "The Issuer is this IdP"),
            Reason::DestinationMismatch => {
                ("destination_mismatch", "A signed Response is addressed to the ACS URL")
            }
            Reason::AudienceMismatch => ("audience_mismatch", "The audience is this app"),
            Reason::NameIdMissing => ("name_id_missing", "The Subject has a NameID"),
            Reason::RecipientMismatch => {
                ("recipient_mismatch", "A bearer confirmation names the ACS URL")
            }
            Reason::NotYetValid => ("not_yet_valid", "The assertion has become valid"),
            Reason::Expired => ("expired", "The assertion and its session have not expired"),
            Reason::AuthnStatementMissing => {
                ("authn_statement_missing", "There is an AuthnStatement")
            }
            Reason::AuthnContextMismatch => {
                ("authn_context_mismatch", "The requested context came back")
            }
            Reason::RequestMismatch => {
                ("request_mismatch", "InResponseTo is signed, and has one value")
            }
            Reason::Replayed => ("replayed", "The assertion has not been used"),
            Reason::DecryptionFailed => {
                ("decryption_failed", "What is encrypted decrypts, and is signed")
            }
            Reason::EncryptionRequired => {
                ("encryption_required", "The assertion is encrypted, as required")
            }
        }
    }
}

impl Refusal {
    /// A refusal with nothing for the page but its reason.
    pub fn new(reason: Reason, message: impl fmt::Display, fix: impl Into<String>) -> Box<Refusal> {
        Box::new(Refusal {
            reason,
            message: bounded(message),
            expected: None,
            received: None,
            fix: fix.into(),
            public_detail: None,
            unknown_key: false,
        })
    }

    /// Adds the expected and received values, cut to a length that suits a log.
    pub fn values(
        mut self: Box<Self>,
        expected: impl fmt::Display,
        received: impl fmt::Display,
    ) -> Box<Refusal> {
        self.expected = Some(bounded(expected));
        self.received = Some(bounded(received));
        self
    }

    pub(crate) fn public(mut self: Box<Self>, detail: impl fmt::Display) -> Box<Refusal> {
        self.public_detail = Some(bounded(detail));
        self
    }

    pub(crate) fn malformed(message: impl fmt::Display) -> Box<Refusal> {
        let fix = "Check that the IdP speaks SAML 2.0 to this URL, and that nothing on the way changes the message.";
        Refusal::new(Reason::Malformed, message, fix)
    }

    pub(crate) fn past_limit(name: &str, limit: usize) -> Box<Refusal> {
        let fix = format!("Have the IdP send less, such as fewer groups, or raise limits.{name}.");
        Refusal::new(Reason::TooLarge, format_args!("the message goes past limits.{name}"), fix)
            .values(format_args!("at most {limit}"), "more")
            .public(format_args!("The message goes past the limit {name} ({limit})."))
    }

    /// Hides a cause from the sender. Anyone who can tell one failure from another after altering a CBC ciphertext can
    /// work out its plaintext.
    pub(crate) fn decryption_failed(cause: impl fmt::Display) -> Box<Refusal> {
        let fix = "Give the IdP this app's current metadata. It must encrypt with AES and RSA-OAEP for one of the \
                   keys.saml certificates, and sign the assertion or the Response with a configured key.";
        Refusal::new(Reason::DecryptionFailed, cause, fix)
    }
}

impl From<XmlError> for Box<Refusal> {
    fn from(error: XmlError) -> Box<Refusal> {
        match error {
            XmlError::Limit { name, limit } => Refusal::past_limit(name, limit),
            XmlError::TooCostly => {
                let fix = "Have the IdP use exclusive canonicalization, with fewer or shorter namespaces.";
                Refusal::new(Reason::TooLarge, error, fix)
                    .public("The message has too many XML namespaces or names.")
            }
            _ => Refusal::malformed(error),
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.code())
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.reason, self.message)
    }
}

impl std::error::Error for Refusal {}

pub(crate) fn bounded(value: impl fmt::Display) -> String {
    let text = value.to_string();
    match text.char_indices().nth(MAX_QUOTED) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

/// Received values as one text.
pub(crate) fn listed<'a>(values: impl IntoIterator<Item = &'a str>) -> String {
    let values: Vec<_> = values.into_iter().take(10).collect();
    if values.is_empty() { "none".to_owned() } else { values.join(", ") }
}
