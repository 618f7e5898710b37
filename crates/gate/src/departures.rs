//! Ends the sessions and tokens of members that have left a federation, or have lost a scope.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use samlward_accounts::{Actor, end_unvouched};
use samlward_identity::{Scopes, is_within};
use samlward_store::{SessionRecord, Store, StoreError};

use crate::app::App;
use crate::federation::{Details, Federation, Need, Wanted};

struct Review<'a> {
    actor: Actor<'a>,
    app: &'a App,
    idp: &'a str,
    federation: &'a Federation,
    /// By entity ID, so that each member is asked about once.
    known: HashMap<String, Result<Option<Arc<Details>>, String>>,
}

/// `idp` is the federation's name. What cannot be told now is left for a later round.
pub async fn review(
    (app, idp, federation): (&App, &str, &Federation),
    store: &Store,
    now: Timestamp,
) -> Result<(), StoreError> {
    let mut review = Review {
        actor: Actor::server(store).at(app.name()),
        app,
        idp,
        federation,
        known: HashMap::new(),
    };
    let mut next = Some(0);
    while next.is_some() {
        review.judge(store.some_sessions(app.accounts_name(), &mut next).await?).await?;
    }
    // Last, since a session can make one for as long as it is stored.
    let tokens = store.tokens().list(app.accounts_name(), None, now).await?;
    review.judge(tokens.into_iter().map(|it| it.record).collect()).await
}

impl Review<'_> {
    async fn judge(&mut self, records: Vec<SessionRecord>) -> Result<(), StoreError> {
        let mut unvouched = Vec::new();
        for record in records {
            if record.session.login.idp == self.idp && !self.may_stand(&record).await {
                unvouched.push(record.session);
            }
        }
        end_unvouched(self.actor, &unvouched).await
    }

    async fn may_stand(&mut self, record: &SessionRecord) -> bool {
        let login = &record.session.login;
        let entity_id = &login.idp_entity_id;
        if self.app.profile.has_entry_for(entity_id) {
            return false;
        }
        if !self.known.contains_key(entity_id) {
            let members = Arc::clone(&self.federation.members);
            let found = members.find(Wanted::EntityId(entity_id.clone()), Need::Certainty).await;
            self.known.insert(entity_id.clone(), found.map(|member| Some(member?.details)));
        }
        // A token may have lost the attribute that its id came from.
        let covers = |scopes: &Scopes| {
            is_within(&login.person, scopes)
                && (!record.details.id_is_scoped || scopes.cover(&login.person.id))
        };
        match &self.known[entity_id] {
            Ok(Some(details)) => details.scopes.iter().all(covers),
            Ok(None) => false,
            Err(_) => true,
        }
    }
}
