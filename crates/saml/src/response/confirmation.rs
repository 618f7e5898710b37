//! Bearer confirmations: where, when and in answer to what an assertion may be presented (profiles, 4.1.4.2).

use jiff::Timestamp;
use samlward_xmlsec::Element;

use super::signed::Wrapper;
use crate::protocol::trimmed_attribute;
use crate::refusal::{Checked, Reason, Refusal, listed};
use crate::time::{Clock, instant};
use crate::uris::ASSERTION;

const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";

/// The SubjectConfirmationData of each bearer confirmation for our ACS URL. There is at least one.
pub(super) struct Confirmations<'a>(Vec<Element<'a>>);

impl<'a> Confirmations<'a> {
    pub fn addressed_to(acs_url: &str, subject: Option<Element<'a>>) -> Checked<Confirmations<'a>> {
        let (mut ours, others): (Vec<_>, Vec<_>) = subject
            .into_iter()
            .flat_map(|subject| subject.children_named(ASSERTION, "SubjectConfirmation"))
            .filter(|confirmation| trimmed_attribute(*confirmation, "Method") == Some(BEARER))
            .filter_map(|confirmation| confirmation.child(ASSERTION, "SubjectConfirmationData"))
            .partition(|data| trimmed_attribute(*data, "Recipient") == Some(acs_url));
        if ours.is_empty() {
            let fix = "At the IdP, set the ACS URL (reply URL) to the expected value, or set the app's acs_url.";
            let recipients = others.into_iter().filter_map(|data| data.attribute("Recipient"));
            return Err(Refusal::new(
                Reason::RecipientMismatch,
                "no bearer confirmation names the ACS URL",
                fix,
            )
            .values(acs_url, listed(recipients)));
        }
        // Erratum E26: one confirmation must pass as a whole, so the request's ID and the time cannot come from two.
        let names_request = |data: &Element<'_>| trimmed_attribute(*data, "InResponseTo").is_some();
        if ours.iter().any(names_request) {
            ours.retain(names_request);
        }
        Ok(Confirmations(ours))
    }

    /// One confirmation must hold now. Returns the latest end of any, since a replay could use one that holds later.
    pub fn check_window(&self, clock: Clock) -> Checked<Timestamp> {
        let mut outcome = Err(endless());
        let mut latest_end = Timestamp::MIN;
        for &data in &self.0 {
            let (start, end) = (instant(data, "NotBefore")?, instant(data, "NotOnOrAfter")?);
            let Some(end) = end else { continue };
            latest_end = latest_end.max(end);
            outcome = outcome.or_else(|_| {
                clock.check_started("the bearer confirmation", start)?;
                clock.check_not_ended("the bearer confirmation", Some(end))
            });
        }
        outcome.map(|()| latest_end)
    }

    /// The request that the IdP signed this as an answer to.
    ///
    /// An unsigned wrapper can only get the response refused. Leaving its value out does not make a solicited assertion
    /// unsolicited, and putting one in does not tie an unsolicited assertion to a login.
    pub fn in_response_to(&self, wrapper: Wrapper<'a>) -> Checked<Option<&'a str>> {
        let value = |element: Element<'a>| trimmed_attribute(element, "InResponseTo");
        let (on_signed, on_unsigned) = match wrapper {
            Wrapper::Signed(response) => (value(response), None),
            Wrapper::Unsigned(response) => (None, value(response)),
        };
        let mut signed_values = self.0.iter().copied().filter_map(value).chain(on_signed);
        let signed = signed_values.next();
        match signed_values.chain(on_unsigned).find(|other| Some(*other) != signed) {
            None => Ok(signed),
            Some(other) => {
                let problem = if signed.is_some() {
                    "InResponseTo has two values"
                } else {
                    "InResponseTo is not signed"
                };
                let fix = "Have the IdP put the request's ID in the bearer confirmation, or sign the Response.";
                Err(Refusal::new(Reason::RequestMismatch, problem, fix)
                    .values(signed.unwrap_or("none"), other))
            }
        }
    }
}

fn endless() -> Box<Refusal> {
    let fix = "Have the IdP put NotOnOrAfter in SubjectConfirmationData.";
    Refusal::new(Reason::Expired, "the bearer confirmation has no end", fix)
        .values("NotOnOrAfter", "none")
}
