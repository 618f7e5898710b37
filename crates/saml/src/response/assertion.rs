//! The result of validation.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

use super::attributes::Attribute;
use crate::name_id::NameId;

/// An assertion that passed every rule. All of it was read from signed bytes, and only validation can make one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ValidAssertion {
    pub(super) id: String,
    pub(super) issued_at: Timestamp,
    pub(super) usable_until: Timestamp,
    pub(super) in_response_to: Option<String>,
    pub(super) name_id: NameId,
    pub(super) session_indexes: Vec<String>,
    pub(super) authenticated_at: Option<Timestamp>,
    pub(super) authn_contexts: Vec<String>,
    pub(super) context_lags: BTreeMap<String, SignedDuration>,
    pub(super) session_not_on_or_after: Option<Timestamp>,
    pub(super) attributes: Vec<Attribute>,
}

impl ValidAssertion {
    /// The ID by which a replay is known.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The IssueInstant.
    pub fn issued_at(&self) -> Timestamp {
        self.issued_at
    }

    /// Remember the ID until this instant plus the clock skew. It can be as late as `Timestamp::MAX`.
    pub fn usable_until(&self) -> Timestamp {
        self.usable_until
    }

    /// The ID of the request that this answers, or none if the IdP began the login.
    pub fn in_response_to(&self) -> Option<&str> {
        self.in_response_to.as_deref()
    }

    /// The subject's NameID, which is not blank.
    pub fn name_id(&self) -> &NameId {
        &self.name_id
    }

    /// The IdP's name for its own session, which logout messages repeat.
    pub fn session_index(&self) -> Option<&str> {
        self.session_indexes.first().map(String::as_str)
    }

    /// The same from every AuthnStatement that has one. A logout request may name any of them.
    pub fn session_indexes(&self) -> &[String] {
        &self.session_indexes
    }

    /// When the IdP last checked the person's credentials, if it says so legibly.
    pub fn authenticated_at(&self) -> Option<Timestamp> {
        self.authenticated_at
    }

    /// The class of each AuthnStatement that names one.
    pub fn authn_contexts(&self) -> &[String] {
        &self.authn_contexts
    }

    /// The classes that only older AuthnStatements name, with how long before
    /// [`ValidAssertion::authenticated_at`] each was last used.
    pub fn context_lags(&self) -> &BTreeMap<String, SignedDuration> {
        &self.context_lags
    }

    /// When the IdP wants the session to end.
    pub fn session_not_on_or_after(&self) -> Option<Timestamp> {
        self.session_not_on_or_after
    }

    /// The attributes in document order.
    pub fn attributes(&self) -> &[Attribute] {
        &self.attributes
    }
}
