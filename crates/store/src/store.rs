//! The one interface to all three stores.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use crate::edit::{ChangeAccount, Import, Logout, Name, NameKey, Revoke};
use crate::redis::Redis;
use crate::sqlite::Sqlite;
use crate::{
    Account, AccountChange, AccountChanged, AccountRefusal, Changes, Cursor, Export,
    FORMAT_VERSION, ImportRefusal, Imported, Location, LogoutRequest, Session, SessionKey, SignIn,
    SignInRefusal, SignedIn, StoreError, Ticket,
};

/// For a read that a request or a health check waits on.
pub(crate) const READ_TIMEOUT: Duration = Duration::from_millis(1500);
pub(crate) const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
/// For listings, exports and imports.
pub(crate) const BULK_TIMEOUT: Duration = Duration::from_secs(300);

/// Rows per write of background work, so that logins get their turn in between.
const BATCH: usize = 250;
/// A lapsed message is still accepted by a replica whose clock is behind, or once `clock_skew` is raised.
pub(crate) const USED_MESSAGE_GRACE: SignedDuration = SignedDuration::from_mins(10);

/// A cheap handle on a store, for use from any tokio runtime. No call blocks its thread. A call
/// that is dropped or times out takes effect wholly or not at all.
#[derive(Clone)]
pub struct Store(Arc<Backend>);

enum Backend {
    Sqlite(Sqlite),
    Redis(Redis),
}

/// What a sweep removes: whatever has this time, in milliseconds, or an earlier one.
#[derive(Clone)]
pub(crate) enum Lapsed {
    Sessions(i64),
    IdleSessions(String, i64),
    UsedMessages(i64),
    Logouts(i64),
}

macro_rules! on_backend {
    ($store:ident.$method:ident($($argument:expr),*)) => {
        match &*$store.0 {
            Backend::Sqlite(backend) => backend.$method($($argument),*).await,
            Backend::Redis(backend) => backend.$method($($argument),*).await,
        }
    };
}

impl Store {
    /// Opens the store, creating it if need be. A Redis that is down is connected to later.
    pub async fn open(location: &Location, now: Timestamp) -> Result<Self, StoreError> {
        Ok(Self(Arc::new(match location {
            Location::Memory => Backend::Sqlite(Sqlite::in_memory(now).await?),
            Location::Sqlite(path) => Backend::Sqlite(Sqlite::open(path).await?),
            Location::Redis(options) => Backend::Redis(Redis::open(options, now).await?),
        })))
    }

    /// Uses up the ticket, finds or makes the account and begins the session, all durably.
    pub async fn sign_in(
        &self,
        sign_in: SignIn,
    ) -> Result<Result<SignedIn, SignInRefusal>, StoreError> {
        let applied = on_backend!(self.apply(sign_in, WRITE_TIMEOUT))?;
        Ok(applied.map(|(signed_in, affected)| SignedIn { affected, ..signed_in }))
    }

    /// The session, even if it is expired or idle and not yet swept.
    pub async fn session(&self, key: &SessionKey) -> Result<Option<Session>, StoreError> {
        on_backend!(self.session(*key))
    }

    /// Moves last-seen times forwards. Sessions that have ended are passed over.
    pub async fn touch(&self, seen: Vec<(SessionKey, Timestamp)>) -> Result<(), StoreError> {
        for batch in seen.chunks(BATCH) {
            on_backend!(self.touch(batch.to_vec()))?;
        }
        Ok(())
    }

    /// Ends a session, and returns it if it existed.
    pub async fn end_session(&self, key: &SessionKey) -> Result<Option<Session>, StoreError> {
        on_backend!(self.end_session(*key))
    }

    /// Ends the sessions that a logout request means, and returns those that had not expired. The
    /// request is kept, to refuse the logins that it overtook. `None`: it is a replay.
    pub async fn end_subject_sessions(
        &self,
        ticket: Ticket,
        request: LogoutRequest,
        now: Timestamp,
    ) -> Result<Option<Vec<Session>>, StoreError> {
        let applied = on_backend!(self.apply(Logout { ticket, request }, WRITE_TIMEOUT))?;
        Ok(applied.ok().map(|(ended, _)| unexpired(ended, now)))
    }

    /// What happened to sessions since the last call with this cursor. Expiry is not reported.
    pub async fn changes(&self, cursor: &mut Cursor) -> Result<Changes, StoreError> {
        let (next, changes) = on_backend!(self.changes(cursor.clone()))?;
        *cursor = next;
        Ok(changes)
    }

