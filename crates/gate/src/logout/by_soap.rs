//! `/saml/slo/soap`: logout requests that come straight from the IdP's server.

use std::sync::Arc;

use bytes::Bytes;
use http::StatusCode;
use samlward_saml::{Logout, LogoutMessage, ServiceProvider, SoapFault, soap_logout_response};

use super::obey::{answer_to, obey};
use crate::federation::Need;
use crate::problem::Problem;
use crate::reply::{self, Reply};
use crate::secret::random_hex;
use crate::verification::{self, Sender};
use crate::visit::Visit;

const XML: &str = "text/xml; charset=utf-8";

/// Only a request that the IdP has signed gets a signed answer. Any other gets a fault.
pub async fn serve(visit: Visit<'_>, body: Result<Bytes, Box<Problem>>) -> Reply {
    match answer(visit, body).await {
        Ok(answer) => reply::document(StatusCode::OK, XML, answer),
        Err(problem) => {
            log(visit, &problem);
            let text = format!("{} (reference {})", problem.code(), visit.request.id);
            let status = match problem.status() {
                // SOAP 1.1, section 6.2: the fault says whose mistake it is.
                StatusCode::BAD_REQUEST => StatusCode::INTERNAL_SERVER_ERROR,
                status => status,
            };
            let fault = match problem.status().is_client_error() {
                true => SoapFault::of_sender(&problem.message),
                false => SoapFault::Server,
            };
            reply::document(status, XML, fault.in_envelope(&text))
        }
    }
}

async fn answer(
    visit: Visit<'_>,
    body: Result<Bytes, Box<Problem>>,
) -> Result<String, Box<Problem>> {
    let (body, limits, now) = (body?, visit.common.limits, visit.request.now);
    let bytes = body.len();
    let validate = move |sender: &mut Sender| {
        let message = LogoutMessage::from_soap(&body, &limits)?;
        let issuer = sender.claiming(message.claimed_issuer(), None)?;
        let slo_url = sender.app.features.registration.soap_logout_url.clone().unwrap_or_default();
        let sp = ServiceProvider { slo_url, ..sender.app.settings.sp.clone() };
        let refused = |it| Problem::from_idp(it, &issuer.entry.idp);
        let addressed = message.authenticate(&sp, &issuer.provider, now).map_err(refused)?;
        let logout = addressed.read(&sp, &issuer.provider, now).map_err(refused);
        Ok((addressed.request_id().map(str::to_owned), logout, issuer))
    };
    let (request_id, logout, issuer) =
        verification::verify(visit, (bytes, None, Need::Logout), validate).await?;
    let outcome = match logout {
        Ok(Logout::Request(request)) => obey(visit, &request, &issuer).await,
        Ok(Logout::Response { .. }) => {
            Err(Problem::internal("a SOAP message was read as a response"))
        }
        Err(problem) => Err(problem),
    };
    outcome.as_ref().err().into_iter().for_each(|problem| log(visit, problem));
    let ((status, lane), app) = (answer_to(&outcome), Arc::clone(visit.app));
    let write = move || {
        let id = format!("_{}", random_hex());
        soap_logout_response(
            status,
            &app.settings.sp,
            &issuer.provider,
            &id,
            request_id.as_deref(),
            now,
        )
    };
    visit.services.pool.run(lane, 0, write).await?.map_err(Problem::internal)
}

fn log(visit: Visit<'_>, problem: &Problem) {
    problem.log("logout_refused", Some(visit.settings()), visit.request);
}
