//! How connections to backends are made, by Pingora's loop and by [`super::direct`].

use std::sync::{Arc, LazyLock};

use pingora::connectors::{ConnectorOptions, TransportConnector};
use pingora::server::configuration::ServerConf;
use pingora::tls::load_platform_certs_incl_env_into_store;
use rustls::RootCertStore;
use tracing::warn;

use super::idle::MAX_IDLE;
use super::upstream::MAX_ADDRESSES;

pub static PINGORA_SETTINGS: LazyLock<Arc<ServerConf>> = LazyLock::new(|| {
    Arc::new(ServerConf {
        upstream_keepalive_pool_size: MAX_IDLE,
        max_retries: MAX_ADDRESSES + 1,
        ca_file: stand_in_for_system_roots(),
        ..ServerConf::default()
    })
});

/// All workers share it, and so one copy of the system's roots. Its own pool is never used.
pub(super) static CONNECTOR: LazyLock<TransportConnector> = LazyLock::new(|| {
    TransportConnector::new(Some(ConnectorOptions::from_server_conf(&PINGORA_SETTINGS)))
});

/// Pingora panics if it cannot load the system's roots, so it is then given an empty file instead.
fn stand_in_for_system_roots() -> Option<String> {
    let error = load_platform_certs_incl_env_into_store(&mut RootCertStore::empty()).err()?;
    let fix = "check SSL_CERT_FILE and SSL_CERT_DIR, or set upstream_options.ca_file";
    warn!(%error, fix, "cannot load the system's CA certificates: no upstream is trusted by them");
    Some("/dev/null".to_owned())
}
