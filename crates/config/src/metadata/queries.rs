//! A federation whose members are fetched one at a time (MDQ). Anyone can name one, so only signed
//! answers are kept, and the service is asked at a bounded rate.

use std::collections::HashMap;
use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use parking_lot::Mutex;
use samlward_gate::{Choice, Errand, Member, Members, Need, Overview, Wanted};
use samlward_saml::{Aggregate, Entity, MAX_ENTITY_ID_BYTES};
use tracing::warn;

use super::agent::ANSWER_TIMEOUT;
use super::membership::{Edition, Terms};
use super::remote::Remote;
use super::schedule::{MAX_WAIT, MIN_PAUSE, RETRY_AFTER_FAILURE, pause};
use crate::state_dir::StateDir;

const MAX_ANSWER_BYTES: u64 = 2 << 20;
const AT_ONCE: usize = 8;
const OUT_OF_BUDGET: &str = "too many IdPs have been asked for in a short time";
const BURST: u32 = 20;
const ONE_EVERY: Duration = Duration::from_millis(500);

pub struct Queries {
    terms: Terms,
    service: Remote,
    /// Absent if nothing may be written.
    state: Option<StateDir>,
    every: Duration,
    /// By source ID.
    held: Mutex<HashMap<[u8; 20], Held>>,
    /// Those that the service has just denied, each with when. The budget keeps it short.
    denied: Mutex<Vec<(Wanted, Instant)>>,
    /// A query holds the one that its source ID picks, so that its twins wait for its answer.
    turns: [Arc<tokio::sync::Mutex<()>>; AT_ONCE],
    /// For unknown names, for stale members and for new keys: when all that has been spent is earned again.
    budgets: [Mutex<Instant>; 3],
    silent_until: Mutex<Instant>,
    round: AtomicU64,
    has_failed: AtomicBool,
}

#[derive(Clone)]
struct Held {
    /// Absent once it has left.
    entity: Option<Arc<Entity>>,
    edition: Edition,
    asked_at: Timestamp,
    keeps_for: Duration,
}

impl Held {
    fn will_do(&self, need: Need) -> bool {
        let now = Timestamp::now();
        let limit = match need {
            Need::Usual | Need::Logout if self.edition.valid_until.is_none_or(|end| now < end) => {
                self.keeps_for
            }
            Need::Usual | Need::Logout | Need::NewKeys => MIN_PAUSE,
            Need::Certainty => ONE_EVERY,
        };
        now.duration_since(self.asked_at).unsigned_abs() < limit
    }
}

impl Queries {
    pub fn new(terms: Terms, service: Remote, state: Option<StateDir>, every: Duration) -> Self {
        let now = Instant::now();
        Self {
            terms,
            service,
            state,
            every,
            held: Mutex::default(),
            denied: Mutex::default(),
            turns: Default::default(),
            budgets: [now; 3].map(Mutex::new),
            silent_until: now.into(),
            round: 1.into(),
            has_failed: false.into(),
        }
    }

    fn held(&self, wanted: &Wanted) -> Option<Held> {
        self.held.lock().get(&wanted.source_id()).cloned()
    }

    /// Blocks. After a failure, what was held stays.
    fn settle(&self, wanted: &Wanted, need: Need) -> Result<(), String> {
        let (key, began) = (wanted.source_id(), Instant::now());
        let held = self.held(wanted).or_else(|| self.saved(wanted));
        self.denied.lock().retain(|(_, at)| at.elapsed() < MIN_PAUSE);
        if held.as_ref().is_some_and(|it| it.will_do(need))
            || self.denied.lock().iter().any(|(denied, _)| denies(denied, wanted))
        {
            return Ok(());
        }
        if began < *self.silent_until.lock() {
            return Err("the MDQ service has just failed to answer".to_owned());
        }
        if need != Need::Certainty && !self.may_spend(held.as_ref(), need) {
            return Err(OUT_OF_BUDGET.to_owned());
        }
        let outcome = self.ask(wanted, held.as_ref());
        if let Err(error) = &outcome {
            warn!(idp = self.terms.idp, error, "a metadata query failed; any earlier answer stays");
            if began.elapsed() >= ANSWER_TIMEOUT {
                *self.silent_until.lock() = Instant::now() + ANSWER_TIMEOUT;
            }
            if let Some(held) = self.held.lock().get_mut(&key) {
                (held.asked_at, held.keeps_for) =
                    (Timestamp::now(), pause(self.every, None, false));
            }
        }
        outcome
    }

