//! `/saml/slo`: the IdP's requests, and its answers to ours.

use std::sync::Arc;

use bytes::Bytes;
use samlward_saml::{Binding, Logout, LogoutMessage, LogoutStatus, Outbound, logout_response_with};

use super::obey::{answer_to, obey};
use super::{page, request_id};
use crate::federation::Need;
use crate::issuer::Issuer;
use crate::pool::Lane;
use crate::problem::Problem;
use crate::reply::Reply;
use crate::secret::random_hex;
use crate::visit::Visit;
use crate::{onward, verification};

/// DEFLATE's highest ratio. A message in a query waits in the queue as what it could become.
const MAX_INFLATION: usize = 1032;

/// What it takes to answer a message that has passed the signature, Issuer and Destination.
struct Sender {
    issuer: Issuer,
    request_id: Option<String>,
    relay_state: Option<String>,
    binding: Binding,
}

/// Without a body, the message is in the query.
pub async fn serve(visit: Visit<'_>, body: Result<Option<Bytes>, Box<Problem>>) -> Reply {
    let (sender, logout) = match receive_logout(visit, body).await {
        Ok(received) => received,
        Err(problem) => return refuse_logout(visit, &problem, None),
    };
    let outcome = match logout {
        Ok(Logout::Request(request)) => obey(visit, &request, &sender.issuer).await,
        Ok(Logout::Response { success, in_response_to }) => {
            let maker =
                in_response_to.and_then(|id| request_id::maker(visit, sender.issuer.name(), &id));
            return page::after_idp(visit, maker, success).await;
        }
        Err(problem) => Err(problem),
    };
    let status = answer_to(&outcome);
    match (outcome, answer(visit, sender, status).await) {
        (Ok(()), Ok(Some(answer))) => onward::to_idp(visit, answer, "Signing you out"),
        (Ok(()), Ok(None)) => page::offer(visit).await,
        (Ok(()), Err(problem)) => refuse_logout(visit, &problem, None),
        (Err(problem), answer) => refuse_logout(visit, &problem, answer.ok().flatten()),
    }
}

async fn receive_logout(
    visit: Visit<'_>,
    body: Result<Option<Bytes>, Box<Problem>>,
) -> Result<(Sender, Result<Logout, Box<Problem>>), Box<Problem>> {
    let body = body?;
    let query = String::from_utf8_lossy(visit.request.query()).into_owned();
    let (limits, now) = (visit.common.limits, visit.request.now);
    let inflated = query.len().saturating_mul(MAX_INFLATION).min(limits.message_size);
    let bytes = body.as_ref().map_or(inflated, Bytes::len);
    let validate = move |sender: &mut verification::Sender| {
        let message = match &body {
            Some(body) => LogoutMessage::from_post(body, &limits)?,
            None => LogoutMessage::from_query(&query, &limits)?,
        };
        let issuer = sender.claiming(message.claimed_issuer(), None)?;
        let (sp, refused) =
            (&sender.app.settings.sp, |it| Problem::from_idp(it, &issuer.entry.idp));
        let addressed = message.authenticate(sp, &issuer.provider, now).map_err(refused)?;
        let logout = addressed.read(sp, &issuer.provider, now).map_err(refused);
        let sender = Sender {
            issuer,
            request_id: addressed.request_id().map(str::to_owned),
            relay_state: message.relay_state().map(str::to_owned),
            binding: if body.is_some() { Binding::Post } else { Binding::Redirect },
        };
        Ok((sender, logout))
    };
    verification::verify(visit, (bytes, None, Need::Logout), validate).await
}

/// `None` if there is no request to name, or nowhere to send it.
async fn answer(
    visit: Visit<'_>,
    sender: Sender,
    (status, lane): (LogoutStatus, Lane),
) -> Result<Option<Outbound>, Box<Problem>> {
    let Sender { issuer: Issuer { mut provider, details, .. }, request_id, relay_state, binding } =
        sender;
    let (app, now) = (Arc::clone(visit.app), visit.request.now);
    if let Some(alike) = details.logout_endpoints.iter().find(|it| it.binding == binding) {
        Arc::make_mut(&mut provider).slo = Some(alike.clone());
    }
    let Some(request_id) = request_id.filter(|_| provider.slo.is_some()) else {
        return Ok(None);
    };
    let write = move || {
        let (sp, id) = (&app.settings.sp, format!("_{}", random_hex()));
        logout_response_with(status, sp, &provider, &id, &request_id, relay_state.as_deref(), now)
    };
    visit.services.pool.run(lane, 0, write).await?.map(Some).map_err(Problem::internal)
}

fn refuse_logout(visit: Visit<'_>, problem: &Problem, answer: Option<Outbound>) -> Reply {
    problem.log("logout_refused", Some(visit.settings()), visit.request);
    problem.logout_page(visit.site(), visit.request, answer)
}
