//! A logout request from an IdP.

use super::{Edit, Plan, Snapshot, SubjectKey, Wanted};
use crate::store::USED_MESSAGE_GRACE;
use crate::{LogoutRequest, Session, SignIn, Subject, Ticket};

pub(crate) struct Logout {
    pub ticket: Ticket,
    pub request: LogoutRequest,
}

pub(crate) struct Replayed;

impl Edit for Logout {
    type Outcome = Vec<Session>;
    type Refusal = Replayed;

    fn wanted(&self) -> Wanted<'_> {
        let sessions_of = Some(SubjectKey::named_in(&self.request));
        Wanted { ticket: Some(&self.ticket), sessions_of, ..Wanted::default() }
    }

    fn plan(&self, snapshot: &Snapshot) -> Result<(Plan<'_>, Vec<Session>), Replayed> {
        if snapshot.ticket_used {
            return Err(Replayed);
        }
        let candidates = snapshot.subject_sessions.iter();
        let ended: Vec<_> =
            candidates.filter(|s| self.request.means(&s.login.subject)).cloned().collect();
        let plan = Plan {
            used: vec![(&self.ticket).into()],
            end_sessions: ended.iter().map(|session| session.key).collect(),
            logout: Some(&self.request),
            ..Plan::default()
        };
        Ok((plan, ended))
    }
}

impl LogoutRequest {
    /// SAML core 3.7.3.1: a request also applies to an assertion that it overtook. A later one is a
    /// new login, whatever its SessionIndex. Whole seconds count, as either time may be rounded.
    pub(super) fn overtook(&self, sign_in: &SignIn) -> bool {
        sign_in.issued_at.as_second() < self.issued_at.as_second()
            && sign_in.login.began_at.duration_since(self.keep_until) < USED_MESSAGE_GRACE
            && self.means(&sign_in.login.subject)
    }

    /// What only one side states cannot tell sessions apart, and ending one too many is the
    /// smaller harm.
    fn means(&self, stored: &Subject) -> bool {
        let agree = |ours: &Option<String>, theirs: &Option<String>| match (ours, theirs) {
            (Some(ours), Some(theirs)) => ours.trim() == theirs.trim(),
            _ => true,
        };
        let listed = |index: &String| self.session_indexes.iter().any(|i| i.trim() == index.trim());
        // The lookup trims more than this, and so also finds ids that a wide space keeps apart.
        stored.name_id.trim_ascii() == self.subject.name_id.trim_ascii()
            && agree(&stored.format, &self.subject.format)
            && agree(&stored.name_qualifier, &self.subject.name_qualifier)
            && agree(&stored.sp_name_qualifier, &self.subject.sp_name_qualifier)
            && agree(&stored.sp_provided_id, &self.subject.sp_provided_id)
            && (self.session_indexes.is_empty()
                || stored.session_index.as_ref().is_none_or(listed)
                || stored.other_session_indexes.iter().any(listed))
    }
}
