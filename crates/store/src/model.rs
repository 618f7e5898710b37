//! What is stored, and what is asked of the store.

use jiff::Timestamp;
use samlward_identity::{AdminChange, Person};
use serde::{Deserialize, Serialize};

/// The SHA-256 of a session cookie. The cookie itself is never stored.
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

/// Marks a signed message as used, in every app at once.
#[derive(Clone, Debug)]
pub struct Ticket {
    pub issuer: String,
    pub id: String,
    /// No use of the message can be older. A store whose memory does not reach back this far
    /// cannot vouch that the message is unused, and refuses it.
    pub not_used_before: Timestamp,
    pub keep_until: Timestamp,
}

/// An IdP's word that a person's sessions in one app have ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogoutRequest {
    pub app: String,
    pub idp_entity_id: String,
    pub subject: Subject,
    /// None means all of them.
    pub session_indexes: Vec<String>,
    /// On the IdP's clock.
    pub issued_at: Timestamp,
    /// Until then, and some minutes more, it also applies to assertions that arrive after it.
    pub keep_until: Timestamp,
}

/// One login, which the store applies wholly or not at all.
#[derive(Clone, Debug)]
pub struct SignIn {
    pub ticket: Ticket,
    /// The assertion's IssueInstant, on the IdP's clock.
    pub issued_at: Timestamp,
    pub key: SessionKey,
    /// Its `began_at` is the present time.
    pub login: Login,
    pub id_source: String,
    /// Ids that differ in ASCII case match, also those stored before this was set.
    pub id_ignore_case: bool,
    pub if_unlinked: IfUnlinked,
    pub admin: AdminChange,
    /// Past this many sessions of the account, the oldest end.
    pub sessions_per_account: usize,
}

/// What becomes of a person who has no account yet.
#[derive(Clone, Debug)]
pub enum IfUnlinked {
    /// Create the account, unless the name is taken.
    Create(String),
    Refuse,
}

/// A login that the store has made durable.
#[derive(Clone, Debug)]
pub struct SignedIn {
    pub session: Session,
    pub account_created: bool,
    pub admin_changed: bool,
    /// The account's other sessions that this login ended or changed.
    pub affected: Vec<SessionKey>,
}

/// Why the store turned a login down. Nothing was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SignInRefusal {
    Replayed,
    /// The store has no record of what was used before `since`.
    TooOldToVouchFor {
        since: Timestamp,
    },
    /// The IdP ended this session at that time, after it had issued the assertion.
    LoggedOut {
        at: Timestamp,
    },
    Unlinked,
    /// `holder` is absent for a name that `delete` or `rename` freed.
    UsernameTaken {
        holder: Option<Box<Account>>,
    },
    Suspended {
        username: String,
    },
}

/// The link between a person at an IdP and a username in one app.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account {
    pub app: String,
    pub username: String,
    pub idp_entity_id: String,
    pub id: String,
    /// Absent from an operator's link until its first login.
    pub id_source: Option<String>,
    pub admin: bool,
    pub suspended: bool,
    pub created_at: Timestamp,
    pub last_login_at: Option<Timestamp>,
}

/// Which sessions a cache must forget.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Changes {
    /// These ended, or their account changed.
    These(Vec<SessionKey>),
    /// The store cannot tell, so all of them.
    Unknown,
}

/// A reader's place in the log of changes. The default has no place yet.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    /// Positions can be compared only within one epoch.
    pub(crate) epoch: String,
    pub(crate) position: i64,
}
