//! A login: the assertion is used up, the account is found or made, and the session begins.

use samlward_identity::{NAME_ID, is_same_source};

use super::{Edit, LinkKey, Name, NameKey, NewSession, Plan, Snapshot, SubjectKey, Wanted};
use crate::{Account, IfUnlinked, Session, SignIn, SignInRefusal, SignedIn, millis};

impl Edit for SignIn {
    type Outcome = SignedIn;
    type Refusal = SignInRefusal;

    fn wanted(&self) -> Wanted<'_> {
        let login = &self.login;
        let names = match &self.if_unlinked {
            IfUnlinked::Create(username) => vec![NameKey::new(&login.app, username)],
            IfUnlinked::Refuse => Vec::new(),
        };
        let links = vec![LinkKey::new(&login.app, &login.idp_entity_id, &login.person.id)];
        Wanted {
            names,
            links,
            ticket: Some(&self.ticket),
            sessions_of: None,
            logouts_of: Some(SubjectKey::of(login)),
            now: Some(login.began_at),
        }
    }

    fn plan(&self, snapshot: &Snapshot) -> Result<(Plan<'_>, SignedIn), SignInRefusal> {
        self.check_unused(snapshot)?;
        if let Some(logout) = snapshot.logouts.iter().find(|logout| logout.overtook(self)) {
            return Err(SignInRefusal::LoggedOut { at: logout.issued_at });
        }
        let (mut account, account_created) = match self.linked_account(snapshot)? {
            Some(account) => (account.clone(), false),
            None => (self.new_account(snapshot)?, true),
        };
        let admin = self.admin.applied_to(account.admin);
        let admin_changed = admin != account.admin;
        let now = millis::to_time(self.login.began_at.as_millisecond());
        account.admin = admin;
        account.id_source = Some(self.id_source.clone());
        account.last_login_at = Some(now);

        let session = Session {
            key: self.key,
            login: self.login.clone(),
            username: account.username.clone(),
            admin,
            last_seen: now,
        };
        let name = NameKey::of(&account);
        let plan = Plan {
            names: vec![Name::Held(account)],
            used: vec![(&self.ticket).into()],
            logout: None,
            end_sessions: Vec::new(),
            keep_newest: Some((name.clone(), self.sessions_per_account.saturating_sub(1))),
            announce: admin_changed.then(|| name.clone()),
            new_session: Some(NewSession { key: self.key, account: name, login: &self.login }),
        };
        Ok((plan, SignedIn { session, account_created, admin_changed, affected: Vec::new() }))
    }
}

impl SignIn {
    fn check_unused(&self, snapshot: &Snapshot) -> Result<(), SignInRefusal> {
        if snapshot.ticket_used {
            return Err(SignInRefusal::Replayed);
        }
        match snapshot.vouches_since {
            Some(since) if self.ticket.not_used_before < since => {
                Err(SignInRefusal::TooOldToVouchFor { since })
            }
            _ => Ok(()),
        }
    }

    /// Several accounts match only if they were made before ids began to ignore case. They are one
    /// person now, so the suspension of any of them holds.
    fn linked_account<'a>(
        &self,
        snapshot: &'a Snapshot,
    ) -> Result<Option<&'a Account>, SignInRefusal> {
        let from = |source| snapshot.accounts().filter(move |it| self.is_linked_to(it, source));
        // A person can ask the IdP for another NameID format, so a suspension holds in all of them.
        let any_format =
            if is_same_source(NAME_ID, &self.id_source) { NAME_ID } else { &self.id_source };
        if let Some(suspended) = from(any_format).find(|account| account.suspended) {
            return Err(SignInRefusal::Suspended { username: suspended.username.clone() });
        }
        Ok(from(&self.id_source).min_by_key(|account| {
            (account.id != self.login.person.id, account.id_source.is_none(), account.created_at)
        }))
    }

    fn is_linked_to(&self, account: &Account, id_source: &str) -> bool {
        let id = &self.login.person.id;
        account.idp_entity_id == self.login.idp_entity_id
            && (account.id == *id || self.id_ignore_case && account.id.eq_ignore_ascii_case(id))
            && account.id_source.as_ref().is_none_or(|source| is_same_source(source, id_source))
    }

    fn new_account(&self, snapshot: &Snapshot) -> Result<Account, SignInRefusal> {
        let IfUnlinked::Create(username) = &self.if_unlinked else {
            return Err(SignInRefusal::Unlinked);
        };
        let login = &self.login;
        if let Some(name) = snapshot.names.get(&NameKey::new(&login.app, username)) {
            let holder = name.account().cloned().map(Box::new);
            return Err(SignInRefusal::UsernameTaken { holder });
        }
        let (idp, id) = (&login.idp_entity_id, &login.person.id);
        Ok(Account::new(&login.app, username, idp, id, login.began_at))
    }
}
