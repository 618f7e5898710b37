//! A credential as requests use it: everything worked out in advance, and nothing else kept.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};

use http::HeaderValue;
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use samlward_identity::{Area, Member, Requirement, Rulebook};
use samlward_store::{
    AccountId, LoginDetails, Session, SessionKey, SessionRecord, Store, StoreError, TokenRecord,
};

use super::profile::{Profile, TrustedIdp};
use crate::headers::HeaderValues;
use crate::jwt::{Claims, JwtError, JwtSigner};
use crate::settings::later;

/// One for each host of a wildcard that is in use.
const MAX_JWTS: usize = 16;

/// Tells one credential from another, and is no secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CredentialId(pub(crate) SessionKey);

/// How a request proves that it is an account's.
pub(crate) struct Credential {
    pub key: SessionKey,
    pub profile: Arc<Profile>,
    pub account_id: AccountId,
    pub username: Box<str>,
    pub groups_withheld: bool,
    pub headers: HeaderValues,
    /// For each rule, whether it lets this person in.
    pub admissions: Box<[bool]>,
    pub ends_at: Timestamp,
    /// Its position in the profile. Past the end for a service account.
    idp: u32,
    pub admin: bool,
    /// How many. Only from SCIM can a credential gain one.
    groups: u32,
    /// Milliseconds since the epoch.
    last_seen: AtomicI64,
    last_seen_stored: AtomicI64,
    was_used: AtomicBool,
    extras: Option<Box<Extras>>,
}

/// Kept only for a token, a JWT, a `require` or a federation, or where groups come from SCIM.
struct Extras {
    emails: Vec<String>,
    groups: Vec<String>,
    jwts: Mutex<Vec<SignedJwt>>,
    authentication: Option<Box<Authentication>>,
    bounds: Option<Bounds>,
    member: Option<Box<str>>,
}

/// When and how the IdP last checked a session's person.
struct Authentication {
    at: Timestamp,
    contexts: Vec<String>,
    lags: BTreeMap<String, SignedDuration>,
}

struct SignedJwt {
    audience: String,
    value: HeaderValue,
    renew_at: Timestamp,
}

/// What a token may do.
pub(crate) struct Bounds {
    pub area: Option<Area>,
    pub read_only: bool,
    host: Option<String>,
    /// From then on, it waits for its owner's next login.
    login_due_at: Timestamp,
}

impl Credential {
    /// `None` if it is not stored, or the profile shuts it out.
    pub async fn read(
        store: &Store,
        profile: &Arc<Profile>,
        key: SessionKey,
    ) -> Result<Option<Self>, StoreError> {
        Ok(match key.is_token() {
            true => store.tokens().get(key).await?.and_then(|it| Self::of_token(profile, it)),
            false => store.session_record(&key).await?.and_then(|it| Self::of_session(profile, it)),
        })
    }

    /// `None` for a session that the profile shuts out.
    pub fn of_session(profile: &Arc<Profile>, record: SessionRecord) -> Option<Self> {
        let (record, idp) = profile.judge(record)?;
        Self::new(profile, &record, idp, None)
    }

    /// The same for a token.
    pub fn of_token(profile: &Arc<Profile>, stored: TokenRecord) -> Option<Self> {
        let area = stored.token.path.as_deref().map(Area::new).transpose().ok()?;
        let (read_only, signed_in_at) = (stored.token.read_only, stored.owner_signed_in_at);
        let host = stored.token.host.clone();
        let (record, idp) = profile.judge_token(stored)?;
        // Only a login, or SCIM with groups, shows that a person still has what the token does.
        let is_kept_current =
            |idp: usize| profile.idps[idp].live_groups.is_some() && record.is_provisioned();
        let login_due_at = match idp.is_none_or(is_kept_current) {
            true => Timestamp::MAX,
            false => later(signed_in_at?, profile.tokens.as_ref()?.login_within),
        };
        let bounds = Bounds { area, read_only, host, login_due_at };
        Self::new(profile, &record, idp.unwrap_or(profile.idps.len()), Some(bounds))
    }

