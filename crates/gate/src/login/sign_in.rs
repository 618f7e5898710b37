//! From a valid assertion to an account and a session, in one write to the store.

use jiff::{SignedDuration, Timestamp};
use samlward_identity::{EMAIL, Identity, NAME_ID, Vouched, is_same_source};
use samlward_saml::{Policy, Reason, ValidAssertion};
use samlward_store::{IfUnlinked, Login, NewSession, SessionKey, SignIn, Ticket};
use tracing::warn;

use super::arrival::Arrival;
use super::identity::username_problem;
use super::pending::PendingLogin;
use super::refusals::{self, account_unknown, name_held_back};
use super::{browser, dating, loops, provisioned};
use crate::credentials::Credential;
use crate::issuer::Issuer;
use crate::problem::{Cause, GROUPS_WITHHELD_FIX, Problem};
use crate::reply::{Reply, Username};
use crate::settings::{AppIdp, Idp, later};
use crate::subject::subject_of;
use crate::visit::Visit;
use crate::{onward, session_cookie};

/// Many backends refuse a longer header.
const LONG_HEADER_BYTES: usize = 8 * 1024;

/// A login's start is on our own clock, which the IdP's may be ahead of. Where there is one, the
/// assertion's own time can be given the second that many IdPs round away.
fn not_used_before(issued_at: Timestamp, begun_at: Option<Timestamp>) -> Timestamp {
    begun_at
        .map_or(issued_at, |begun_at| begun_at.min(later(issued_at, SignedDuration::from_secs(1))))
}

/// `login` is the one that the assertion answers, if it answers any. `asked` may also be one that it
/// only seems to.
pub async fn sign_in(
    visit: Visit<'_>,
    Arrival { assertion, issuer, person, .. }: &Arrival,
    (login, asked): (Option<&PendingLogin>, Option<&PendingLogin>),
    return_to: Option<&str>,
) -> Result<Reply, Box<Problem>> {
    let (now, sessions) = (visit.request.now, &visit.services.sessions);
    let (idp, begun_at) = (&issuer.entry, login.map(|it| it.begun_at));
    check_listed(visit, &idp.idp).await?;
    let policy = &issuer.provider.policy;
    let mut authenticated_at = dating::date_of(assertion, now);
    if let Some(begun_at) = begun_at.filter(|_| policy.force_authn) {
        check_authenticated_since(begun_at, assertion, policy)?;
        authenticated_at = dating::by_idps_interval(assertion, now);
    }
    let step_up = asked.and_then(|it| Some((it.step_up.as_ref()?, it.begun_at)));
    if let Some((step_up, begun_at)) = step_up {
        authenticated_at = step_up.check(assertion, (begun_at, now), policy)?;
    }
    let (renaming, mut identity) = (
        visit.common.features.renaming(&idp.idp.name),
        linked_identity(visit, issuer, person.clone()?).await?,
    );
    renaming.repair(&idp.mapping.username, &mut identity);
    let (id, id_source) = (identity.person.id.clone(), identity.id_source.clone());
    let scim = visit.common.features.scim_of(visit.app.name(), &idp.idp.name);
    let own_name = identity.username.clone();
    let new_name = match own_name.clone() {
        _ if !scim.map_or(visit.settings().create_accounts, |it| it.create_accounts) => {
            Err(account_unknown(&id))
        }
        Err(invalid) => Err(username_problem(&invalid)),
        Ok(name) if idp.mapping.username.is_reserved(&name) => Err(name_held_back(&name, &id)),
        Ok(name) => Ok(name),
    };
    let mark = browser::mark(visit);
    let (cookie, key) = session_cookie::new(visit, &mark);
    let mut new = new_session(visit, assertion, issuer, begun_at, identity, key);
    new.details.browser = Some(mark.clone());
    new.details.authenticated_at = Some(authenticated_at);
    new.only_for = step_up.and_then(|(it, _)| it.account_id);
    new.sign_in.if_unlinked = new_name.clone().map_or(IfUnlinked::Refuse, IfUnlinked::Create);
    if let Some(scim) = scim {
        provisioned::prepare(scim, &mut new);
    }

    let (epoch, first_choice) = (sessions.epoch(), new_name.clone().unwrap_or_default());
    let other_names = renaming.alternatives(&idp.mapping.username, &first_choice);
    let answer = samlward_accounts::sign_in(visit.actor(), &mut new, other_names).await;
    let begun = match answer.map_err(|it| sessions.failed(it))? {
        Ok(begun) => begun,
        Err(refusal) => {
            let tried = match &new.sign_in.if_unlinked {
                IfUnlinked::Create(name) => Ok(name.clone()),
                IfUnlinked::Refuse => new_name,
            };
            let problem = refusals::problem(refusal, assertion, tried, &id, &id_source);
            return Err(match scim.filter(|_| problem.cause == Cause::AccountUnknown) {
                Some(scim) => {
                    provisioned::account_unknown(visit, scim, &new, own_name.ok().as_deref()).await
                }
                None => problem,
            });
        }
    };
    if let Some(scim) = scim {
        provisioned::check_link(visit, scim, &new, &begun.record).await;
    }
    visit.services.observer.login(visit.app.name(), "ok");
    let credential = Credential::of_session(&visit.app.profile, begun.record)
        .map(|credential| sessions.remember(credential, epoch, now));
    sessions.forget(begun.affected);
    let credential =
        credential.ok_or_else(|| Problem::internal("the new session does not fit its app"))?;
    warn_of_headers(visit, &credential);

    let mut reply = onward::into_app(visit, return_to);
    session_cookie::set(visit, &mut reply, &cookie, credential.ends_at);
    let life = session_cookie::life(visit, credential.ends_at);
    browser::pass_on(visit, &mut reply, &mark, login.map(|it| &*it.request_id), life);
    reply.extensions_mut().insert(Username(credential.username.to_string()));
    loops::mark(visit, &mut reply, sessions.follows_unused(credential, now));
    Ok(reply)
}

