//! Signature work runs here, never on a proxy thread.

use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use crate::gate::Visit;
use crate::problem::{Cause, Problem};

/// A message takes one place in the queue for each of these that it fills.
const PLACE_BYTES: usize = 64 * 1024;

/// Each has a queue of its own, so that a flood from strangers does not hold up signed-in people.
#[derive(Clone, Copy)]
pub(crate) enum Lane {
    Anyone,
    /// For a signed-in person, or for an IdP's request that has been carried out.
    Known,
}

/// A bounded queue before a runtime's blocking threads.
#[derive(Clone)]
pub struct Pool {
    runtime: Handle,
    lanes: [Arc<Semaphore>; 2],
    capacity: u32,
}

impl Pool {
    /// The runtime's `max_blocking_threads` is how much runs at once.
    pub fn new(runtime: Handle, capacity: u32) -> Self {
        let lanes = [(); 2].map(|()| Arc::new(Semaphore::new(capacity as usize)));
        Self { runtime, lanes, capacity }
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        lane: Lane,
        bytes: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Box<Problem>> {
        let needed = u32::try_from(1 + bytes / PLACE_BYTES).unwrap_or(u32::MAX).min(self.capacity);
        let places = Arc::clone(&self.lanes[lane as usize])
            .try_acquire_many_owned(needed)
            .map_err(|_| Problem::limit(Cause::Busy, "signature_queue", self.capacity))?;
        // The places go with the work: a client that hangs up does not free them early.
        let task = self.runtime.spawn_blocking(move || (work(), places).0);
        task.await.map_err(Problem::internal)
    }
}

impl Visit<'_> {
    /// Runs `check` on the pool, and once more if an unknown key led to newer metadata.
    pub async fn verify<T: Send + 'static>(
        &self,
        bytes: usize,
        check: impl Fn() -> Result<T, Box<Problem>> + Send + Sync + 'static,
    ) -> Result<T, Box<Problem>> {
        let lane = if self.is_signed_in().await { Lane::Known } else { Lane::Anyone };
        let check = Arc::new(check);
        let run = async || {
            let check = Arc::clone(&check);
            self.gate.services.pool.run(lane, bytes, move || check()).await?
        };
        let idps = &self.settings().idps;
        let before: Vec<_> = idps.iter().map(|it| it.idp.provider.load_full()).collect();
        let problem = match run().await {
            Err(problem) if problem.unknown_key => problem,
            outcome => return outcome,
        };
        let mut known = idps.iter().map(|it| &it.idp).zip(before);
        if let Some((idp, before)) = known.find(|(idp, _)| Some(&idp.name) == problem.idp.as_ref())
            && let Some(source) = &idp.source
        {
            Arc::clone(source).look_for_new_keys().await;
            if !Arc::ptr_eq(&before, &idp.provider.load()) {
                return run().await;
            }
        }
        Err(problem)
    }
}
