//! How strong and how fresh a login must be.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};

/// A rule's `require`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Requirement {
    /// Any one suffices. Empty asks for none.
    pub contexts: Vec<String>,
    pub max_age: Option<SignedDuration>,
}

impl Requirement {
    pub fn new(contexts: Vec<String>, max_age: Option<SignedDuration>) -> Self {
        Self { contexts, max_age }
    }

    pub fn takes_context(&self, held: &[String]) -> bool {
        self.contexts.is_empty() || held.iter().any(|it| self.contexts.contains(it))
    }

    pub fn takes_age(&self, authenticated_at: Timestamp, now: Timestamp) -> bool {
        self.max_age.is_none_or(|max| now.duration_since(authenticated_at) <= max)
    }

    /// When a login was last checked in a way that this takes. `lags` has the contexts that were
    /// used before its newest check, so that an old second factor does not pass for a new one.
    pub fn date_in(
        &self,
        newest: Timestamp,
        held: &[String],
        lags: &BTreeMap<String, SignedDuration>,
    ) -> Timestamp {
        let taken = held.iter().filter(|it| self.contexts.contains(it));
        let lag = taken.map(|it| lags.get(it).copied().unwrap_or_default()).min();
        newest.checked_sub(lag.unwrap_or_default()).unwrap_or(Timestamp::MIN)
    }

    /// What one login needs in order to meet both. `None` if they have no context in common.
    pub fn and(mut self, other: &Self) -> Option<Self> {
        self.max_age = self.max_age.into_iter().chain(other.max_age).min();
        if self.contexts.is_empty() {
            self.contexts.clone_from(&other.contexts);
        } else if !other.contexts.is_empty() {
            self.contexts.retain(|it| other.contexts.contains(it));
            self.contexts.first()?;
        }
        Some(self)
    }
}
