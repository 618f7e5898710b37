//! Keeps a federation's members in step with its aggregate, and the last good copy of that on disk.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use jiff::Timestamp;
use openssl::sha::{Sha256, sha256};
use parking_lot::Mutex;
use samlward_gate::{Choice, Errand, Member, Members, Need, Overview, Wanted};
use samlward_saml::{Aggregate, MetadataError};
use tracing::{info, warn};

use super::download::FetchError;
use super::membership::{Edition, Terms};
use super::remote::Remote;
use super::roster::Roster;
use super::schedule::{MIN_PAUSE, Schedule};
use crate::state_dir::StateDir;

/// Strangers can cause a download, so a large one may follow another only after a long time.
const PAUSE_PER_MEGABYTE: Duration = Duration::from_secs(10);

/// The rosters in use, by all that went into each. So neither a reload nor a download verifies the same bytes twice.
static VERIFIED: Mutex<Vec<([u8; 32], Weak<Roster>)>> = Mutex::new(Vec::new());

pub enum Origin {
    File(PathBuf),
    Url(Remote),
}

pub struct AggregateFeed {
    terms: Terms,
    origin: Origin,
    state: StateDir,
    file_name: String,
    /// A command leaves it empty until it needs a member.
    roster: ArcSwapOption<Roster>,
    schedule: Schedule,
    round: AtomicU64,
}

impl AggregateFeed {
    pub fn new(terms: Terms, origin: Origin, state: StateDir, every: Duration) -> Self {
        // A copy from elsewhere is no fallback for this one.
        let place = match &origin {
            Origin::File(path) => sha256(path.as_os_str().as_encoded_bytes()),
            Origin::Url(remote) => sha256(remote.url().as_bytes()),
        };
        let file_name = format!("federation-{}-{}.xml", terms.idp, hex::encode(&place[..8]));
        Self {
            terms,
            origin,
            state,
            file_name,
            roster: None.into(),
            schedule: Schedule::new(every),
            round: 0.into(),
        }
    }

    pub fn is_file(&self) -> bool {
        matches!(self.origin, Origin::File(_))
    }

    /// Blocks. The members and the saved copy change only if it passes every check.
    pub fn fetch(&self, save: bool) -> Result<(), FetchError> {
        let bytes = match &self.origin {
            Origin::File(path) => File::open(path).and_then(|it| self.read(it)).map_err(|it| {
                FetchError::Refused(format!("cannot read {}: {it}", path.display()))
            })?,
            Origin::Url(remote) => {
                let body = remote.open().map_err(FetchError::Unreachable)?.map(|it| self.read(it));
                body.transpose()
                    .map_err(|it| {
                        FetchError::Unreachable(format!("the download was cut off: {it}"))
                    })?
                    .unwrap_or_default()
            }
        };
        let roster = self.verified(&bytes).map_err(|it| FetchError::Refused(it.to_string()))?;
        let held = self.roster.load().as_ref().map(|it| it.edition);
        let last = held.or_else(|| self.saved_edition()).unwrap_or_default();
        roster.edition.check_follows(last, Timestamp::now()).map_err(FetchError::Refused)?;
        if save && let Err(error) = self.save(&bytes, &roster) {
            warn!(idp = self.terms.idp, %error, fix = "check state_dir", "cannot save a copy of the metadata");
            // A reload would go back to it, and so to members that have left.
            let _ = std::fs::remove_file(self.state.file(&self.file_name));
        }
        self.take(roster, Timestamp::now());
        self.round.fetch_add(1, Relaxed);
        Ok(())
    }

    /// Goes by the last good copy, checked again under the present settings. Says when that was fetched.
    pub fn take_saved(&self) -> Option<Timestamp> {
        let file = File::open(self.state.file(&self.file_name)).ok()?;
        let saved_at = Timestamp::try_from(file.metadata().ok()?.modified().ok()?).ok()?;
        self.take(self.verified(&self.read(file).ok()?).ok()?, saved_at);
        Some(saved_at)
    }

    /// What the operator should know of the members as they are now.
    pub fn warnings(&self) -> Vec<String> {
        let (roster, selection) = (self.roster(), &self.terms.selection);
        let skipped = roster.skipped.iter().filter(|it| selection.may_have(&it.0));
        let mut warnings =
            Vec::from_iter(skipped.map(|(id, why)| format!("the member {id:?} is skipped: {why}")));
        let unknown = selection
            .only
            .iter()
            .chain(&selection.except)
            .filter(|id| roster.get(&Wanted::EntityId(id.to_string())).is_none());
        warnings.extend(unknown.map(|id| {
            format!("it has no IdP {id:?}, which `only` or `except` names; check the spelling")
        }));
        match roster.edition.valid_until {
            None => warnings
                .push("it has no validUntil, so a copy of it would be good for ever".to_owned()),
            Some(end) if end <= Timestamp::now() => {
                warnings.push(format!("its validUntil passed at {end:.0}, so nobody can sign in"))
            }
            Some(_) if roster.count(selection) == 0 => {
                warnings.push("it has no IdP that may sign people in".to_owned())
            }
            Some(_) => {}
        }
        warnings
    }

