//! A session: the credential that a login earns. It belongs to one account.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use samlward_identity::{Attribute, Person};
use serde::{Deserialize, Serialize};

use super::account::{ACCOUNTS, Account, AccountId, AccountRecord};
use super::provisioning::ResourceId;
use crate::backend::{By, Key, Kind, Row, Select, Snapshot, joined};
use crate::error::StoreError;
use crate::millis;

pub const SESSIONS: Kind = Kind {
    name: "sessions",
    indexes: &["subject", "idp_session", "browser"],
    owner: Some(&ACCOUNTS),
    is_cached: true,
};

/// Begins the key of a token, so that caches and the log of changes can hold both kinds.
const TOKEN_MARK: &[u8; 8] = b"token://";

/// The SHA-256 of a session cookie, or most of a token's. Neither is itself stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SessionKey(pub [u8; 32]);

/// The IdP's handle on a session, exactly as received, for single logout.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Subject {
    pub name_id: String,
    pub format: Option<String>,
    pub name_qualifier: Option<String>,
    pub sp_name_qualifier: Option<String>,
    pub sp_provided_id: Option<String>,
    pub session_index: Option<String>,
    /// From an assertion's further AuthnStatements.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub other_session_indexes: Vec<String>,
}

/// The part of a session that is fixed at login.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Login {
    pub app: String,
    /// The IdP's name in the configuration.
    pub idp: String,
    pub idp_entity_id: String,
    pub subject: Subject,
    pub person: Person,
    pub began_at: Timestamp,
    pub ends_at: Timestamp,
}

/// A stored session, with its account's present username and admin flag.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    pub key: SessionKey,
    pub login: Login,
    pub username: String,
    pub admin: bool,
    pub last_seen: Timestamp,
}

/// More of what is fixed at login. A session from format 1 has little of it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LoginDetails {
    /// Shared by the sessions that one browser began.
    pub browser: Option<String>,
    pub authn_contexts: Vec<String>,
    /// The IdP named no end.
    pub has_default_lifetime: bool,
    pub id_is_email: bool,
    /// A federation's member vouched for the id by one of its scopes.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub id_is_scoped: bool,
    /// The attribute that the groups came from.
    pub groups_source: Option<String>,
    /// When the IdP last checked the person, on samlward's clock.
    pub authenticated_at: Option<Timestamp>,
    /// The contexts that were last used before that, and by how long.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub context_lags: BTreeMap<String, SignedDuration>,
    /// Of the account's, at the time.
    pub(crate) logins: u64,
    /// A newer assertion had come before it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) was_overtaken: bool,
    /// It was begun before an operator's demotion, and finished after it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) spans_demotion: bool,
}

/// A session with its account's ID, and with only the groups that every later login has had too.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionRecord {
    pub account_id: AccountId,
    pub session: Session,
    pub details: LoginDetails,
    pub(crate) scim_user: Option<ResourceId>,
    /// That user's. A listing leaves them out.
    pub(crate) scim_groups: Vec<String>,
    /// By an operator, since the login.
    pub was_demoted: bool,
}

/// SCIM's groups stand in for an assertion's, wherever the account is provisioned.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LiveGroups {
    /// The groups that decide the admin flag, if any do.
    pub admins: Option<Vec<String>>,
}

impl LiveGroups {
    pub fn new(admins: Option<Vec<String>>) -> Self {
        Self { admins }
    }
}

impl SessionKey {
    /// The key of the token that has this hash.
    pub fn of_token(mut hash: [u8; 32]) -> Self {
        hash[..TOKEN_MARK.len()].copy_from_slice(TOKEN_MARK);
        Self(hash)
    }

    pub fn is_token(&self) -> bool {
        self.0.starts_with(TOKEN_MARK)
    }

    /// What people call a token by.
    pub fn token_id(&self) -> String {
        hex::encode(&self.0[TOKEN_MARK.len()..][..8])
    }

    pub(crate) fn select(&self) -> Select {
        SESSIONS.select(By::Key(self.0.into()))
    }

    pub(crate) fn read(key: &[u8]) -> Result<Self, StoreError> {
        key.try_into().map(Self).map_err(|_| StoreError::damaged("a session's key"))
    }

    pub(crate) fn read_all(keys: &[Key]) -> Result<Vec<Self>, StoreError> {
        keys.iter().map(|key| Self::read(key)).collect()
    }
}

