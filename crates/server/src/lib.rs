//! The running process: listeners, workers, upkeep, reloads and the way out.
//!
//! One control thread accepts connections and does the upkeep. Each worker thread has its own
//! runtime and its own pool of upstream connections, so a request stays on one thread.

mod active;
mod app_backend;
mod backend;
mod connection;
mod connection_limit;
mod deadline;
mod downstream;
mod failure;
mod head;
mod listener;
pub mod logging;
mod member_reviews;
mod metrics;
mod open_exchange;
mod plain_stream;
mod proxy;
mod redirects;
mod reload;
mod response_headers;
mod server;
mod shared;
mod upkeep;
mod worker;

pub use failure::Failure;
pub use server::{Server, block_on, catch_signals, open_store};
