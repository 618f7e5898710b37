//! The process from its start to its end.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use samlward_config::{Config, Process, Storage};
use samlward_gate::{Pool, Services, Sessions};
use samlward_store::{Opening, Store, StoreLocation};
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{Semaphore, watch as channel};
use tokio::task::JoinSet;
use tracing::{info, warn};

use crate::active::Active;
use crate::connection_limit::ConnectionLimit;
use crate::downstream::ListenerKind;
use crate::failure::Failure;
use crate::listener::{Capacity, Listener};
use crate::metrics::Metrics;
use crate::reload::Reloader;
use crate::shared::Shared;
use crate::upkeep;
use crate::worker::Worker;

/// Probes and scrapes must get through while the proxy is full.
const STATUS_CONNECTIONS: u32 = 256;

/// The listeners and the workers, from when they serve.
pub struct Server {
    shared: Arc<Shared>,
    reloader: Reloader,
    /// Turns true when the listeners are to close.
    stop: channel::Sender<bool>,
    listeners: JoinSet<()>,
    connections: Capacity,
    signals: [Signal; 3],
}

/// Runs the control thread's work.
pub fn block_on<T>(work: impl Future<Output = Result<T, Failure>>) -> Result<T, Failure> {
    let runtime = Builder::new_current_thread().enable_all().build().map_err(Failure::failed)?;
    let outcome = runtime.block_on(work);
    // A download may still be under way, and nothing depends on it.
    runtime.shutdown_background();
    outcome
}

/// SIGHUP, SIGTERM and SIGINT.
pub fn catch_signals() -> Result<[Signal; 3], Failure> {
    let catch = |kind| signal(kind).map_err(Failure::failed);
    Ok([
        catch(SignalKind::hangup())?,
        catch(SignalKind::terminate())?,
        catch(SignalKind::interrupt())?,
    ])
}

/// Opens the store for a server or for a command, which differ in what they upgrade.
pub async fn open_store(storage: &Storage, mut opening: Opening) -> Result<Store, Failure> {
    let Storage { location, state_dir, authn_contexts, .. } = storage;
    if matches!(location, StoreLocation::Sqlite(_)) {
        let folder = state_dir.path().display();
        state_dir
            .create()
            .map_err(|it| Failure::Failed(format!("cannot create {folder}: {it}")))?;
    }
    opening.authn_contexts.clone_from(authn_contexts);
    let opened = Store::open_with(location, Timestamp::now(), opening).await;
    opened.map_err(|error| Failure::Failed(format!("cannot open the store, {location}: {error}")))
}

impl Server {
    /// Serves from now on. `bound` stands in for `listen`, for a caller that needed its port first.
    pub async fn start(config: Config, bound: Option<TcpListener>) -> Result<Self, Failure> {
        let mut signals = catch_signals()?;
        let process = config.process.clone();
        raise_file_limit(&process);
        // First, so that a store is not upgraded under an older server that still has the port.
        let listeners = Listener::bind_all(&process, bound)?;
        let [_, terminate, interrupt] = &mut signals;
        let stopped = || Failure::failed("stopped while opening the store");
        let store = tokio::select! {
            // An upgrade takes long, and may be cut off anywhere.
            store = open_store(&config.storage, Opening::default()) => store?,
            _ = terminate.recv() => return Err(stopped()),
            _ = interrupt.recv() => return Err(stopped()),
        };
        wait_until_vouched_for(&config).await;

        let metrics = Arc::new(Metrics::new().map_err(Failure::failed)?);
        let sessions = Arc::new(Sessions::new(store, metrics.clone()));
        let pool = Pool::new(
            signature_runtime(process.threads)?.handle().clone(),
            process.signature_queue,
        );
        let services = Services { sessions, pool, observer: metrics.clone() };
        let reloader = Reloader::new(&config);
        let active = Active::new(config, &services, &metrics, false).await?;
        // If the store is down, this is asked again once it answers.
        if let Ok(Some(left_behind)) = active.gate.find_left_behind().await {
            return Err(Failure::Usage(left_behind.to_string()));
        }
        let shared = Arc::new(Shared {
            active: ArcSwap::from_pointee(active),
            changes: channel::Sender::new(()),
            body_room: Semaphore::new(process.signature_queue as usize),
            extra_streams: ConnectionLimit::new(process.connections),
            is_leaving: AtomicBool::new(false),
            process,
            services,
            metrics,
        });
        upkeep::start(&shared).await;

        let (stop, stopping) = channel::channel(false);
        let workers = (0..shared.process.threads).map(|_| Worker::spawn(&shared, stopping.clone()));
        let workers: Arc<[Worker]> = workers.collect::<Result<_, _>>().map_err(Failure::failed)?;
        let connections = Capacity::new(shared.process.connections);
        let mut accepting = JoinSet::new();
        for listener in listeners {
            info!(listener = listener.name(), address = %listener.address(), "listening");
            if listener.kind() == ListenerKind::Status {
                // It outlasts the drain, so that a liveness probe does not cut that short.
                let worker = Worker::here(&shared).map_err(Failure::failed)?;
                tokio::spawn(
                    listener.accept(Arc::new([worker]), Capacity::new(STATUS_CONNECTIONS)),
                );
            } else {
                accepting.spawn(listener.accept(Arc::clone(&workers), connections.clone()));
            }
        }
        info!(version = env!("CARGO_PKG_VERSION"), store = %shared.process.store, "ready");
        Ok(Self { shared, reloader, stop, listeners: accepting, connections, signals })
    }

