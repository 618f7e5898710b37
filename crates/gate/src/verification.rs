//! Finds the IdP that a message claims to be from and checks its signature, with a look for new keys if it fits none.

use std::sync::Arc;
use std::time::{Duration, Instant};

use samlward_saml::Reason;

use crate::app::App;
use crate::authentication;
use crate::features::Features;
use crate::federation::{Need, Wanted};
use crate::issuer::{Issuer, Issuers};
use crate::pool::Lane;
use crate::problem::{Cause, Problem};
use crate::visit::Visit;

/// A failure to decrypt is answered this long after the work began, whichever step it came from.
/// The work takes a small part of that, for a message of any size.
const HOLD: Duration = Duration::from_millis(200);
const HOLD_PER_BYTE: Duration = Duration::from_nanos(500);
const LAST_STRETCH: Duration = Duration::from_millis(4);

/// What a check on the pool knows of IdPs. It cannot wait, so it notes what it lacks and is run again.
pub struct Sender {
    pub app: Arc<App>,
    pub features: Arc<Features>,
    issuer: Option<Issuer>,
    wanted: Option<String>,
}

impl Sender {
    /// The claim merely picks the keys: validation compares the signed one. Some IdPs name no
    /// Issuer around an encrypted assertion, so the label of the login's own IdP may stand in.
    pub fn claiming(
        &mut self,
        claim: Option<&str>,
        label: Option<&str>,
    ) -> Result<Issuer, Box<Problem>> {
        let issuers = Issuers { app: &self.app.settings, features: &self.features };
        if self.issuer.is_none() {
            self.issuer = issuers.app.idp_claimed(claim).and_then(|it| issuers.of_entry(it));
        }
        if self.issuer.is_none() {
            let member = claim.or(label.and_then(Issuer::member_in));
            match member.filter(|_| issuers.federations().next().is_some()) {
                Some(member) => self.wanted = Some(member.to_owned()),
                None => self.issuer = label.and_then(|name| issuers.named(name)),
            }
        }
        self.issuer.clone().ok_or_else(|| Problem::unknown_issuer(issuers.app, claim))
    }
}

/// Runs `check` on the pool: once more after fetching a member, and once more if there are new
/// keys. With `issuer`, the message can be from no other.
pub async fn verify<T: Send + 'static>(
    visit: Visit<'_>,
    (bytes, issuer, need): (usize, Option<Issuer>, Need),
    check: impl Fn(&mut Sender) -> Result<T, Box<Problem>> + Send + Sync + 'static,
) -> Result<T, Box<Problem>> {
    let lane = if authentication::is_signed_in(visit).await { Lane::Known } else { Lane::Anyone };
    let check = Arc::new(check);
    let run = async |issuer| {
        let (app, features) = (Arc::clone(visit.app), Arc::clone(&visit.common.features));
        let (check, mut sender) =
            (Arc::clone(&check), Sender { app, features, issuer, wanted: None });
        let work = move || (Instant::now(), check(&mut sender), sender);
        let (began, outcome, sender) = visit.services.pool.run(lane, bytes, work).await?;
        if outcome.as_ref().is_err_and(|it| is_concealed(it)) {
            let hold = HOLD + HOLD_PER_BYTE * u32::try_from(bytes).unwrap_or(u32::MAX);
            wait_exactly_until(began + hold).await;
        }
        Ok::<_, Box<Problem>>((outcome, sender))
    };
    let (mut outcome, mut sender) = run(issuer).await?;
    if let Some(entity_id) = sender.wanted.take()
        && let Some(member) = visit.issuers().find(&Wanted::EntityId(entity_id), need).await?
    {
        (outcome, sender) = run(Some(member)).await?;
    }
    // Every concealed failure leads to a look, or the look would tell one from another.
    let may_have_new_keys = outcome.as_ref().is_err_and(|it| it.unknown_key || is_concealed(it));
    match sender.issuer.filter(|_| may_have_new_keys) {
        Some(old) => match renewed(visit, &old).await {
            Some(new) => run(Some(new)).await?.0,
            None => outcome,
        },
        None => outcome,
    }
}

/// Tokio waits whole milliseconds from when its thread fell idle, so the fraction of a millisecond
/// at which it wakes would tell when the work had ended. The kernel's timer does the last stretch.
async fn wait_exactly_until(end: Instant) {
    tokio::time::sleep_until((end - LAST_STRETCH).into()).await;
    let rest = move || std::thread::sleep(end.saturating_duration_since(Instant::now()));
    _ = tokio::task::spawn_blocking(rest).await;
}

fn is_concealed(problem: &Problem) -> bool {
    problem.cause == Cause::Saml(Reason::DecryptionFailed)
}

async fn renewed(visit: Visit<'_>, old: &Issuer) -> Option<Issuer> {
    if let Some(source) = old.entry.idp.source.clone() {
        source.look_for_new_keys().await;
    }
    let wanted = Wanted::EntityId(old.provider.entity_id.clone());
    let new = visit.issuers().find(&wanted, Need::NewKeys).await.ok()??;
    let (before, now) = (&old.provider, &new.provider);
    (before.certificates != now.certificates
        || before.policy.keys_valid_until != now.policy.keys_valid_until)
        .then_some(new)
}
