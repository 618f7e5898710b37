//! How messages travel: in a redirect's query, in a posted form, by reference, or from server to server.

mod artifact;
mod capture;
mod outbound;
mod parameters;
mod post;
mod redirect;
pub(crate) mod soap;

pub use artifact::{Artifact, source_id};
pub(crate) use capture::extract_response;
pub(crate) use outbound::send;
pub use outbound::{Outbound, SendError};
pub(crate) use parameters::Carries;
pub use parameters::other_binding;
pub use post::PostedMessage;
pub(crate) use redirect::{QuerySignature, RedirectedMessage};
pub use soap::SoapFault;
