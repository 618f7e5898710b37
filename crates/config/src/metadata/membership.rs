//! Which of a federation's IdPs count, and on what terms.

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;
use samlward_gate::{Choice, Member, Need};
use samlward_identity::{Scopes, is_unprintable};
use samlward_saml::{Aggregate, Entity};
use url::Url;

use super::overrides::{Overrides, Resolution};

const MAX_SHOWN_CHARS: usize = 120;

/// `only`, `except` and `categories`. An empty one narrows nothing.
#[derive(Clone, Default)]
pub struct Selection {
    pub only: HashSet<String>,
    pub except: HashSet<String>,
    pub categories: Vec<String>,
}

pub struct Terms {
    /// The federation's name in the file.
    pub idp: String,
    pub overrides: Overrides,
    pub selection: Selection,
    /// Without TLS, a member could have samlward post to a backend on this machine.
    pub may_call_plainly: bool,
}

/// What tells a newer copy of signed metadata from an older one, which anyone could have kept.
#[derive(Clone, Copy, Default)]
pub struct Edition {
    pub created_at: Option<Timestamp>,
    pub valid_until: Option<Timestamp>,
}

impl Selection {
    pub fn may_have(&self, entity_id: &str) -> bool {
        (self.only.is_empty() || self.only.contains(entity_id)) && !self.except.contains(entity_id)
    }

    pub fn has(&self, entity: &Entity) -> bool {
        let is_in = |category| entity.extensions.categories.contains(category);
        self.may_have(&entity.listed().entity_id)
            && (self.categories.is_empty() || self.categories.iter().any(is_in))
    }
}

impl Terms {
    /// `domains` are those that any member is known to list.
    pub fn member(
        &self,
        entity: &Entity,
        domains: Arc<HashSet<String>>,
        need: Need,
    ) -> Result<Option<Member>, String> {
        if !self.selection.has(entity) {
            return Ok(None);
        }
        let Resolution { provider, mut details, .. } = match self.overrides.lay_over(entity) {
            // A faulty entry counts as a departure.
            Err(_) if need == Need::Certainty => return Ok(None),
            outcome => outcome?,
        };
        details.scopes = Some(Scopes::new(&entity.extensions.scopes).among(domains));
        details.artifact_services.retain(|(_, url)| {
            self.may_call_plainly || Url::parse(url).is_ok_and(|it| it.scheme() == "https")
        });
        Ok(Some(Member {
            provider: Arc::new(provider),
            details: Arc::new(details),
            choice: choice(entity),
        }))
    }
}

/// A member chooses its own name, but its federation vouches for its scopes.
pub fn choice(entity: &Entity) -> Choice {
    let listed = entity.listed();
    let host = || Some(Url::parse(&listed.sso.first()?.url).ok()?.host_str()?.to_owned());
    let domain = domains_of(entity).next().or_else(host).unwrap_or_default();
    let shown = |text: &str| {
        text.chars().filter(|it| !is_unprintable(*it)).take(MAX_SHOWN_CHARS).collect::<String>()
    };
    let name = listed.display_name.as_deref().map(shown).filter(|it| !it.trim().is_empty());
    Choice {
        entity_id: listed.entity_id.clone(),
        name: name.unwrap_or_else(|| shown(&listed.entity_id)),
        domain: shown(&domain),
    }
}

/// Its scopes that are no patterns, in lower case.
pub fn domains_of(entity: &Entity) -> impl Iterator<Item = String> {
    let literal =
        entity.extensions.scopes.iter().filter(|(text, is_pattern)| !is_pattern && text.is_ascii());
    literal.map(|(text, _)| text.to_ascii_lowercase())
}

impl Edition {
    pub fn of(aggregate: &Aggregate) -> Self {
        Self { created_at: aggregate.created_at, valid_until: aggregate.valid_until }
    }

    /// Why it must not take the place of that one, if it must not.
    pub fn check_follows(self, held: Self, now: Timestamp) -> Result<(), String> {
        if let Some(end) = self.valid_until.filter(|end| *end <= now) {
            return Err(format!("its validUntil passed at {end:.0}"));
        }
        match (self.created_at.zip(held.created_at), self.valid_until.zip(held.valid_until)) {
            (Some((own, last)), _) if own < last => Err(format!(
                "it is older than the last one: its creationInstant is {own:.0}, against {last:.0}"
            )),
            (None, Some((own, last))) if own < last => Err(format!(
                "it is older than the last one: its validUntil is {own:.0}, against {last:.0}"
            )),
            _ => Ok(()),
        }
    }
}
