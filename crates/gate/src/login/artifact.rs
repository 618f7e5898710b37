//! Fetches the response that an artifact stands for, from the address in its IdP's metadata.

use std::sync::Arc;

use samlward_saml::{Artifact, Reason, Response};

use super::arrival::Arrival;
use crate::federation::{Need, Wanted};
use crate::issuer::Issuer;
use crate::pool::Lane;
use crate::problem::{Cause, FinerCause, Problem};
use crate::secret::random_hex;
use crate::verification::{self, Sender};
use crate::visit::Visit;

/// Only the artifact itself says whom to ask, so that no IdP is shown another's.
pub async fn resolve(visit: Visit<'_>, parameters: &[u8]) -> Result<Arrival, Box<Problem>> {
    let artifact = Artifact::parse(parameters)?;
    let issuer = visit.issuers().find(&Wanted::SourceId(artifact.source_id()), Need::Usual).await?;
    let issuer = issuer.ok_or_else(|| {
        let source = format!("an entity ID with the SHA-1 {}", hex::encode(artifact.source_id()));
        Problem::unknown_issuer(visit.settings(), Some(&source))
    })?;
    let name = issuer.name().to_owned();
    receive(visit, artifact, issuer).await.map_err(|mut problem| {
        problem.idp = Some(name);
        problem
    })
}

async fn receive(
    visit: Visit<'_>,
    artifact: Artifact,
    issuer: Issuer,
) -> Result<Arrival, Box<Problem>> {
    let channel =
        visit.common.features.idps.get(issuer.name()).and_then(|it| it.back_channel.clone());
    let (Some(channel), Some(url)) = (channel, artifact.service(&issuer.details.artifact_services))
    else {
        return Err(Problem::new(Cause::Saml(Reason::Malformed), "no artifact is taken from this IdP")
            .fix("have the IdP answer by HTTP-POST; or set response_binding: artifact, and have its metadata list an https artifact service"));
    };
    let (limits, now, id) = (visit.common.limits, visit.request.now, format!("_{}", random_hex()));
    let relay_state = artifact.relay_state().map(str::to_owned);
    let parts = (Arc::clone(visit.app), Arc::clone(&issuer.provider), url.to_owned(), id.clone());
    let write = move || {
        let (app, provider, url, id) = parts;
        artifact.request(&app.settings.sp, (&provider, &url), &id, now)
    };
    let request =
        visit.services.pool.run(Lane::Anyone, 0, write).await?.map_err(Problem::internal)?;
    let answer = channel
        .post(Arc::clone(&issuer.provider), url.to_owned(), request)
        .await
        .map_err(failed)?;

    let bytes = answer.len();
    let validate = move |sender: &mut Sender| {
        let response = Response::from_soap(&answer, &id, &limits).map_err(|it| failed(it.message))?.ok_or_else(|| {
            Problem::new(Cause::Saml(Reason::Replayed), "the IdP has no response for the artifact")
                .fix("nothing, after Back; otherwise see the IdP's log, and give it this app's current metadata")
        })?;
        let issuer = sender.claiming(None, None)?;
        Ok(Arrival {
            relay_state: relay_state.clone(),
            ..Arrival::validate(sender, issuer, &response, now)?
        })
    };
    verification::verify(visit, (bytes, Some(issuer), Need::Usual), validate).await
}

fn failed(why: String) -> Box<Problem> {
    Problem::finer(FinerCause::ArtifactFailed, why)
        .fix("check that this machine reaches the IdP's artifact service, that the IdP has this app's current metadata, and ca_file and client_certificate")
}
