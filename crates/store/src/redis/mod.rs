//! The Redis store. Each read or write is one call of the script in `lua/`, which first checks that
//! the server is a master and notices if it may have lost data.

mod apply;
mod connect;
mod master;
mod options;
mod pool;
mod records;
mod sentinel;
mod warnings;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use redis::FromRedisValue;
use serde_json::{Value, json};
use tokio::runtime::{Builder, Handle, Runtime};

use crate::edit::{Applied, Edit, Name};
use crate::store::{BULK_TIMEOUT, Lapsed, READ_TIMEOUT, WRITE_TIMEOUT};
use crate::{Changes, Cursor, Session, SessionKey, StoreError, UsedMessage};
use master::{Master, Shared};
pub use options::{InvalidRedisUrl, RedisOptions};
use pool::Lane;
use records::{join, time, write_key};

pub(crate) struct Redis {
    shared: Arc<Shared>,
    /// Calls run here, so that connections outlive the callers' runtimes, and a dropped call
    /// still runs to its end.
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Redis {
    pub async fn open(options: &RedisOptions, now: Timestamp) -> Result<Self, StoreError> {
        // With two providers compiled in, rustls picks none. An earlier choice stands.
        #[allow(deprecated, reason = "ring is the one provider that this crate has on its own")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let shared = Arc::new(Shared::new(options, now));
        let runtime =
            Builder::new_multi_thread().worker_threads(1).thread_name("redis").enable_all().build();
        let runtime = runtime.map_err(StoreError::failed)?;
        let redis = Self { shared, handle: runtime.handle().clone(), runtime: Some(runtime) };

        let options = options.clone();
        let ca_file = redis.handle.spawn(async move { connect::read_ca_file(&options) });
        ca_file.await.map_err(StoreError::failed)??;
        match redis.changes(Cursor::default()).await {
            Err(error) if error.may_pass() => tracing::warn!("{error}; trying again as needed"),
            result => drop(result?),
        }
        Ok(redis)
    }

    pub async fn apply<E: Edit>(&self, edit: E, limit: Duration) -> Result<Applied<E>, StoreError> {
        if let Some(now) = edit.wanted().now {
            self.shared.advance_clock(now);
        }
        self.run(Lane::Write, limit, |master| apply::apply(master, edit)).await
    }

    pub async fn session(&self, key: SessionKey) -> Result<Option<Session>, StoreError> {
        let request = json!({ "key": write_key(&key) });
        let found = self.call(Lane::Read, READ_TIMEOUT, "session", request).await?;
        Ok(records::read_sessions(found)?.pop())
    }

    pub async fn touch(&self, mut seen: Vec<(SessionKey, Timestamp)>) -> Result<(), StoreError> {
        // Of a key that comes twice, the latest time is the one that stays in the map.
        seen.sort_unstable();
        let request = seen.iter().map(|(key, at)| (write_key(key), time(*at))).collect();
        self.call(Lane::Write, WRITE_TIMEOUT, "touch", request).await
    }

    pub async fn end_session(&self, key: SessionKey) -> Result<Option<Session>, StoreError> {
        let request = json!({ "key": write_key(&key) });
        let work = |mut master: Master| async move {
            let ended = master.call("end_session", &request).await?;
            master.confirm_write().await?;
            Ok(records::read_sessions(ended)?.pop())
        };
        self.run(Lane::Write, WRITE_TIMEOUT, work).await
    }

    pub async fn changes(&self, cursor: Cursor) -> Result<(Cursor, Changes), StoreError> {
        let request = json!({ "epoch": cursor.epoch, "position": cursor.position.to_string() });
        let work = |mut master: Master| async move {
            let (epoch, keys): (_, Option<Vec<String>>) = master.call("changes", &request).await?;
            let changes = match keys {
                Some(keys) => Changes::These(records::read_keys(&keys)?),
                None => Changes::Unknown,
            };
            Ok((Cursor { epoch, position: master.position }, changes))
        };
        self.run(Lane::Poll, READ_TIMEOUT, work).await
    }

    pub async fn sweep(&self, lapsed: Lapsed, most: usize) -> Result<usize, StoreError> {
        let (operation, app, time) = match lapsed {
            Lapsed::Sessions(time) => ("sweep_expired", None, time),
            Lapsed::IdleSessions(app, time) => ("sweep_idle", Some(join(&[&app])), time),
            Lapsed::Logouts(time) => ("sweep_logouts", None, time),
            Lapsed::UsedMessages(time) => ("sweep_used", None, time),
        };
        let request = json!({ "app": app, "time": time.to_string(), "most": most });
        self.call(Lane::Write, WRITE_TIMEOUT, operation, request).await
    }

    pub async fn session_count(&self, now: Timestamp) -> Result<u64, StoreError> {
        self.call(Lane::Read, READ_TIMEOUT, "session_count", json!({ "time": time(now) })).await
    }

    pub async fn warnings(&self, keys: &str, now: Timestamp) -> Result<Vec<String>, StoreError> {
        let fingerprint = keys.to_owned();
        let work = move |master| warnings::warnings(master, fingerprint, now);
        self.run(Lane::Write, WRITE_TIMEOUT, work).await
    }

    pub async fn sessions(
        &self,
        app: String,
        name_key: Option<String>,
    ) -> Result<Vec<Session>, StoreError> {
        let found = match name_key {
            Some(key) => {
                let request = json!({ "account": join(&[&app, &key]) });
                self.call(Lane::Read, WRITE_TIMEOUT, "account_sessions", request).await?
            }
            None => self.list("list_sessions", json!({ "app": join(&[&app]) })).await?,
        };
        Ok(distinct(records::read_sessions(found)?, |session| session.key))
    }

    pub async fn names(&self, app: Option<String>) -> Result<Vec<Name>, StoreError> {
        let found = self.list("list_names", json!({})).await?;
        let mut names = found.into_iter().map(records::read_name).collect::<Result<Vec<_>, _>>()?;
        names.retain(|name| app.as_ref().is_none_or(|app| name.key().app == *app));
        Ok(distinct(names, Name::key))
    }

    pub async fn used_messages(&self) -> Result<Vec<UsedMessage>, StoreError> {
        let found = self.list("list_used", json!({})).await?;
        let used = found.into_iter().map(records::read_used).collect::<Result<_, _>>()?;
        Ok(distinct(used, |used| (used.issuer.clone(), used.id.clone())))
    }

    /// Pages through a listing, and starts again if its version changes on the way.
    async fn list<T: FromRedisValue + Send + 'static>(
        &self,
        operation: &'static str,
        mut request: Value,
    ) -> Result<Vec<T>, StoreError> {
        let listing = async {
            let (mut items, mut first_version) = (Vec::new(), None);
            request["cursor"] = "0".into();
            loop {
                let (cursor, version, page): (String, String, Vec<T>) =
                    self.call(Lane::Read, WRITE_TIMEOUT, operation, request.clone()).await?;
                if *first_version.get_or_insert_with(|| version.clone()) != version {
                    (items, first_version) = (Vec::new(), None);
                    request["cursor"] = "0".into();
                    continue;
                }
                items.extend(page);
                if cursor == "0" {
                    return Ok(items);
                }
                request["cursor"] = cursor.into();
            }
        };
        within(BULK_TIMEOUT, listing).await
    }

