//! What an operator does to one account.

use jiff::Timestamp;

use super::{Edit, LinkKey, Name, NameKey, Plan, Snapshot, Wanted};
use crate::{Account, FreedName};

/// An operator's command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AccountChange {
    /// Makes the account, also under a freed name.
    Link {
        idp_entity_id: String,
        id: String,
    },
    /// Gives the account to this id, from whichever source its next login has.
    Relink {
        idp_entity_id: String,
        id: String,
    },
    Rename(String),
    Suspend,
    Resume,
    Promote,
    Demote,
    Delete,
}

/// A command that was carried out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccountChanged {
    /// As it is now, or as it was when it was deleted.
    pub account: Account,
    pub sessions_ended: usize,
}

/// Why a command was turned down. Nothing was written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AccountRefusal {
    #[error("there is no account named {username:?}")]
    NoSuchAccount { username: String },
    #[error(
        "the username {:?} belongs to the id {:?} at {:?}",
        holder.username, holder.id, holder.idp_entity_id
    )]
    UsernameTaken { holder: Box<Account> },
    #[error("the id {:?} is already linked to the account {:?}", holder.id, holder.username)]
    IdAlreadyLinked { holder: Box<Account> },
    #[error("the {field} {value:?} is blank, has space around it or holds a control character")]
    Invalid { field: &'static str, value: String },
}

pub(crate) struct ChangeAccount {
    pub app: String,
    pub username: String,
    pub change: AccountChange,
    pub now: Timestamp,
}

pub(crate) struct Revoke {
    pub app: String,
    pub username: String,
}

impl Account {
    pub(super) fn new(app: &str, username: &str, idp: &str, id: &str, now: Timestamp) -> Self {
        Self {
            app: app.to_owned(),
            username: username.to_owned(),
            idp_entity_id: idp.to_owned(),
            id: id.to_owned(),
            id_source: None,
            admin: false,
            suspended: false,
            created_at: now,
            last_login_at: None,
        }
    }
}

impl AccountChange {
    /// Whether the account's sessions end.
    pub fn ends_sessions(&self) -> bool {
        matches!(self, Self::Relink { .. } | Self::Rename(_) | Self::Suspend | Self::Delete)
    }
}

impl Edit for ChangeAccount {
    type Outcome = Account;
    type Refusal = AccountRefusal;

    fn wanted(&self) -> Wanted<'_> {
        let mut wanted = Wanted { names: vec![self.key()], ..Wanted::default() };
        match &self.change {
            AccountChange::Link { idp_entity_id, id }
            | AccountChange::Relink { idp_entity_id, id } => {
                wanted.links.push(LinkKey::new(&self.app, idp_entity_id, id));
            }
            AccountChange::Rename(new) => wanted.names.push(NameKey::new(&self.app, new)),
            _ => {}
        }
        wanted
    }

    fn plan(&self, snapshot: &Snapshot) -> Result<(Plan<'_>, Account), AccountRefusal> {
        let before = || existing(snapshot, &self.app, &self.username).cloned();
        let account = match &self.change {
            AccountChange::Link { idp_entity_id, id } => {
                self.check_name(snapshot, &self.username, None)?;
                self.check_link(snapshot, idp_entity_id, id)?;
                Account::new(&self.app, &self.username, idp_entity_id, id, self.now)
            }
            AccountChange::Relink { idp_entity_id, id } => {
                let before = before()?;
                self.check_link(snapshot, idp_entity_id, id)?;
                let (idp_entity_id, id) = (idp_entity_id.clone(), id.clone());
                Account { idp_entity_id, id, id_source: None, ..before }
            }
            AccountChange::Rename(new) => {
                let before = before()?;
                self.check_name(snapshot, new, Some(&before))?;
                Account { username: new.clone(), ..before }
            }
            AccountChange::Suspend => Account { suspended: true, ..before()? },
            AccountChange::Resume => Account { suspended: false, ..before()? },
            AccountChange::Promote => Account { admin: true, ..before()? },
            AccountChange::Demote => Account { admin: false, ..before()? },
            AccountChange::Delete => before()?,
        };

        let mut plan = Plan::default();
        let deleted = self.change == AccountChange::Delete;
        if deleted || NameKey::of(&account) != self.key() {
            let Account { app, username, .. } = before()?;
            plan.names.push(Name::Freed(FreedName { app, username }));
        }
        if !deleted {
            plan.names.push(Name::Held(account.clone()));
        }
        if self.change.ends_sessions() {
            plan.keep_newest = Some((self.key(), 0));
        } else {
            plan.announce = Some(self.key());
        }
        Ok((plan, account))
    }
}

impl ChangeAccount {
    fn key(&self) -> NameKey {
        NameKey::new(&self.app, &self.username)
    }

    fn check_name(
        &self,
        snapshot: &Snapshot,
        username: &str,
        claimant: Option<&Account>,
    ) -> Result<(), AccountRefusal> {
        check_text("username", username)?;
        match snapshot.names.get(&NameKey::new(&self.app, username)).and_then(Name::account) {
            Some(holder) if Some(holder) != claimant => {
                Err(AccountRefusal::UsernameTaken { holder: Box::new(holder.clone()) })
            }
            _ => Ok(()),
        }
    }

    /// An operator's link has no source yet, so it would compete with a link from any source.
    fn check_link(&self, snapshot: &Snapshot, idp: &str, id: &str) -> Result<(), AccountRefusal> {
        check_text("id", id)?;
        let mut others = snapshot.accounts().filter(|account| NameKey::of(account) != self.key());
        match others.find(|account| account.idp_entity_id == idp && account.id == id) {
            Some(holder) => {
                Err(AccountRefusal::IdAlreadyLinked { holder: Box::new(holder.clone()) })
            }
            None => Ok(()),
        }
    }
}

impl Edit for Revoke {
    type Outcome = ();
    type Refusal = AccountRefusal;

    fn wanted(&self) -> Wanted<'_> {
        Wanted { names: vec![NameKey::new(&self.app, &self.username)], ..Wanted::default() }
    }

    fn plan(&self, snapshot: &Snapshot) -> Result<(Plan<'_>, ()), AccountRefusal> {
        let account = existing(snapshot, &self.app, &self.username)?;
        Ok((Plan { keep_newest: Some((NameKey::of(account), 0)), ..Plan::default() }, ()))
    }
}

fn existing<'a>(
    snapshot: &'a Snapshot,
    app: &str,
    username: &str,
) -> Result<&'a Account, AccountRefusal> {
    let account = snapshot.names.get(&NameKey::new(app, username)).and_then(Name::account);
    account.ok_or_else(|| AccountRefusal::NoSuchAccount { username: username.to_owned() })
}

/// Header parsers trim, so a backend would read a padded name as somebody else's.
pub(super) fn is_plain_text(value: &str) -> bool {
    !value.is_empty() && value.trim() == value && !value.contains(char::is_control)
}

fn check_text(field: &'static str, value: &str) -> Result<(), AccountRefusal> {
    if !is_plain_text(value) {
        return Err(AccountRefusal::Invalid { field, value: value.to_owned() });
    }
    Ok(())
}
