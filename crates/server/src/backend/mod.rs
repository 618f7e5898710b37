//! Carries a granted request to its backend, and the answer back.
//!
//! A backend believes every request on a connection. So nothing that a client sends may be read
//! there as a request of its own, and nothing that one request left behind may reach the next.

mod answer;
mod call;
mod connection;
mod fault;
mod framing;
mod http2_call;
mod http2_pool;
mod pool;
mod reuse;
mod upload;
mod upstream;

pub use call::Call;
pub use fault::Fault;
pub use framing::Framing;
pub use http2_call::Http2Call;
pub use pool::{Caller, ConnectionPool};
pub use upload::CLIENT_TIMEOUT;
pub use upstream::Upstream;
