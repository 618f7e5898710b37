//! The rules on what a signed assertion says.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use samlward_xmlsec::Element;

use super::assertion::ValidAssertion;
use super::attributes;
use super::conditions::{check_audience, check_understood};
use super::confirmation::Confirmations;
use super::context::Context;
use super::signed::{SignedAssertion, Wrapper};
use super::trace::Trace;
use crate::name_id::NameId;
use crate::protocol::{self, at_most_one};
use crate::refusal::{Checked, Reason, Refusal, listed};
use crate::time::{self, Clock, instant};
use crate::uris::ASSERTION;

pub(super) fn apply(
    signed: &SignedAssertion<'_>,
    context: &Context<'_>,
    trace: &mut Trace,
) -> Checked<ValidAssertion> {
    let Context { sp, idp, clock, .. } = *context;
    let (assertion, wrapper, decryptor) =
        (signed.assertion()?, signed.wrapper(), signed.decryptor(context)?);
    protocol::check_version(assertion)?;
    let (id, issued_at) = protocol::id_and_instant(assertion)?;
    let subject = at_most_one(assertion, ASSERTION, "Subject")?;
    let conditions = at_most_one(assertion, ASSERTION, "Conditions")?;

    let (Wrapper::Signed(response) | Wrapper::Unsigned(response)) = wrapper;
    protocol::check_issuer(assertion, idp)?;
    if protocol::issuer(response).is_some() {
        protocol::check_issuer(response, idp)?;
    }
    trace.compared(Reason::IssuerMismatch, &idp.entity_id, &idp.entity_id);

    // Only the browser's bindings call for a Destination.
    if let Wrapper::Signed(response) = wrapper
        && (!signed.came_by_artifact() || response.attribute("Destination").is_some())
    {
        protocol::check_destination(response, &sp.acs_url)?;
        trace.compared(Reason::DestinationMismatch, &sp.acs_url, &sp.acs_url);
    } else {
        trace.passed(Reason::DestinationMismatch);
    }

    let conditions = check_audience(conditions, &sp.entity_id)?;
    check_understood(conditions)?;
    trace.compared(Reason::AudienceMismatch, &sp.entity_id, &sp.entity_id);

    let name_id = NameId::read(subject, &decryptor)?;
    trace.compared(Reason::NameIdMissing, "a NameID", name_id.value.trim());

    let confirmations = Confirmations::addressed_to(&sp.acs_url, subject)?;
    trace.compared(Reason::RecipientMismatch, &sp.acs_url, &sp.acs_url);

    let usable_until = check_windows(conditions, &confirmations, clock)?;
    trace.passed(Reason::NotYetValid);
    trace.compared(Reason::Expired, format_args!("an end after {}", clock.now), usable_until);

    let statements = authn_statements(assertion)?;
    trace.passed(Reason::AuthnStatementMissing);
    let session_not_on_or_after = check_session_end(&statements, clock.now)?;
    if !idp.policy.authn_context.is_empty() {
        let class = check_authn_context(&statements, &idp.policy.authn_context)?;
        trace.compared(Reason::AuthnContextMismatch, idp.policy.authn_context.join(" or "), class);
    }

    let in_response_to = confirmations.in_response_to(wrapper)?;
    trace.compared(
        Reason::RequestMismatch,
        "one signed value, or none",
        in_response_to.unwrap_or("none"),
    );

    let authenticated_at = statements.iter().filter_map(authn_instant).max();
    Ok(ValidAssertion {
        id: id.to_owned(),
        issued_at,
        usable_until,
        in_response_to: in_response_to.map(str::to_owned),
        name_id,
        session_indexes: statements
            .iter()
            .filter_map(|it| it.attribute("SessionIndex"))
            .map(str::to_owned)
            .collect(),
        authenticated_at,
        authn_contexts: context_classes(&statements).map(str::to_owned).collect(),
        context_lags: authenticated_at.map(|it| context_lags(&statements, it)).unwrap_or_default(),
        session_not_on_or_after,
        attributes: attributes::read(assertion, &decryptor)?,
    })
}

/// Returns the instant from which the assertion could no longer pass, skew aside.
fn check_windows(
    conditions: Element<'_>,
    confirmations: &Confirmations<'_>,
    clock: Clock,
) -> Checked<Timestamp> {
    let end = instant(conditions, "NotOnOrAfter")?;
    clock.check_started("the assertion", instant(conditions, "NotBefore")?)?;
    clock.check_not_ended("the assertion", end)?;
    let last_confirmation_end = confirmations.check_window(clock)?;
    Ok(end.map_or(last_confirmation_end, |end| end.min(last_confirmation_end)))
}

fn authn_statements(assertion: Element<'_>) -> Checked<Vec<Element<'_>>> {
    let statements: Vec<_> = assertion.children_named(ASSERTION, "AuthnStatement").collect();
    if statements.is_empty() {
        let fix = "At the IdP, include an AuthnStatement in assertions for this app.";
        let refusal = Refusal::new(
            Reason::AuthnStatementMissing,
            "the assertion does not say that anyone signed in",
            fix,
        );
        return Err(refusal.values("an AuthnStatement", "none"));
    }
    Ok(statements)
}

/// The earliest end counts. Skew does not apply: it would start a session that is already over.
fn check_session_end(statements: &[Element<'_>], now: Timestamp) -> Checked<Option<Timestamp>> {
    let ends = statements.iter().map(|statement| instant(*statement, "SessionNotOnOrAfter"));
    match ends.collect::<Checked<Vec<_>>>()?.into_iter().flatten().min() {
        Some(end) if end <= now => {
            let fix = "Sign out at the IdP and try again. If it persists, check both clocks and the IdP's settings.";
            Err(Refusal::new(Reason::Expired, "the session at the IdP has ended", fix)
                .values(format_args!("SessionNotOnOrAfter after {now}"), end))
        }
        end => Ok(end),
    }
}

fn authn_instant(statement: &Element<'_>) -> Option<Timestamp> {
    time::parse(statement.attribute("AuthnInstant")?)
}

fn context_class<'a>(statement: &Element<'a>) -> Option<&'a str> {
    let context = statement.child(ASSERTION, "AuthnContext")?;
    Some(context.child(ASSERTION, "AuthnContextClassRef")?.text().trim_ascii())
}

fn context_classes<'a>(statements: &[Element<'a>]) -> impl Iterator<Item = &'a str> {
    statements.iter().filter_map(context_class)
}

fn context_lags(statements: &[Element<'_>], newest: Timestamp) -> BTreeMap<String, SignedDuration> {
    let mut lags = BTreeMap::new();
    for statement in statements {
        let Some(class) = context_class(statement) else { continue };
        let lag = newest.duration_since(authn_instant(statement).unwrap_or(Timestamp::MIN));
        let least = lags.entry(class.to_owned()).or_insert(lag);
        *least = lag.min(*least);
    }
    lags.retain(|_, lag| !lag.is_zero());
    lags
}

fn check_authn_context<'a>(statements: &[Element<'a>], requested: &[String]) -> Checked<&'a str> {
    let classes = || context_classes(statements);
    classes().find(|class| requested.iter().any(|wanted| wanted == class)).ok_or_else(|| {
        let fix = "Have the IdP use the requested way of signing in, or add the received value to authn_context.";
        Refusal::new(Reason::AuthnContextMismatch, "the person signed in another way than was asked for", fix)
            .values(requested.join(" or "), listed(classes()))
    })
}
