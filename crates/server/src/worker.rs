//! A thread that serves connections.

use std::fmt;
use std::sync::Arc;

use pingora::tls::TlsAcceptor;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::net::TcpStream;
use tokio::runtime::{Builder, Handle};
use tokio::sync::{OwnedSemaphorePermit, watch};

use crate::backend::ConnectionPool;
use crate::connection::{self, Tools};
use crate::downstream::Downstream;
use crate::shared::Shared;

pub struct Worker {
    runtime: Handle,
    tools: Arc<Tools>,
}

/// Looks at the configuration in force, so that a renewed certificate needs no new listener.
struct Certificates(Arc<Shared>);

impl Worker {
    pub fn spawn(shared: &Arc<Shared>, stopping: watch::Receiver<bool>) -> std::io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let worker = Self::on(runtime.handle().clone(), shared, stopping)?;
        let thread = std::thread::Builder::new().name("proxy".to_owned());
        thread.spawn(move || runtime.block_on(std::future::pending::<()>()))?;
        Ok(worker)
    }

    /// On the calling thread, and never told to stop.
    pub fn here(shared: &Arc<Shared>) -> std::io::Result<Self> {
        let (never, stopping) = watch::channel(false);
        // Dropping the sender would read as a signal to stop.
        tokio::spawn(async move { never.closed().await });
        Self::on(Handle::current(), shared, stopping)
    }

    fn on(
        runtime: Handle,
        shared: &Arc<Shared>,
        stopping: watch::Receiver<bool>,
    ) -> std::io::Result<Self> {
        let _inside = runtime.enter();
        let pool = ConnectionPool::new();
        let certificates = Arc::new(Certificates(Arc::clone(shared)));
        let mut tls = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(std::io::Error::other)?
            .with_no_client_auth()
            .with_cert_resolver(certificates);
        tls.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        let tls = TlsAcceptor::from(Arc::new(tls));
        let tools = Arc::new(Tools { shared: Arc::clone(shared), pool, tls, stopping });
        Ok(Self { runtime: runtime.clone(), tools })
    }

    pub async fn stopping(&self) {
        let _ = self.tools.stopping.clone().wait_for(|is_stopping| *is_stopping).await;
    }

    pub fn serve(&self, stream: TcpStream, downstream: Downstream, socket: OwnedSemaphorePermit) {
        // Taken off the accepting runtime, to be woken by the worker's own.
        let Ok(stream) = stream.into_std() else { return };
        self.runtime.spawn(connection::serve(Arc::clone(&self.tools), stream, downstream, socket));
    }
}

impl ResolvesServerCert for Certificates {
    fn resolve(&self, hello: ClientHello) -> Option<Arc<CertifiedKey>> {
        self.0.active.load().tls.as_ref()?.for_name(hello.server_name())
    }
}

impl fmt::Debug for Certificates {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Certificates")
    }
}
