//! From a request's cookie to its session.
//!
//! The cookie is `1.RANDOM.TAG`, where 1 is the format. The tag lets a made-up cookie be turned
//! away without asking the store.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::HeaderMap;
use jiff::SignedDuration;
use samlward_store::SessionKey;
use sha2::{Digest, Sha256};

use super::{LiveSession, Sessions};
use crate::cookies::{Reach, own_cookies};
use crate::decision::Reply;
use crate::gate::Visit;
use crate::problem::Problem;

/// A browser holds one. More than a few are there to make work.
const MAX_COOKIES_TRIED: usize = 4;
/// Unfinished logins, and a session for each app on the host.
const MAX_OWN_COOKIES: usize = 32;

fn key_of(cookie: &str) -> SessionKey {
    SessionKey(Sha256::digest(cookie).into())
}

impl Sessions {
    /// Whether a request seems to be a signed-in person's, before its app is known. It grants nothing.
    pub(crate) fn has_cached_any(&self, headers: &HeaderMap) -> bool {
        own_cookies(headers)
            .take(MAX_OWN_COOKIES)
            .any(|(_, it)| self.live.contains_key(&key_of(it)))
    }
}

impl Visit<'_> {
    /// The live session of this browser at this app.
    pub async fn session(&self) -> Result<Option<Arc<LiveSession>>, Box<Problem>> {
        let sessions = &self.gate.services.sessions;
        let now = self.request.now;
        for cookie in self.session_cookies() {
            if sessions.is_sync_overdue(now) {
                Box::pin(sessions.catch_up(now)).await;
            }
            let key = key_of(cookie);
            let session = match sessions.cached(self.app, &key, self.gate.store_grace, now) {
                Some(session) => Some(session),
                None if self.is_genuine(cookie) => {
                    Box::pin(sessions.load(self.app, key, now)).await?
                }
                None => None,
            };
            if session.is_some() {
                return Ok(session);
            }
        }
        Ok(None)
    }

    /// False also if the store cannot tell.
    pub async fn is_signed_in(&self) -> bool {
        matches!(self.session().await, Ok(Some(_)))
    }

    /// The keys of the cookies that this app did issue, whether or not their sessions live.
    pub fn session_keys(&self) -> Vec<SessionKey> {
        self.session_cookies().filter(|cookie| self.is_genuine(cookie)).map(key_of).collect()
    }

    pub fn new_session_cookie(&self) -> (String, SessionKey) {
        let text = format!("1.{}", URL_SAFE_NO_PAD.encode(rand::random::<[u8; 24]>()));
        let cookie = self.gate.secret.seal(&["session cookie", self.app.name()], &text);
        let key = key_of(&cookie);
        (cookie, key)
    }

    pub fn set_session_cookie(&self, reply: &mut Reply, cookie: &str, life: SignedDuration) {
        let cookies = &self.app.cookies;
        let reach =
            if self.settings().session.cross_site { Reach::Everything } else { Reach::Navigations };
        cookies.set(reply, &cookies.session, cookie, life, reach);
    }

    pub fn remove_session_cookie(&self, reply: &mut Reply) {
        self.set_session_cookie(reply, "", SignedDuration::ZERO);
    }

    fn session_cookies(&self) -> impl Iterator<Item = &str> {
        let own = own_cookies(self.request.headers);
        own.filter(|(name, _)| *name == self.app.cookies.session)
            .map(|it| it.1)
            .take(MAX_COOKIES_TRIED)
    }

    fn is_genuine(&self, cookie: &str) -> bool {
        let text = self.gate.secret.open(&["session cookie", self.app.name()], cookie);
        text.is_some_and(|text| text.starts_with("1."))
    }
}