    fn new(
        profile: &Arc<Profile>,
        record: &SessionRecord,
        idp: usize,
        bounds: Option<Bounds>,
    ) -> Option<Self> {
        let Session { key, login, username, admin, last_seen } = &record.session;
        let person = &login.person;
        let member = Member { username, admin: *admin, idp: &login.idp, person };
        let has_requirements = profile.rules.iter().any(Rulebook::has_requirements);
        let authenticated_at =
            record.details.authenticated_at.filter(|_| has_requirements && bounds.is_none());
        let is_members = profile.idps.get(idp).is_some_and(|it| it.federation.is_some());
        let has_extras = bounds.is_some()
            || is_members
            || authenticated_at.is_some()
            || profile.jwt.is_some()
            || profile.idps[idp].live_groups.is_some();
        let extras = has_extras.then(|| {
            Box::new(Extras {
                emails: if profile.jwt.is_some() { person.emails.clone() } else { Vec::new() },
                groups: person.groups.clone(),
                jwts: Mutex::default(),
                authentication: authenticated_at.map(|at| {
                    let LoginDetails { authn_contexts, context_lags, .. } = &record.details;
                    let (contexts, lags) = (authn_contexts.clone(), context_lags.clone());
                    Box::new(Authentication { at, contexts, lags })
                }),
                bounds,
                member: is_members.then(|| login.idp_entity_id.as_str().into()),
            })
        });
        Some(Self {
            key: *key,
            profile: Arc::clone(profile),
            account_id: record.account_id,
            username: username.as_str().into(),
            groups_withheld: person.groups_withheld,
            headers: HeaderValues::new(&profile.headers, record)?,
            admissions: profile
                .rules
                .as_ref()
                .map(|it| it.admissions(member, &login.idp_entity_id))
                .unwrap_or_default(),
            ends_at: login.ends_at,
            idp: idp.try_into().ok()?,
            admin: *admin,
            groups: person.groups.len().try_into().ok()?,
            last_seen: last_seen.as_millisecond().into(),
            last_seen_stored: last_seen.as_millisecond().into(),
            was_used: AtomicBool::new(false),
            extras,
        })
    }

    pub fn is_under(&self, profile: &Arc<Profile>) -> bool {
        Arc::ptr_eq(&self.profile, profile)
    }

    pub fn is_live(&self, now: Timestamp) -> bool {
        let idle = now.as_millisecond() - self.last_seen.load(Relaxed);
        now < self.ends_at
            && (i128::from(idle) < self.profile.session.idle_timeout.as_millis()
                || self.key.is_token())
    }

    /// Empty for a service account.
    pub fn idp(&self) -> &str {
        self.trusted_idp().map_or("", |it| &it.name)
    }

    /// Empty for a service account.
    pub fn idp_entity_id(&self) -> &str {
        self.member().or(self.trusted_idp().map(|it| &*it.entity_id)).unwrap_or_default()
    }

    fn member(&self) -> Option<&str> {
        self.extras.as_ref()?.member.as_deref()
    }

    pub fn member_has_left(&self) -> bool {
        self.member().zip(self.trusted_idp()).is_some_and(|(member, idp)| !idp.stands_for(member))
    }

    fn trusted_idp(&self) -> Option<&TrustedIdp> {
        self.profile.idps.get(self.idp as usize)
    }

    /// Only a token has any.
    pub fn bounds(&self) -> Option<&Bounds> {
        self.extras.as_ref()?.bounds.as_ref()
    }

    /// False for a token that was made at another host of a wildcard.
    pub fn is_for(&self, host: &str) -> bool {
        self.bounds().and_then(|it| it.host.as_ref()).is_none_or(|own| own == host)
    }

    pub fn needs_login(&self, now: Timestamp) -> bool {
        self.bounds().is_some_and(|it| now >= it.login_due_at)
    }

    /// Neither a token nor a session from format 1 meets any.
    pub fn meets(&self, requirement: &Requirement, now: Timestamp) -> bool {
        self.authentication().is_some_and(|it| requirement.takes_context(&it.contexts))
            && self.is_fresh_for(requirement, now)
    }

    pub fn is_fresh_for(&self, requirement: &Requirement, now: Timestamp) -> bool {
        let date = |it: &Authentication| requirement.date_in(it.at, &it.contexts, &it.lags);
        requirement.takes_age(self.authentication().map_or(Timestamp::MIN, date), now)
    }

