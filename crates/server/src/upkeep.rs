//! The chores that keep the cache, the store and the operator up to date.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use samlward_gate::{LeftBehind, Observer};
use samlward_store::StoreError;
use tokio::time::sleep;
use tracing::{debug, error, info, warn};

use crate::member_reviews;
use crate::shared::Shared;

/// Well inside the second in which a revocation must reach every replica.
const SYNC_EVERY: Duration = Duration::from_millis(200);
/// Each announcement has every open exchange judged again.
const ANNOUNCE_EVERY: Duration = Duration::from_secs(2);
const FLUSH_EVERY: Duration = Duration::from_millis(500);
const SWEEP_EVERY: Duration = Duration::from_secs(60);
/// A Redis that starts after samlward still gets its warnings promptly.
const RETRY_AFTER: Duration = Duration::from_secs(2);
const REMIND_EVERY: Duration = Duration::from_secs(24 * 60 * 60);
/// Activity may still be on its way to the store, from this replica or another.
const SWEEP_MARGIN: SignedDuration = SignedDuration::from_mins(2);

/// Returns after the first contact with the store, whether or not that succeeded.
pub async fn start(shared: &Arc<Shared>) {
    let was_up = sync(shared, true).await;
    tokio::spawn(keep_in_sync(Arc::clone(shared), was_up));
    tokio::spawn(announce_changes(Arc::clone(shared)));
    tokio::spawn(flush(Arc::clone(shared)));
    tokio::spawn(sweep(Arc::clone(shared)));
    tokio::spawn(member_reviews::keep_reviewing(Arc::clone(shared)));
    tokio::spawn(remind_of_certificates(Arc::clone(shared)));
}

async fn keep_in_sync(shared: Arc<Shared>, mut was_up: bool) {
    loop {
        sleep(SYNC_EVERY).await;
        was_up = sync(&shared, was_up).await;
    }
}

async fn sync(shared: &Shared, was_up: bool) -> bool {
    let outcome = shared.services.sessions.sync(Timestamp::now()).await;
    match &outcome {
        Ok(()) if !was_up => info!("the store is back"),
        Err(error) if was_up => {
            error!(%error, "the store is down: logins get 503, and cached sessions go on for store_grace");
        }
        _ => {}
    }
    let is_up = counted(shared, outcome).is_some();
    shared.metrics.store_up.set(is_up.into());
    is_up
}

/// Says when a grant may have stopped holding: a session or the configuration has changed, the
/// store has been down for too long, or the clock has jumped.
async fn announce_changes(shared: Arc<Shared>) {
    let sessions = &shared.services.sessions;
    let (mut epoch, mut active) = (sessions.epoch(), Arc::downgrade(&shared.active.load()));
    loop {
        let (wall, steady) = (Timestamp::now(), Instant::now());
        sleep(ANNOUNCE_EVERY).await;
        let (now, present) = (Timestamp::now(), shared.active.load_full());
        let has_jumped =
            now.duration_since(wall).unsigned_abs().abs_diff(steady.elapsed()).as_secs() > 0;
        let before = (epoch, active.as_ptr());
        (epoch, active) = (sessions.epoch(), Arc::downgrade(&present));
        if before != (epoch, active.as_ptr())
            || has_jumped
            || !sessions.is_synced(present.store_grace, now)
        {
            shared.changes.send_replace(());
        }
    }
}

/// Has the store note the apps, as soon as it answers. It returns only if the check of their names
/// had to wait for that, and then failed.
pub async fn keep_census(shared: Arc<Shared>) -> LeftBehind {
    loop {
        match shared.active.load_full().gate.find_left_behind().await {
            Ok(Some(left_behind)) => return left_behind,
            Ok(None) => break,
            Err(_) => sleep(SYNC_EVERY).await,
        }
    }
    let mut done_for = Weak::new();
    loop {
        let active = shared.active.load_full();
        if !Weak::ptr_eq(&done_for, &Arc::downgrade(&active))
            && active.gate.take_census(Timestamp::now()).await.is_ok()
        {
            done_for = Arc::downgrade(&active);
        }
        drop(active);
        sleep(SYNC_EVERY).await;
    }
}

async fn flush(shared: Arc<Shared>) {
    loop {
        sleep(FLUSH_EVERY).await;
        counted(&shared, shared.services.sessions.flush().await);
    }
}

async fn sweep(shared: Arc<Shared>) {
    let store = shared.services.sessions.store();
    let mut warned = Vec::new();
    loop {
        let (fingerprint, idle_timeouts) = {
            let active = shared.active.load();
            let apps =
                active.gate.apps().filter(|app| active.features.login_app(&app.name).is_none());
            let idle = apps.map(|app| {
                (
                    active.features.stored_name(app).to_owned(),
                    app.session.idle_timeout.saturating_add(SWEEP_MARGIN),
                )
            });
            (active.key_fingerprint.clone(), idle.collect::<Vec<_>>())
        };
        let Some(warnings) = counted(&shared, store.warnings(&fingerprint, Timestamp::now()).await)
        else {
            sleep(RETRY_AFTER).await;
            continue;
        };
        warnings.iter().filter(|it| !warned.contains(*it)).for_each(|warning| warn!("{warning}"));
        warned = warnings;
        // After an outage, a session in use may look idle until its activity has been written.
        let is_flushed = counted(&shared, shared.services.sessions.flush().await).is_some();
        let idle_timeouts = if is_flushed { &idle_timeouts[..] } else { &[] };
        counted(&shared, store.sweep(Timestamp::now(), idle_timeouts).await);
        sleep(SWEEP_EVERY).await;
    }
}

/// Loading the configuration gave the first warning.
async fn remind_of_certificates(shared: Arc<Shared>) {
    loop {
        sleep(REMIND_EVERY).await;
        let certificates = shared.active.load().certificates();
        certificates
            .iter()
            .filter_map(|it| it.warning(Timestamp::now()))
            .for_each(|it| warn!("{it}"));
    }
}

fn counted<T>(shared: &Shared, outcome: Result<T, StoreError>) -> Option<T> {
    let count = |error: &StoreError| {
        debug!(%error, "a call to the store failed");
        shared.metrics.store_error();
    };
    outcome.inspect_err(count).ok()
}