    /// Until SIGTERM or SIGINT, and then until the requests in flight are done.
    pub async fn run(self) -> Result<(), Failure> {
        let Self { shared, reloader, stop, mut listeners, connections, signals } = self;
        let [hangup, mut terminate, mut interrupt] = signals;
        let reloading = tokio::spawn(reloader.run(Arc::clone(&shared), hangup));
        let shutdown = |shared: &Shared| shared.active.load().shutdown;
        let delay = tokio::select! {
            _ = terminate.recv() => shutdown(&shared).delay,
            _ = interrupt.recv() => Duration::ZERO,
            left_behind = upkeep::keep_census(Arc::clone(&shared)) => return Err(Failure::Usage(left_behind.to_string())),
        };
        reloading.abort();
        shared.is_leaving.store(true, Relaxed);
        info!("shutting down");
        let drain = async {
            tokio::time::sleep(delay).await;
            stop.send_replace(true);
            connections.ring_all();
            while listeners.join_next().await.is_some() {}
            let all_closed = connections.all_closed();
            if tokio::time::timeout(shutdown(&shared).timeout, all_closed).await.is_err() {
                warn!(fix = "raise shutdown.timeout", "requests in flight were cut off");
            }
        };
        tokio::select! {
            () = drain => {}
            _ = interrupt.recv() => warn!("interrupted: requests in flight were cut off"),
        }
        if let Err(error) = shared.services.sessions.flush().await {
            warn!(%error, "the latest activity, and any logouts during the outage, were not saved");
        }
        info!("stopped");
        Ok(())
    }
}

/// A new memory or Redis store refuses assertions from before its start, and many IdPs round their
/// time down to the second. An IdP-initiated login has no other time to go by.
async fn wait_until_vouched_for(config: &Config) {
    let may_be_new =
        matches!(config.process.store, StoreLocation::Memory | StoreLocation::Redis(_));
    if may_be_new && config.idps.iter().any(|idp| idp.allow_idp_initiated) {
        let into_second =
            Duration::from_nanos(Timestamp::now().subsec_nanosecond().unsigned_abs().into());
        tokio::time::sleep(Duration::from_secs(1) - into_second).await;
    }
}

/// Its blocking threads do the signature work, at a lower priority than signed-in requests.
fn signature_runtime(threads: usize) -> Result<&'static Runtime, Failure> {
    let runtime = Builder::new_current_thread()
        .max_blocking_threads(threads)
        .thread_name("signatures")
        .on_thread_start(|| {
            // Elsewhere this would lower the whole process.
            if cfg!(target_os = "linux") {
                let _ = rustix::process::nice(10);
            }
        })
        .build();
    // It serves until the process ends.
    Ok(Box::leak(Box::new(runtime.map_err(Failure::failed)?)))
}

fn raise_file_limit(process: &Process) {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    // A proxied request has a socket on each side.
    let needed = 2 * u64::from(process.connections) + u64::from(Capacity::SPARE_SOCKETS);
    if let Some(limit) = getrlimit(Resource::Nofile).current.filter(|limit| *limit < needed) {
        let fix = "raise the limit on open files, or lower limits.connections";
        warn!(limit, needed, fix, "too few files may be open for limits.connections");
    }
}
