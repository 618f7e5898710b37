//! The SAML parameters of a query or a form.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use crate::refusal::{Checked, Reason, Refusal};

/// Which of the two message parameters was sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Carries {
    Request,
    Response,
}

/// The values as received, still percent-encoded, since a redirect's signature covers them in that form.
pub(super) struct Parameters<'a> {
    pub carries: Carries,
    pub message: &'a [u8],
    pub relay_state: Option<&'a [u8]>,
    pub algorithm: Option<&'a [u8]>,
    pub signature: Option<&'a [u8]>,
}

impl Carries {
    pub fn parameter(self) -> &'static str {
        match self {
            Carries::Request => "SAMLRequest",
            Carries::Response => "SAMLResponse",
        }
    }
}

impl<'a> Parameters<'a> {
    /// Refuses a repeated parameter: the copy that is verified might not be the copy that is used.
    pub fn parse(encoded: &'a [u8]) -> Checked<Parameters<'a>> {
        const NAMES: [&str; 5] =
            ["SAMLRequest", "SAMLResponse", "RelayState", "SigAlg", "Signature"];
        let mut values = [None; NAMES.len()];
        for pair in encoded.split(|&byte| byte == b'&') {
            let mut parts = pair.splitn(2, |&byte| byte == b'=');
            let (name, value) =
                (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
            if let Some(index) =
                NAMES.iter().position(|known| percent_decode(name).eq(known.bytes()))
                && values[index].replace(value).is_some()
            {
                return Err(Refusal::malformed(format_args!(
                    "the parameter {} is repeated",
                    NAMES[index]
                )));
            }
        }
        let [request, response, relay_state, algorithm, signature] = values;
        let (carries, message) = match (request, response) {
            (Some(message), None) => (Carries::Request, message),
            (None, Some(message)) => (Carries::Response, message),
            (None, None) => {
                return Err(other_binding(encoded).unwrap_or_else(|| {
                    Refusal::malformed("there is no SAMLResponse or SAMLRequest parameter")
                }));
            }
            _ => {
                return Err(Refusal::malformed(
                    "there is both a SAMLResponse and a SAMLRequest parameter",
                ));
            }
        };
        Ok(Parameters { carries, message, relay_state, algorithm, signature })
    }
}

/// The refusal of a query or body that came by a binding which this URL does not take.
pub fn other_binding(received: &[u8]) -> Option<Box<Refusal>> {
    let holds = |word: &[u8]| received.windows(word.len()).any(|it| it == word);
    let (binding, fix) = if has_artifact(received) {
        (
            "HTTP-Artifact",
            "At the IdP, set this app's response binding to HTTP-POST, or set response_binding here.",
        )
    } else if holds(b"http://schemas.xmlsoap.org/soap/envelope/")
        || holds(b"http://www.w3.org/2003/05/soap-envelope")
    {
        (
            "SOAP",
            "At the IdP, set this app's logout binding to HTTP-Redirect or HTTP-POST, or set soap_logout here and use its URL.",
        )
    } else {
        return None;
    };
    let message = format!("the message came by the {binding} binding, which is not set up here");
    let detail = format!("It came by the {binding} binding, which this app does not take. {fix}");
    Some(Refusal::new(Reason::Malformed, message, fix).public(detail))
}

pub(super) fn has_artifact(parameters: &[u8]) -> bool {
    parameters.split(|&byte| byte == b'&').any(|pair| pair.starts_with(b"SAMLart="))
}

/// Decodes a form value, in which `+` is a space.
pub(super) fn decode_form_value(value: &[u8]) -> String {
    if !value.contains(&b'+') {
        return decode_percent(value);
    }
    decode_percent(&Vec::from_iter(value.iter().map(|&it| if it == b'+' { b' ' } else { it })))
}

/// Decodes percent-escapes only, for base64 whose sender may not have escaped `+`.
pub(super) fn decode_percent(value: &[u8]) -> String {
    // The strict check is several times quicker than the lossy one.
    let text = String::from_utf8(Cow::from(percent_decode(value)).into_owned());
    text.unwrap_or_else(|it| String::from_utf8_lossy(it.as_bytes()).into_owned())
}
