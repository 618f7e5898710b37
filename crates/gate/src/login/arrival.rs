//! From a posted response, or one that was fetched for an artifact, to a valid assertion.

use bytes::Bytes;
use samlward_identity::Vouched;
use samlward_saml::{PostedMessage, Reason, Refusal, Response, ValidAssertion};

use super::identity::vouch;
use super::pending::{self, PendingLogin};
use crate::federation::Need;
use crate::issuer::Issuer;
use crate::problem::Problem;
use crate::verification::{self, Sender};
use crate::visit::Visit;

/// A response that has passed every rule that needs no state.
pub struct Arrival {
    pub assertion: ValidAssertion,
    pub issuer: Issuer,
    /// Its error counts only once the response is known to be for this browser.
    pub person: Result<Vouched, Box<Problem>>,
    pub relay_state: Option<String>,
    /// Absent if it came by artifact.
    pub posted: Option<PostedMessage>,
}

impl Arrival {
    pub async fn by_post(visit: Visit<'_>, body: &Bytes) -> Result<Self, Box<Problem>> {
        let (limits, now, form) = (visit.common.limits, visit.request.now, body.clone());
        let pending: Vec<PendingLogin> = pending::all(visit).collect();
        let validate = move |sender: &mut Sender| {
            let message = PostedMessage::parse(&form, &limits)?;
            let response = Response::from_post(&message, &limits)?;
            let login = pending.iter().find(|it| Some(&*it.request_id) == message.relay_state());
            let issuer = sender.claiming(response.claimed_issuer(), login.map(|it| &*it.idp))?;
            let arrival = Self::validate(sender, issuer, &response, now)?;
            Ok(Self {
                relay_state: message.relay_state().map(str::to_owned),
                posted: Some(message),
                ..arrival
            })
        };
        verification::verify(visit, (body.len(), None, Need::Usual), validate).await
    }

    pub fn validate(
        sender: &Sender,
        issuer: Issuer,
        response: &Response,
        now: jiff::Timestamp,
    ) -> Result<Self, Box<Problem>> {
        let provider = sender.features.provider(sender.app.name(), issuer.provider.clone());
        // A member's signature does not show that the ciphertext inside is its own.
        let may_be_anothers = issuer.is_member && response.is_malleable();
        let outcome = if may_be_anothers && provider.policy.require_authenticated_encryption {
            let fix = "Have the IdP use AES-GCM, or remove require_authenticated_encryption.";
            Err(Refusal::new(Reason::DecryptionFailed, "a federation's member used AES-CBC", fix))
        } else {
            response.validate(&sender.app.settings.sp, &provider, now)
        };
        let assertion = outcome.map_err(|mut refusal| {
            if may_be_anothers {
                refusal.message = refusal.to_string();
                (refusal.reason, refusal.public_detail) = (Reason::DecryptionFailed, None);
            }
            Problem::from_idp(refusal, &issuer.entry.idp)
        })?;
        Ok(Self {
            person: vouch(&issuer, &assertion),
            assertion,
            issuer,
            relay_state: None,
            posted: None,
        })
    }
}