    fn read(&self, source: impl Read) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        source
            .take(self.terms.overrides.limits.metadata_size.saturating_add(1))
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn verified(&self, bytes: &[u8]) -> Result<Arc<Roster>, MetadataError> {
        let (options, mut hasher) = (self.terms.overrides.options(), Sha256::new());
        hasher.update(&sha256(format!("{options:?}").as_bytes()));
        hasher.update(bytes);
        let key = hasher.finish();
        if let Some(roster) =
            VERIFIED.lock().iter().filter(|it| it.0 == key).find_map(|it| it.1.upgrade())
        {
            return Ok(roster);
        }
        let roster = at_low_priority(|| {
            Aggregate::read(bytes, &options, Timestamp::now())
                .map(|it| Arc::new(Roster::new(it, bytes.len())))
        })?;
        let mut verified = VERIFIED.lock();
        verified.retain(|it| it.1.strong_count() > 0);
        verified.push((key, Arc::downgrade(&roster)));
        Ok(roster)
    }

    fn take(&self, roster: Arc<Roster>, fetched_at: Timestamp) {
        self.schedule.note_fetch(fetched_at, roster.cache_duration);
        self.roster.store(Some(roster));
    }

    fn save(&self, bytes: &[u8], roster: &Roster) -> io::Result<()> {
        let times = [roster.edition.created_at, roster.edition.valid_until]
            .map(|it| it.map(|it| it.to_string()).unwrap_or_default());
        self.state.write(&self.file_name, bytes)?;
        self.state.write(&self.edition_note(), times.join("\n").as_bytes())
    }

    /// It is noted beside the copy, which would take as long to verify as the new one.
    fn saved_edition(&self) -> Option<Edition> {
        let note = String::from_utf8(self.state.read(&self.edition_note()).ok()??).ok()?;
        let mut times = note.split('\n').map(|it| it.parse().ok());
        Some(Edition { created_at: times.next()?, valid_until: times.next()? })
    }

    fn edition_note(&self) -> String {
        format!("{}.edition", self.file_name)
    }

    fn roster(&self) -> Arc<Roster> {
        if self.roster.load().is_none() && self.take_saved().is_none() && self.fetch(false).is_err()
        {
            self.roster.store(Some(Arc::default()));
        }
        self.roster.load_full().unwrap_or_default()
    }

    fn refresh(&self) -> bool {
        let (idp, before) = (&self.terms.idp, self.roster());
        match self.fetch(true) {
            Ok(()) if Arc::ptr_eq(&before, &self.roster()) => {}
            Ok(()) => {
                info!(
                    idp,
                    members = self.roster().count(&self.terms.selection),
                    "the federation's metadata changed"
                );
                self.warnings().iter().for_each(|warning| warn!(idp, "{warning}"));
            }
            Err(error) => {
                warn!(idp, %error, "metadata refresh failed; the last good copy stays");
                return false;
            }
        }
        true
    }
}

impl Members for AggregateFeed {
    fn find(self: Arc<Self>, wanted: Wanted, need: Need) -> Errand<Result<Option<Member>, String>> {
        Box::pin(async move {
            // A saved copy may lack a member that other replicas know, so only the settings are certain.
            if need == Need::Certainty && self.round() == 0 {
                return match &wanted {
                    Wanted::EntityId(id) if !self.terms.selection.may_have(id) => Ok(None),
                    _ => Err("there is only a saved copy".to_owned()),
                };
            }
            if need == Need::NewKeys && !self.is_file() {
                let megabytes = u32::try_from(self.roster().bytes >> 20).unwrap_or(u32::MAX);
                let feed = Arc::clone(&self);
                self.schedule
                    .hurry(MIN_PAUSE + PAUSE_PER_MEGABYTE * megabytes, move || feed.refresh())
                    .await;
            }
            let roster = self.roster();
            roster
                .get(&wanted)
                .map_or(Ok(None), |it| self.terms.member(it, Arc::clone(&roster.domains), need))
        })
    }

    fn lacks(&self, entity_id: &str) -> bool {
        !self
            .roster()
            .get(&Wanted::EntityId(entity_id.to_owned()))
            .is_some_and(|it| self.terms.selection.has(it))
    }

    fn search(&self, typed: &str, limit: usize) -> (Vec<Choice>, usize) {
        self.roster().search(typed, &self.terms.selection, limit)
    }

    fn round(&self) -> u64 {
        self.round.load(Relaxed)
    }

    /// A change to a file causes a reload.
    fn keep_fresh(self: Arc<Self>, at_once: bool) -> Errand<()> {
        if self.is_file() {
            return Box::pin(std::future::pending());
        }
        let feed = Arc::clone(&self);
        Box::pin(async move { self.schedule.keep(at_once, move || feed.refresh()).await })
    }

    fn overview(&self) -> Option<Overview> {
        let roster = self.roster();
        let (members, valid_until) =
            (roster.count(&self.terms.selection), roster.edition.valid_until);
        Some(Overview { members, valid_until, fetched_at: self.schedule.fetched_at() })
    }
}

/// On a thread of its own, since a priority cannot be raised again.
fn at_low_priority<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let lowered = || {
        // Elsewhere this would lower the whole process.
        if cfg!(target_os = "linux") {
            let _ = rustix::process::nice(10);
        }
        work()
    };
    std::thread::scope(|scope| {
        scope.spawn(lowered).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