    fn authentication(&self) -> Option<&Authentication> {
        self.extras.as_ref()?.authentication.as_deref()
    }

    pub fn last_seen(&self) -> Timestamp {
        Timestamp::from_millisecond(self.last_seen.load(Relaxed)).unwrap_or(Timestamp::MAX)
    }

    /// When it ends, unless there is activity first.
    pub fn lapses_at(&self) -> Timestamp {
        let idle_at = || later(self.last_seen(), self.profile.session.idle_timeout);
        self.ends_at.min(self.bounds().map_or_else(idle_at, |it| it.login_due_at))
    }

    /// Whether it has lost the admin flag or a group since that copy was made.
    pub fn is_less_than(&self, older: &Self) -> bool {
        let has_swapped = match (&self.extras, &older.extras) {
            (Some(now), Some(_)) => older.has_a_group_beyond(&now.groups),
            // The groups have another source since a reload, and the names to compare are gone.
            _ => older.groups > 0 && self.has_live_groups() != older.has_live_groups(),
        };
        (older.admin && !self.admin) || self.groups < older.groups || has_swapped
    }

    pub fn has_live_groups(&self) -> bool {
        self.trusted_idp().is_some_and(|it| it.live_groups.is_some())
    }

    /// Whether one of its groups is known not to be among these.
    pub fn has_a_group_beyond(&self, groups: &[String]) -> bool {
        self.extras.iter().flat_map(|it| &it.groups).any(|group| !groups.contains(group))
    }

    /// Keeps the activity that an older copy saw and the store has not heard of.
    pub fn succeed(&self, older: &Credential) {
        self.last_seen.fetch_max(older.last_seen.load(Relaxed), Relaxed);
    }

    /// Whether a request has come with it, to this process.
    pub fn was_used(&self) -> bool {
        self.was_used.load(Relaxed)
    }

    /// True once, for a token that the store has never seen used.
    pub fn is_first_use(&self) -> bool {
        self.last_seen.load(Relaxed) == 0
            && self.last_seen.compare_exchange(0, 1, Relaxed, Relaxed).is_ok()
    }

    /// Notes activity, and returns whether the store is due to hear of it.
    pub fn touch(&self, now: Timestamp) -> bool {
        if !self.was_used() {
            self.was_used.store(true, Relaxed);
        }
        let now = now.as_millisecond();
        if self.last_seen.load(Relaxed) >= now {
            return false;
        }
        self.last_seen.fetch_max(now, Relaxed);
        let stored = self.last_seen_stored.load(Relaxed);
        i128::from(now - stored) >= self.profile.session.last_seen_lag().as_millis()
            && self.last_seen_stored.compare_exchange(stored, now, Relaxed, Relaxed).is_ok()
    }

    /// One token serves for four fifths of its lifetime, so that none reaches a backend spent.
    pub fn jwt(
        &self,
        signer: &JwtSigner,
        audience: &str,
        now: Timestamp,
    ) -> Result<Option<HeaderValue>, JwtError> {
        let (Some(extras), Some(settings)) = (&self.extras, &self.profile.jwt) else {
            return Ok(None);
        };
        let mut signed = extras.jwts.lock();
        if let Some(it) = signed.iter().find(|it| now < it.renew_at && it.audience == audience) {
            return Ok(Some(it.value.clone()));
        }
        let iat = Timestamp::from_second(now.as_second()).unwrap_or(now);
        let text = signer.sign(&Claims {
            iss: audience,
            aud: audience,
            sub: &self.username,
            iat,
            exp: later(iat, settings.lifetime).min(self.ends_at),
            emails: &extras.emails,
            groups: &extras.groups,
            admin: self.admin,
            account_id: self.account_id,
            idp: self.idp(),
            idp_entity_id: self.member(),
        })?;
        let Ok(value) =
            HeaderValue::from_bytes(format!("{}{text}", self.profile.jwt_prefix).as_bytes())
        else {
            return Ok(None);
        };
        signed.retain(|it| now < it.renew_at);
        signed.truncate(MAX_JWTS - 1);
        signed.reserve_exact(1);
        let renew_at = later(iat, settings.lifetime / 5 * 4);
        signed
            .insert(0, SignedJwt { audience: audience.to_owned(), value: value.clone(), renew_at });
        Ok(Some(value))
    }
}
