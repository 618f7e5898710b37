//! What the gate needs to know of a federation, and of an IdP beyond its keys. Fetching is done elsewhere.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use jiff::Timestamp;
use samlward_identity::Scopes;
use samlward_saml::{Endpoint, IdentityProvider, source_id};

/// Work that may need the network.
pub type Errand<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// What an IdP's metadata says, beside what makes its provider.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Details {
    /// One for each binding that it offers.
    pub logout_endpoints: Vec<Endpoint>,
    /// Each with its index.
    pub artifact_services: Vec<(u16, String)>,
    /// Absent if its attributes are held to none.
    pub scopes: Option<Scopes>,
}

/// An entry under `idps` that stands for many. Its own provider has no keys, and so trusts nobody.
#[non_exhaustive]
pub struct Federation {
    pub members: Arc<dyn Members>,
    pub discovery_url: Option<String>,
}

/// Where a federation's members are known from.
pub trait Members: Send + Sync {
    /// `None` if there is no such member, and an error if that cannot be told. Anyone can cause a
    /// call, so it limits its own rate.
    fn find(self: Arc<Self>, wanted: Wanted, need: Need) -> Errand<Result<Option<Member>, String>>;

    /// Whether it is known not to be a member. It asks nobody.
    fn lacks(&self, entity_id: &str) -> bool;

    /// The best few for what a person has typed, and how many there are in all.
    fn search(&self, typed: &str, limit: usize) -> (Vec<Choice>, usize);

    /// Rises whenever sessions should be held against the members again. It is 0 before the first news.
    fn round(&self) -> u64;

    /// Never returns.
    fn keep_fresh(self: Arc<Self>, at_once: bool) -> Errand<()>;

    /// Absent if members are fetched one at a time.
    fn overview(&self) -> Option<Overview>;
}

/// One IdP of a federation.
pub struct Member {
    pub provider: Arc<IdentityProvider>,
    pub details: Arc<Details>,
    pub choice: Choice,
}

/// A member as people are shown it. Any member can take any name, so its domain goes with that.
#[derive(Clone)]
pub struct Choice {
    pub entity_id: String,
    pub name: String,
    pub domain: String,
}

/// How a link or a message names an IdP.
#[derive(Clone, Debug)]
pub enum Wanted {
    EntityId(String),
    SourceId([u8; 20]),
}

/// How recent a member's metadata must be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Usual,
    /// Any copy will do if no newer one can be had, since signing out grants nothing.
    Logout,
    /// A signature has fitted no known key.
    NewKeys,
    /// Sessions depend on it. No stranger can ask for this.
    Certainty,
}

/// The state of an aggregate.
pub struct Overview {
    pub members: usize,
    pub valid_until: Option<Timestamp>,
    pub fetched_at: Timestamp,
}

/// Reaches IdPs' artifact services.
pub trait BackChannel: fmt::Debug + Send + Sync {
    /// Posts a SOAP message to a URL from this IdP's metadata, and gives the answer.
    fn post(
        self: Arc<Self>,
        idp: Arc<IdentityProvider>,
        url: String,
        message: String,
    ) -> Errand<Result<Vec<u8>, String>>;
}

impl Federation {
    pub fn new(members: Arc<dyn Members>, discovery_url: Option<String>) -> Self {
        Self { members, discovery_url }
    }
}

impl fmt::Debug for Federation {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Federation").finish_non_exhaustive()
    }
}

impl Wanted {
    pub fn source_id(&self) -> [u8; 20] {
        match self {
            Self::EntityId(id) => source_id(id),
            Self::SourceId(id) => *id,
        }
    }

    pub fn is(&self, entity_id: &str) -> bool {
        match self {
            Self::EntityId(id) => id == entity_id,
            Self::SourceId(id) => *id == source_id(entity_id),
        }
    }
}