    /// Neither made-up names nor made-up signatures can use up what keeps members current.
    fn may_spend(&self, held: Option<&Held>, need: Need) -> bool {
        let budget = match held {
            Some(_) if need == Need::NewKeys => 2,
            Some(it) if it.entity.is_some() => 1,
            _ => 0,
        };
        let (mut earned_at, now) = (self.budgets[budget].lock(), Instant::now());
        let has_enough = *earned_at < now + ONE_EVERY * (BURST - 1);
        if has_enough {
            *earned_at = now.max(*earned_at) + ONE_EVERY;
        }
        has_enough
    }

    fn ask(&self, wanted: &Wanted, held: Option<&Held>) -> Result<(), String> {
        let (key, now, mut bytes) = (wanted.source_id(), Timestamp::now(), Vec::new());
        let last = held.map(|it| it.edition).unwrap_or_default();
        // A service may know only this form, and a 404 for the other would be taken for a departure.
        let by_name = held
            .and_then(|it| it.entity.as_ref())
            .map(|it| Wanted::EntityId(it.listed().entity_id.clone()));
        let asked = by_name.as_ref().unwrap_or(wanted);
        let new = match self.service.about(asked).open()? {
            Some(body) => {
                body.take(MAX_ANSWER_BYTES)
                    .read_to_end(&mut bytes)
                    .map_err(|it| format!("the answer was cut off: {it}"))?;
                let new = self
                    .read(wanted, &bytes, now)
                    .and_then(|new| new.edition.check_follows(last, now).map(|()| new));
                new.map_err(|why| format!("the MDQ service's answer is refused: {why}"))?
            }
            None => Held { entity: None, edition: last, asked_at: now, keeps_for: MIN_PAUSE },
        };
        if new.entity.is_none() && (held.is_none() || matches!(asked, Wanted::SourceId(_))) {
            self.denied.lock().push((asked.clone(), Instant::now()));
            return Ok(());
        }
        self.save(wanted, new.entity.as_ref().map_or(&[], |_| &bytes));
        let standing = |it: &Held| {
            it.entity
                .as_ref()
                .map(|it| (it.extensions.scopes.clone(), self.terms.selection.has(it)))
        };
        let has_changed = held.is_some_and(|old| standing(old) != standing(&new));
        self.held.lock().insert(key, new);
        self.round.fetch_add(u64::from(has_changed), Relaxed);
        Ok(())
    }

    /// A signed answer about other IdPs says nothing of this one. One about none is how pyFF says 404.
    fn read(&self, wanted: &Wanted, bytes: &[u8], asked_at: Timestamp) -> Result<Held, String> {
        let answer = Aggregate::read(bytes, &self.terms.overrides.options(), Timestamp::now())
            .map_err(|it| it.to_string())?;
        let (edition, Aggregate { members, skipped, .. }) = (Edition::of(&answer), answer);
        let is_empty = members.is_empty() && skipped.is_empty();
        let fault = skipped.iter().find(|(id, _)| wanted.is(id));
        if let Some((id, why)) = fault {
            warn!(idp = self.terms.idp, "the member {id:?} is skipped: {why}");
        }
        match members.into_iter().find(|it| wanted.is(&it.listed().entity_id)) {
            Some(entity) => {
                let keeps_for = pause(self.every, entity.listed().cache_duration, true);
                Ok(Held { entity: Some(Arc::new(entity)), edition, asked_at, keeps_for })
            }
            None if is_empty || fault.is_some() => {
                Ok(Held { entity: None, edition, asked_at, keeps_for: MIN_PAUSE })
            }
            None => Err("it is about another IdP".to_owned()),
        }
    }

    /// An empty file stands for a member that has left.
    fn saved(&self, wanted: &Wanted) -> Option<Held> {
        let path = self.state.as_ref()?.file(&self.file_name(wanted));
        let asked_at = Timestamp::try_from(path.metadata().ok()?.modified().ok()?).ok()?;
        let held = match &std::fs::read(path).ok()?[..] {
            [] => {
                Held { entity: None, edition: Edition::default(), asked_at, keeps_for: MIN_PAUSE }
            }
            bytes => self.read(wanted, bytes, asked_at).ok()?,
        };
        self.held.lock().insert(wanted.source_id(), held.clone());
        Some(held)
    }