impl Subject {
    /// What the sessions and the logout requests that may mean each other have in common.
    pub(crate) fn index_value(&self, idp_entity_id: &str) -> Key {
        joined(&[idp_entity_id, self.name_id.trim()])
    }
}

/// Like [`Subject::index_value`], for an IdP that goes by SessionIndex. No subject has this value.
pub(super) fn idp_session(idp_entity_id: &str, session_index: &str) -> Key {
    joined(&[idp_entity_id, "", session_index.trim()])
}

impl Login {
    pub(crate) fn row(
        &self,
        key: SessionKey,
        owner: AccountId,
        details: &LoginDetails,
        seen: i64,
    ) -> Result<Row, StoreError> {
        let index = self.subject.session_index.as_deref();
        Ok(Row {
            indexed: vec![
                Some(self.subject.index_value(&self.idp_entity_id)),
                index.map(|index| idp_session(&self.idp_entity_id, index)),
                details.browser.clone().map(Key::from),
            ],
            owner: Some((owner.key_in(&self.app), self.began_at.as_millisecond())),
            used_at: Some(seen),
            ends_at: Some(self.ends_at.as_millisecond()),
            ..SESSIONS.row(key.0.into(), &self.app, &(self, details))?
        })
    }
}

impl SessionRecord {
    pub(crate) fn new(
        owner: AccountRecord,
        key: SessionKey,
        (mut login, details): (Login, LoginDetails),
        last_seen: i64,
    ) -> Self {
        let scim_user = owner.scim_user();
        let AccountRecord { account_id, account: Account { username, admin, .. }, history, .. } =
            owner;
        let count = login.person.groups.len();
        login.person.groups.retain(|group| history.keeps(group, details.logins));
        let is_narrowed = login.person.groups.len() < count;
        let was_demoted = details.spans_demotion || history.demoted_at >= Some(login.began_at);
        let session =
            Session { key, login, username, admin, last_seen: millis::to_time(last_seen) };
        let mut record =
            Self { account_id, session, details, scim_user, scim_groups: Vec::new(), was_demoted };
        if is_narrowed {
            record.narrow_source_of_groups();
        }
        record
    }

    /// Whether SCIM can switch its account off.
    pub fn is_provisioned(&self) -> bool {
        self.scim_user.is_some()
    }

    /// Gives a provisioned person their SCIM groups, and the admin flag that follows from them.
    pub fn take_live_groups(&mut self, LiveGroups { admins }: &LiveGroups) {
        if !self.is_provisioned() {
            return;
        }
        let person = &mut self.session.login.person;
        (person.groups, person.groups_withheld) = (self.scim_groups.clone(), false);
        if let Some(admins) = admins {
            self.session.admin =
                !self.was_demoted && person.groups.iter().any(|it| admins.contains(it));
        }
        self.narrow_source_of_groups();
    }

    /// Rules and headers can name the groups' attribute too.
    fn narrow_source_of_groups(&mut self) {
        let Person { groups, attributes, .. } = &mut self.session.login.person;
        let is_source = |it: &&mut Attribute| Some(&it.name) == self.details.groups_source.as_ref();
        for attribute in attributes.iter_mut().filter(is_source) {
            attribute.values.retain(|value| groups.iter().any(|it| it == value.trim_ascii()));
        }
    }

    pub(crate) fn of_account(account: &AccountRecord, but_newest: usize) -> Select {
        SESSIONS.select(By::Owner { key: account.key(), but_newest })
    }

    pub(crate) fn of_account_id(app: &str, account_id: AccountId) -> Select {
        SESSIONS.select(By::Owner { key: account_id.key_in(app), but_newest: 0 })
    }

    pub(crate) fn of_idp_session(app: &str, idp_entity_id: &str, session_index: &str) -> Select {
        SESSIONS.by_index("idp_session", app, idp_session(idp_entity_id, session_index))
    }

    /// A session whose account is gone is none.
    pub(crate) fn all_in(snapshot: &Snapshot) -> Result<Vec<Self>, StoreError> {
        let mut records = Vec::new();
        for found in snapshot.all(&SESSIONS) {
            if let Some(owner) = found.owner.as_ref().and_then(|it| snapshot.get(&ACCOUNTS, it)) {
                let (owner, key) = (AccountRecord::read(owner)?, SessionKey::read(&found.key)?);
                records.push(Self::new(
                    owner,
                    key,
                    found.parse()?,
                    found.used_at.unwrap_or_default(),
                ));
            }
        }
        Ok(records)
    }
}