    /// Removes expired sessions, each app's idle sessions, and messages that have lapsed.
    pub async fn sweep(
        &self,
        now: Timestamp,
        idle_timeouts: &[(String, SignedDuration)],
    ) -> Result<(), StoreError> {
        let ago = |duration| now.checked_sub(duration).unwrap_or(Timestamp::MIN).as_millisecond();
        let mut kinds = vec![
            Lapsed::Sessions(now.as_millisecond()),
            Lapsed::UsedMessages(ago(USED_MESSAGE_GRACE)),
            Lapsed::Logouts(ago(USED_MESSAGE_GRACE)),
        ];
        for (app, timeout) in idle_timeouts {
            kinds.push(Lapsed::IdleSessions(app.clone(), ago(*timeout)));
        }
        for lapsed in kinds {
            while on_backend!(self.sweep(lapsed.clone(), BATCH))? == BATCH {}
        }
        Ok(())
    }

    /// The unexpired sessions of all apps, counted without a scan.
    pub async fn session_count(&self, now: Timestamp) -> Result<u64, StoreError> {
        on_backend!(self.session_count(now))
    }

    /// What an operator should put right. Call it every minute: the call is also how other
    /// replicas learn this one's keys.
    pub async fn warnings(
        &self,
        key_fingerprint: &str,
        now: Timestamp,
    ) -> Result<Vec<String>, StoreError> {
        match &*self.0 {
            Backend::Sqlite(sqlite) => Ok(sqlite.warnings()),
            Backend::Redis(redis) => redis.warnings(key_fingerprint, now).await,
        }
    }

    /// The unexpired sessions of an app or of one account, oldest first.
    pub async fn sessions(
        &self,
        app: &str,
        username: Option<&str>,
        now: Timestamp,
    ) -> Result<Vec<Session>, StoreError> {
        let name_key = username.map(|username| NameKey::new(app, username).key);
        let mut sessions = unexpired(on_backend!(self.sessions(app.to_owned(), name_key))?, now);
        sessions.sort_by_key(|session| (session.login.began_at, session.key));
        Ok(sessions)
    }

    /// Ends all sessions of an account, and says how many there were.
    pub async fn revoke(
        &self,
        app: &str,
        username: &str,
    ) -> Result<Result<usize, AccountRefusal>, StoreError> {
        let revoke = Revoke { app: app.to_owned(), username: username.to_owned() };
        Ok(on_backend!(self.apply(revoke, WRITE_TIMEOUT))?.map(|((), ended)| ended.len()))
    }

    /// The accounts of an app, by username.
    pub async fn accounts(&self, app: &str) -> Result<Vec<Account>, StoreError> {
        let names = self.names(Some(app)).await?;
        Ok(names.iter().filter_map(Name::account).cloned().collect())
    }

    /// Carries out an operator's command.
    pub async fn change_account(
        &self,
        app: &str,
        username: &str,
        change: AccountChange,
        now: Timestamp,
    ) -> Result<Result<AccountChanged, AccountRefusal>, StoreError> {
        let ends_sessions = change.ends_sessions();
        let edit = ChangeAccount { app: app.into(), username: username.into(), change, now };
        Ok(on_backend!(self.apply(edit, WRITE_TIMEOUT))?.map(|(account, affected)| {
            let sessions_ended = if ends_sessions { affected.len() } else { 0 };
            AccountChanged { account, sessions_ended }
        }))
    }

    /// The accounts and freed names of one app or of all, and the used messages not yet swept.
    pub async fn export(&self, app: Option<&str>) -> Result<Export, StoreError> {
        let (mut accounts, mut freed_names) = (Vec::new(), Vec::new());
        for name in self.names(app).await? {
            match name {
                Name::Held(account) => accounts.push(account),
                Name::Freed(freed) => freed_names.push(freed),
            }
        }
        let mut used_messages = on_backend!(self.used_messages())?;
        used_messages.sort();
        Ok(Export { format: FORMAT_VERSION, accounts, freed_names, used_messages })
    }

    /// Adds an export, wholly or not at all.
    pub async fn import(
        &self,
        export: Export,
    ) -> Result<Result<Imported, ImportRefusal>, StoreError> {
        Ok(match Import::new(export) {
            Ok(import) => on_backend!(self.apply(import, BULK_TIMEOUT))?.map(|(added, _)| added),
            Err(refusal) => Err(refusal),
        })
    }

    async fn names(&self, app: Option<&str>) -> Result<Vec<Name>, StoreError> {
        let mut names = on_backend!(self.names(app.map(str::to_owned)))?;
        names.sort_by_cached_key(Name::key);
        Ok(names)
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}

fn unexpired(mut sessions: Vec<Session>, now: Timestamp) -> Vec<Session> {
    sessions.retain(|session| session.login.ends_at > now);
    sessions
}