    async fn call<T: FromRedisValue + Send + 'static>(
        &self,
        lane: Lane,
        limit: Duration,
        operation: &'static str,
        request: Value,
    ) -> Result<T, StoreError> {
        let work = move |mut master: Master| async move { master.call(operation, &request).await };
        self.run(lane, limit, work).await
    }

    async fn run<T: Send + 'static, F: Future<Output = Result<T, StoreError>> + Send>(
        &self,
        lane: Lane,
        limit: Duration,
        work: impl FnOnce(Master) -> F + Send + 'static,
    ) -> Result<T, StoreError> {
        let shared = self.shared.clone();
        let task = within(limit, async move {
            let master = within(WRITE_TIMEOUT, shared.master(lane)).await?;
            work(master).await
        });
        self.handle.spawn(task).await.map_err(StoreError::failed)?
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        // A plain drop would block, which tokio forbids inside another runtime.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    tokio::time::timeout(limit, work).await.map_err(|_| StoreError::timed_out(limit))?
}

/// A scan may return an item twice.
fn distinct<T, K: Ord>(items: Vec<T>, key: impl Fn(&T) -> K) -> Vec<T> {
    let by_key: BTreeMap<_, _> = items.into_iter().map(|item| (key(&item), item)).collect();
    by_key.into_values().collect()
}
