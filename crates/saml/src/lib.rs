//! The service provider's side of SAML 2.0 web single sign-on and single logout.
//!
//! A login goes one way: [`PostedMessage`] to [`Response`] to [`ValidAssertion`]. Nothing here reads a clock, draws
//! a random ID or remembers a message: the caller passes time and IDs in, and checks for replays.

mod authn_request;
mod binding;
mod decryptor;
mod limits;
mod logout;
mod metadata;
mod name_id;
mod parties;
mod protocol;
mod refusal;
mod response;
mod time;
mod trust;
mod uris;

pub use authn_request::{Wishes, authn_request, authn_request_with};
pub use binding::{
    Artifact, Outbound, PostedMessage, SendError, SoapFault, other_binding, source_id,
};
pub use limits::Limits;
pub use logout::{
    AddressedLogout, Logout, LogoutMessage, LogoutStatus, ValidLogoutRequest, logout_request,
    logout_response, logout_response_with, soap_logout_response,
};
pub use metadata::{
    Aggregate, Contact, Entity, Extensions, IdpMetadata, MAX_ENTITY_ID_BYTES, MetadataError,
    MetadataOptions, Registration, RequestedAttribute, read_entity,
};
pub use name_id::{NameId, UnknownNameIdFormat, name_id_format_uri};
pub use parties::{Binding, Endpoint, IdentityProvider, Policy, ServiceProvider, is_web_url};
pub use refusal::{Reason, Refusal};
pub use response::{Attribute, Check, Response, ValidAssertion};
pub use samlward_xmlsec::{
    Certificate, Hash, KeyError, KeyPair, PrivateKey, SignError, TextError, TrustRoots,
    UnknownAlgorithm, decode_text, sign_element,
};
