//! Signing out: here first and then at the IdP, or at the IdP's request.

mod by_idp;
mod by_person;

use http::StatusCode;
use samlward_saml::NameId;
use samlward_store::{Session, Subject};
use tracing::info;

use crate::AUDIT;
use crate::decision::Reply;
use crate::endpoints::LOGOUT;
use crate::gate::Visit;
use crate::pages::{Form, Page};

const STILL_AT_IDP: &str = "You may still be signed in at your organisation. On a shared computer, \
    sign out there too.";

impl Visit<'_> {
    /// Asks a signed-in person. For anyone else this is the page that starts no login.
    pub async fn offer_logout(&self, note: Option<&str>) -> Reply {
        match self.session().await {
            Ok(Some(session)) => {
                self.ask_to_log_out(&format!("You are signed in as {}.", session.username))
            }
            Ok(None) => self.signed_out(note),
            Err(_) => self.ask_to_log_out("This ends your session in this browser."),
        }
    }

    fn ask_to_log_out(&self, message: &str) -> Reply {
        let url = &self.settings().url;
        Page::new(self.settings(), "Sign out?", message)
            .form(Form::button(url.endpoint(LOGOUT), "Sign out"))
            .link("Back to the app", url.absolute(None))
            .reply(StatusCode::OK)
    }

    fn signed_out(&self, note: Option<&str>) -> Reply {
        Page::new(self.settings(), "You are signed out", note.unwrap_or("You can close this tab."))
            .link("Sign in again", self.login_url(None))
            .reply(StatusCode::OK)
    }

    fn report_logout(&self, session: &Session, by: &str) {
        info!(
            target: AUDIT, event = "logout", request_id = self.request.id, app = self.app.name(),
            idp = session.login.idp, username = session.username, by, client = %self.request.client, "signed out"
        );
    }
}

pub(crate) fn subject_of(name_id: &NameId, session_indexes: &[String]) -> Subject {
    let NameId { value, format, name_qualifier, sp_name_qualifier, sp_provided_id } =
        name_id.clone();
    let mut indexes = session_indexes.iter().cloned();
    Subject {
        name_id: value,
        format,
        name_qualifier,
        sp_name_qualifier,
        sp_provided_id,
        session_index: indexes.next(),
        other_session_indexes: indexes.collect(),
    }
}

fn name_id_of(subject: &Subject) -> NameId {
    let Subject { name_id, format, name_qualifier, sp_name_qualifier, sp_provided_id, .. } =
        subject.clone();
    NameId { value: name_id, format, name_qualifier, sp_name_qualifier, sp_provided_id }
}
