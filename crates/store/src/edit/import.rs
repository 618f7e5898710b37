//! Adds an export to a store. It never overwrites.

use std::collections::BTreeMap;

use samlward_identity::is_same_source;

use super::account::is_plain_text;
use super::{Edit, LinkKey, Name, NameKey, Plan, Snapshot, Wanted};
use crate::export::check_format;
use crate::{Account, Export, FORMAT_VERSION, UsedMessage};

/// What an import added.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Imported {
    pub accounts: usize,
    pub freed_names: usize,
    /// Accounts and freed names that the store already had.
    pub unchanged: usize,
    /// All that the file holds, new or not.
    pub used_messages: usize,
}

/// Why an import was turned down. Nothing was written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ImportRefusal {
    #[error("the file has format {found}, and this samlward reads only format {FORMAT_VERSION}")]
    UnknownFormat { found: u32 },
    #[error("the file is not a samlward export: {0}")]
    Malformed(String),
    /// One sentence for each.
    #[error("nothing was imported, because of these conflicts:\n{}", .0.join("\n"))]
    Conflicts(Vec<String>),
}

pub(crate) struct Import {
    names: Vec<Name>,
    used: Vec<UsedMessage>,
}

impl Import {
    pub fn new(export: Export) -> Result<Self, ImportRefusal> {
        check_format(export.format)?;
        let unusable = |it: &&Account| it.id.is_empty() || !is_plain_text(&it.username);
        if let Some(Account { username, .. }) = export.accounts.iter().find(unusable) {
            let fault = format!("the account {username:?} has an unusable username or no id");
            return Err(ImportRefusal::Malformed(fault));
        }
        let held = export.accounts.into_iter().map(Name::Held);
        let names = held.chain(export.freed_names.into_iter().map(Name::Freed)).collect();
        Ok(Self { names, used: export.used_messages })
    }
}

impl Edit for Import {
    type Outcome = Imported;
    type Refusal = ImportRefusal;

    fn wanted(&self) -> Wanted<'_> {
        Wanted {
            names: self.names.iter().map(Name::key).collect(),
            links: self.names.iter().filter_map(Name::account).map(LinkKey::of).collect(),
            ..Wanted::default()
        }
    }

    fn plan(&self, snapshot: &Snapshot) -> Result<(Plan<'_>, Imported), ImportRefusal> {
        let mut known = Known::default();
        snapshot.names.values().for_each(|name| known.add(name));

        let mut plan = Plan { used: self.used.clone(), ..Plan::default() };
        let mut imported = Imported { used_messages: self.used.len(), ..Imported::default() };
        let mut conflicts = Vec::new();
        for name in &self.names {
            match known.rival_of(name) {
                Some(rival) if is_same(name, rival) => imported.unchanged += 1,
                Some(rival) => conflicts.push(format!(
                    "in the app {:?}, {} conflicts with {}",
                    name.key().app,
                    describe(name),
                    describe(rival)
                )),
                None => {
                    match name {
                        Name::Held(_) => imported.accounts += 1,
                        Name::Freed(_) => imported.freed_names += 1,
                    }
                    known.add(name);
                    plan.names.push(name.clone());
                }
            }
        }
        if conflicts.is_empty() {
            Ok((plan, imported))
        } else {
            Err(ImportRefusal::Conflicts(conflicts))
        }
    }
}

/// The store's rows and the file's earlier ones, so that a file cannot contradict itself either.
#[derive(Default)]
struct Known<'a> {
    by_name: BTreeMap<NameKey, &'a Name>,
    by_link: BTreeMap<LinkKey, Vec<&'a Name>>,
}

impl<'a> Known<'a> {
    fn add(&mut self, name: &'a Name) {
        self.by_name.insert(name.key(), name);
        if let Some(account) = name.account() {
            self.by_link.entry(LinkKey::of(account)).or_default().push(name);
        }
    }

    /// The row that has the same name, or that the same login would match.
    fn rival_of(&self, name: &Name) -> Option<&'a Name> {
        self.by_name.get(&name.key()).copied().or_else(|| {
            let account = name.account()?;
            let same_person =
                |other: &Account| other.id == account.id && sources_agree(account, other);
            let mut linked = self.by_link.get(&LinkKey::of(account))?.iter().copied();
            linked.find(|other| other.account().is_some_and(same_person))
        })
    }
}

/// A link that has no source yet will take any.
fn sources_agree(one: &Account, other: &Account) -> bool {
    let sources = one.id_source.as_ref().zip(other.id_source.as_ref());
    sources.is_none_or(|(one, other)| is_same_source(one, other))
}

/// A login since the export is no conflict, although it sets a time and can settle the source.
fn is_same(ours: &Name, theirs: &Name) -> bool {
    match (ours, theirs) {
        (Name::Held(ours), Name::Held(theirs)) => {
            let Account { created_at, last_login_at, .. } = *theirs;
            let id_source = theirs.id_source.clone();
            sources_agree(ours, theirs)
                && Account { created_at, last_login_at, id_source, ..ours.clone() } == *theirs
        }
        (Name::Freed(_), Name::Freed(_)) => true,
        _ => false,
    }
}

fn describe(name: &Name) -> String {
    match name {
        Name::Freed(freed) => format!("the freed name {:?}", freed.username),
        Name::Held(account) => format!(
            "the account {:?} (id {:?}{} at {:?}{}{})",
            account.username,
            account.id,
            account
                .id_source
                .as_ref()
                .map(|source| format!(" from {source:?}"))
                .unwrap_or_default(),
            account.idp_entity_id,
            if account.admin { ", admin" } else { "" },
            if account.suspended { ", suspended" } else { "" },
        ),
    }
}
