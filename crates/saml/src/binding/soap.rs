//! Messages that go from server to server, in a SOAP 1.1 envelope (bindings, section 3.2).

use samlward_xmlsec::{Document, Element, Hash, escape, sign_element};

use super::outbound::SendError;
use crate::parties::ServiceProvider;
use crate::protocol::{Draft, at_most_one};
use crate::refusal::{Checked, Refusal};

const SOAP: &str = "http://schemas.xmlsoap.org/soap/envelope/";
const NOT_UNDERSTOOD: &str = "a SOAP header is not understood";

pub(crate) fn is_envelope(document: &Document) -> bool {
    document.root().is(SOAP, "Envelope")
}

/// The one element in the envelope's body.
pub(crate) fn message_in(document: &Document) -> Checked<Element<'_>> {
    let envelope = document.root();
    let body = if is_envelope(document) { at_most_one(envelope, SOAP, "Body")? } else { None };
    let body =
        body.ok_or_else(|| Refusal::malformed("the message is not in a SOAP 1.1 envelope"))?;
    let is_binding = |header: &Element<'_>| {
        header.attributes().any(|it| matches!(it, (SOAP, "mustUnderstand", "1" | "true")))
    };
    if let Some(header) =
        envelope.children_named(SOAP, "Header").flat_map(Element::children).find(is_binding)
    {
        return Err(Refusal::malformed(format_args!("{NOT_UNDERSTOOD}: {header:?}")));
    }
    let mut messages = body.children();
    match (messages.next(), messages.next()) {
        (Some(fault), _) if fault.is(SOAP, "Fault") => {
            let words = fault.child("", "faultstring").unwrap_or(fault).text().trim();
            Err(Refusal::malformed(format_args!("the message is a SOAP fault: {words}")))
        }
        (Some(message), None) => Ok(message),
        _ => Err(Refusal::malformed("the SOAP body does not hold exactly one message")),
    }
}

/// Always signed, since nothing else need show the other end who is calling.
pub(crate) fn send(
    draft: &Draft<'_>,
    sp: &ServiceProvider,
    hash: Hash,
) -> Result<String, SendError> {
    let keys = sp.keys.first().ok_or(SendError::NoKey)?;
    Ok(envelope(&sign_element(&draft.to_xml(sp), draft.id, keys, hash)?))
}

/// Why a message could not be taken for a request, by the codes of SOAP 1.1, section 4.4.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SoapFault {
    Client,
    MustUnderstand,
    Server,
}

impl SoapFault {
    /// For a sender's mistake, which was refused with this message.
    pub fn of_sender(message: &str) -> Self {
        if message.contains(NOT_UNDERSTOOD) { Self::MustUnderstand } else { Self::Client }
    }

    /// The answer.
    pub fn in_envelope(self, text: &str) -> String {
        let text = escape(text);
        envelope(&format!(
            "<soap:Fault><faultcode>soap:{self:?}</faultcode><faultstring>{text}</faultstring></soap:Fault>"
        ))
    }
}

fn envelope(content: &str) -> String {
    format!("<soap:Envelope xmlns:soap=\"{SOAP}\"><soap:Body>{content}</soap:Body></soap:Envelope>")
}