/// Of a person's several ids, one that an account has wins.
async fn linked_identity(
    visit: Visit<'_>,
    issuer: &Issuer,
    vouched: Vouched,
) -> Result<Identity, Box<Problem>> {
    let (Vouched { mut identity, mut ids, dropped, .. }, sessions) =
        (vouched, &visit.services.sessions);
    if let Some((attribute, value)) = dropped.first() {
        warn!(
            request_id = visit.request.id,
            app = visit.app.name(),
            entity_id = issuer.provider.entity_id,
            first = format!("{attribute:.200}: {value:.200}"),
            count = dropped.len(),
            "values outside the IdP's scopes were dropped"
        );
    }
    if ids.len() > 1 {
        let linked = sessions
            .store()
            .linked_id(visit.app.accounts_name(), &issuer.provider.entity_id, &ids)
            .await;
        (identity.person.id, identity.id_source) =
            ids.swap_remove(linked.map_err(|it| sessions.failed(it))?.unwrap_or(0));
    }
    Ok(identity)
}

/// The IdP may be back in its metadata since that was last fetched.
async fn check_listed(visit: Visit<'_>, idp: &Idp) -> Result<(), Box<Problem>> {
    let is_withdrawn = || visit.common.features.is_withdrawn(&idp.name);
    if let Some(source) = idp.source.clone().filter(|_| is_withdrawn()) {
        source.look_for_new_keys().await;
    }
    if is_withdrawn() { Err(refusals::idp_withdrawn()) } else { Ok(()) }
}

fn new_session(
    visit: Visit<'_>,
    assertion: &ValidAssertion,
    Issuer { entry: AppIdp { idp, mapping }, provider, is_member, .. }: &Issuer,
    begun_at: Option<Timestamp>,
    Identity { person, id_source, admin, sources, .. }: Identity,
    key: SessionKey,
) -> NewSession {
    let now = visit.request.now;
    let skew = provider.policy.clock_skew;
    // A time that no honest clock shows would make every later login count as older.
    let issued_at = assertion.issued_at().min(later(now, skew));
    let id_is_scoped = *is_member && !is_same_source(NAME_ID, &id_source);
    let mut new = NewSession::from(SignIn {
        ticket: Ticket {
            issuer: provider.entity_id.clone(),
            id: assertion.id().to_owned(),
            not_used_before: not_used_before(issued_at.min(now), begun_at),
            keep_until: later(assertion.usable_until(), skew),
        },
        issued_at,
        key,
        login: Login {
            app: visit.app.accounts_name().to_owned(),
            idp: idp.name.clone(),
            idp_entity_id: provider.entity_id.clone(),
            subject: subject_of(assertion.name_id(), assertion.session_indexes()),
            person,
            began_at: now,
            ends_at: session_end(visit, assertion),
        },
        id_ignore_case: mapping.id_ignore_case || id_is_scoped,
        id_source,
        if_unlinked: IfUnlinked::Refuse,
        admin,
        sessions_per_account: visit.common.sessions_per_account,
    });
    new.asked_at = Some(begun_at.unwrap_or(issued_at.checked_sub(skew).unwrap_or(Timestamp::MIN)));
    new.logout_match = visit.common.features.logout_match(&idp.name);
    new.details.authn_contexts = assertion.authn_contexts().to_vec();
    new.details.context_lags = assertion.context_lags().clone();
    new.details.has_default_lifetime = assertion.session_not_on_or_after().is_none();
    new.details.id_is_email = new.sign_in.id_source == EMAIL;
    new.details.id_is_scoped = id_is_scoped;
    new.details.groups_source = sources.into_iter().find(|it| it.0 == "groups").map(|it| it.1);
    new
}

fn session_end(visit: Visit<'_>, assertion: &ValidAssertion) -> Timestamp {
    let (settings, now) = (&visit.settings().session, visit.request.now);
    let asked = assertion.session_not_on_or_after();
    settings.capped(now, asked.unwrap_or_else(|| later(now, settings.default_lifetime)))
}

fn warn_of_headers(visit: Visit<'_>, credential: &Credential) {
    let (request_id, app, username) = (visit.request.id, visit.app.name(), &*credential.username);
    if credential.groups_withheld {
        warn!(request_id, app, username, fix = GROUPS_WITHHELD_FIX, "the IdP withheld the groups");
    }
    for (spec, value) in credential.profile.headers.iter().zip(credential.headers.iter()) {
        if value.len() > LONG_HEADER_BYTES {
            let fix = "filter the list with `only: [pattern*]` on this header";
            warn!(
                request_id,
                app,
                username,
                header = spec.name.as_str(),
                bytes = value.len(),
                fix,
                "a header is over 8 KiB, which many backends refuse"
            );
        }
    }
}

/// Anyone can take ForceAuthn out of an unsigned request, so only the answer shows that it was obeyed.
fn check_authenticated_since(
    begun_at: Timestamp,
    assertion: &ValidAssertion,
    policy: &Policy,
) -> Result<(), Box<Problem>> {
    if dating::is_since(begun_at, assertion, policy) {
        return Ok(());
    }
    let message = "the IdP did not check the person's credentials afresh";
    Err(Problem::new(Cause::Saml(Reason::AuthnContextMismatch), message)
        .compared(format!("an AuthnInstant since {begun_at}"), dating::instant(assertion))
        .fix("have the IdP obey ForceAuthn for this app, or remove force_authn"))
}