    fn save(&self, wanted: &Wanted, bytes: &[u8]) {
        if let Some(Err(error)) =
            self.state.as_ref().map(|it| it.write(&self.file_name(wanted), bytes))
        {
            warn!(idp = self.terms.idp, %error, fix = "check state_dir", "cannot save a copy of the metadata");
        }
    }

    fn file_name(&self, wanted: &Wanted) -> String {
        let service = hex::encode(&openssl::sha::sha256(self.service.url().as_bytes())[..4]);
        format!("member-{}-{service}-{}.xml", self.terms.idp, hex::encode(wanted.source_id()))
    }

    async fn settle_in_turn(self: Arc<Self>, wanted: Wanted, need: Need) -> Result<(), String> {
        let turn = Arc::clone(&self.turns[usize::from(wanted.source_id()[0]) % AT_ONCE])
            .lock_owned()
            .await;
        // The turn goes with the work, which a client that hangs up does not stop.
        tokio::task::spawn_blocking(move || (self.settle(&wanted, need), turn).0)
            .await
            .map_err(|it| it.to_string())?
    }
}

/// A service that knows only names denies every source ID, which says nothing of the name.
fn denies(denied: &Wanted, wanted: &Wanted) -> bool {
    match denied {
        Wanted::EntityId(id) => wanted.is(id),
        Wanted::SourceId(id) => matches!(wanted, Wanted::SourceId(it) if it == id),
    }
}

impl Members for Queries {
    fn find(self: Arc<Self>, wanted: Wanted, need: Need) -> Errand<Result<Option<Member>, String>> {
        Box::pin(async move {
            if let Wanted::EntityId(id) = &wanted
                && (id.len() > MAX_ENTITY_ID_BYTES || !self.terms.selection.may_have(id))
            {
                return Ok(None);
            }
            let mut outcome = Ok(());
            if !self.held(&wanted).is_some_and(|it| it.will_do(need)) {
                let settled = tokio::time::timeout(
                    MAX_WAIT,
                    Arc::clone(&self).settle_in_turn(wanted.clone(), need),
                )
                .await;
                outcome =
                    settled.unwrap_or_else(|_| Err("the MDQ service does not answer".to_owned()));
                self.has_failed.fetch_or(need == Need::Certainty && outcome.is_err(), Relaxed);
            }
            // Only the service's own failure makes a stale copy do, since strangers can cause this one.
            if need == Need::Usual && outcome.as_ref().is_err_and(|it| it == OUT_OF_BUDGET) {
                return outcome.map(|()| None);
            }
            match self.held(&wanted).map(|it| it.entity) {
                Some(Some(entity)) if wanted.is(&entity.listed().entity_id) => {
                    self.terms.member(&entity, Arc::default(), need)
                }
                Some(_) => Ok(None),
                None => outcome.map(|()| None),
            }
        })
    }

    fn lacks(&self, entity_id: &str) -> bool {
        let (held, selection) =
            (self.held(&Wanted::EntityId(entity_id.to_owned())), &self.terms.selection);
        !selection.may_have(entity_id)
            || held.is_some_and(|it| !it.entity.is_some_and(|it| selection.has(&it)))
    }

    fn search(&self, _: &str, _: usize) -> (Vec<Choice>, usize) {
        (Vec::new(), 0)
    }

    fn round(&self) -> u64 {
        self.round.load(Relaxed)
    }

    /// Each round has the members with sessions fetched again.
    fn keep_fresh(self: Arc<Self>, _: bool) -> Errand<()> {
        Box::pin(async move {
            let mut last = Instant::now();
            loop {
                tokio::time::sleep(self.every.min(RETRY_AFTER_FAILURE)).await;
                if self.has_failed.swap(false, Relaxed) || last.elapsed() >= self.every {
                    last = Instant::now();
                    self.round.fetch_add(1, Relaxed);
                }
            }
        })
    }

    fn overview(&self) -> Option<Overview> {
        None
    }
}
