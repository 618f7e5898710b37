//! What a stronger or fresher login must meet. It travels sealed, in a link and in the login's cookie.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jiff::{SignedDuration, Timestamp};
use samlward_identity::Requirement;
use samlward_saml::{Policy, Reason, ValidAssertion};
use samlward_store::AccountId;
use serde::{Deserialize, Serialize};

use super::dating::{ROUNDING, by_idps_interval, date_of, instant, is_since};
use crate::credentials::Credential;
use crate::problem::{Cause, Problem};
use crate::settings::later;
use crate::visit::Visit;

const SECOND_FACTOR: SignedDuration = SignedDuration::from_mins(1);

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StepUp {
    contexts: Vec<String>,
    max_age: Option<SignedDuration>,
    /// Whose session it raises. None if that had ended before the login began.
    pub account_id: Option<AccountId>,
    is_forced: bool,
}

impl StepUp {
    pub fn new(requirement: Requirement, session: Option<&Credential>, now: Timestamp) -> Self {
        let is_fresh = session.is_some_and(|it| it.is_fresh_for(&requirement, now));
        let Requirement { contexts, max_age, .. } = requirement;
        let account_id = session.map(|it| it.account_id);
        Self { contexts, max_age, account_id, is_forced: max_age.is_some() && !is_fresh }
    }

    /// For a link, which any browser may follow.
    pub fn seal(visit: Visit, requirement: Requirement) -> String {
        let text = Self::new(requirement, None, visit.request.now).encode();
        visit.common.secret.seal(&["step-up", visit.app.stored_name()], &text)
    }

    pub fn open(visit: Visit, sealed: &str) -> Option<Requirement> {
        let text = visit.common.secret.open(&["step-up", visit.app.stored_name()], sealed)?;
        Self::decode(text).map(|it| it.requirement())
    }

    pub fn encode(&self) -> String {
        URL_SAFE_NO_PAD.encode(serde_json::to_vec(self).unwrap_or_default())
    }

    pub fn decode(text: &str) -> Option<Self> {
        serde_json::from_slice(&URL_SAFE_NO_PAD.decode(text).ok()?).ok()
    }

    pub fn is_met_by(&self, session: &Credential, now: Timestamp) -> bool {
        self.is_for(session) && session.meets(&self.requirement(), now)
    }

    pub fn is_for(&self, session: &Credential) -> bool {
        self.account_id.is_none_or(|it| it == session.account_id)
    }

    fn requirement(&self) -> Requirement {
        Requirement::new(self.contexts.clone(), self.max_age)
    }

    /// Has the request ask for it.
    pub fn apply_to(&self, policy: &mut Policy) {
        policy.force_authn |= self.is_forced;
        if !self.contexts.is_empty() {
            policy.authn_context.clone_from(&self.contexts);
        }
    }

    /// Anyone can change an unsigned request, so only the answer counts. Gives the login's date.
    pub fn check(
        &self,
        assertion: &ValidAssertion,
        (begun_at, now): (Timestamp, Timestamp),
        policy: &Policy,
    ) -> Result<Timestamp, Box<Problem>> {
        let (requirement, contexts) = (self.requirement(), assertion.authn_contexts());
        if !requirement.takes_context(contexts) {
            let message = "the person signed in another way than the rule requires";
            return Err(Problem::new(Cause::Saml(Reason::AuthnContextMismatch), message)
                .compared(self.contexts.join(" or "), contexts.join(", "))
                .fix("have the IdP use that way of signing in, or add the received value to require.authn_context"));
        }
        // The IdP's own clock tells a login that it reused, where `clock_skew` could hide one. One
        // that was made for this request may have waited a while for its second factor.
        let checked_at = later(by_idps_interval(assertion, now), ROUNDING);
        let patience = if checked_at >= begun_at { SECOND_FACTOR } else { SignedDuration::ZERO };
        let was_forced =
            (self.is_forced || policy.force_authn) && is_since(begun_at, assertion, policy);
        // Every rule reads the date, so this one's `max_age` has no part in it.
        let dated = match was_forced {
            true => now.min(later(checked_at, patience)),
            false => date_of(assertion, now),
        };
        let in_context = requirement.date_in(dated, contexts, assertion.context_lags());
        if (was_forced || !self.is_forced) && requirement.takes_age(in_context, now) {
            Ok(dated)
        } else {
            Err(Problem::new(
                Cause::Saml(Reason::Expired),
                "the IdP did not check the person's credentials afresh",
            )
            .detail("Your organisation did not ask you to sign in again, which this page needs.")
            .compared(format!("an AuthnInstant since {begun_at}"), instant(assertion))
            .fix(match self.is_forced {
                true => "have the IdP obey ForceAuthn for this app, or remove require.max_age",
                false => {
                    "try again once the session's own login is older than max_age, when samlward \
                          sends ForceAuthn; or have the IdP reuse no second factor that is older"
                }
            }))
        }
    }
}
