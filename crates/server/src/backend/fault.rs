//! Why a request was not carried through, and on whose side.

use pingora::{Error, ErrorType};
use samlward_gate::{Cause, Problem};

pub enum Fault {
    /// Nobody is left to tell.
    ClientLeft(String),
    /// The backend closed the connection, or broke it.
    Dropped(String),
    Problem(Box<Problem>),
}

impl Fault {
    pub fn of_client(error: Box<Error>) -> Self {
        use ErrorType::*;
        match error.etype() {
            ReadTimedout => Self::client_is_silent(),
            ReadError | WriteError | WriteTimedout | ConnectionClosed | H2Error => {
                Self::ClientLeft(described(&error))
            }
            _ => Self::bad_request(described(&error)),
        }
    }

    pub(super) fn client_is_silent() -> Self {
        let problem = Problem::new(Cause::TooSlow, "the rest of the body did not come");
        Self::Problem(problem.fix("nothing: the client stopped sending"))
    }

    pub(super) fn of_backend(error: Box<Error>) -> Self {
        use ErrorType::*;
        match error.etype() {
            ReadError | ConnectionClosed => match error.root_cause().downcast_ref() {
                Some(cause) => Self::of_socket(cause),
                None => Self::Dropped("the backend closed the connection".to_owned()),
            },
            _ => Self::backend_down(format!("the answer is not valid HTTP: {}", described(&error))),
        }
    }

    pub(super) fn of_http2(error: h2::Error) -> Self {
        match error.get_io().map(Self::of_socket) {
            Some(explained @ Self::Problem(_)) => explained,
            _ => Self::Problem(
                Problem::new(Cause::BackendDown, format!("HTTP/2 failed: {error}")).fix(
                    "check that the backend speaks HTTP/2, or remove upstream_options.protocol",
                ),
            ),
        }
    }

    pub(super) fn timed_out() -> Self {
        Self::Problem(
            Problem::new(Cause::BackendTimeout, "the backend did not answer in time")
                .fix("see why the backend is slow, or raise upstream_options.read_timeout"),
        )
    }

    /// With TLS 1.3, a refusal of the client's certificate comes only after the handshake.
    pub(super) fn of_socket(error: &std::io::Error) -> Self {
        match samlward_config::trust::explain(error, samlward_config::trust::Server::Backend) {
            Some((cause, fix)) => Self::Problem(Problem::new(Cause::BackendDown, cause).fix(fix)),
            None => Self::Dropped(error.to_string()),
        }
    }

    pub(super) fn backend_down(message: impl Into<String>) -> Self {
        let fix = "check that the backend is running at the app's upstream";
        Self::Problem(Problem::new(Cause::BackendDown, message).fix(fix))
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::Problem(Problem::new(Cause::BadRequest, message).fix("mend the client"))
    }

    /// What the client is to be told, or else how it left.
    pub fn into_problem(self) -> Result<Box<Problem>, String> {
        match self {
            Self::ClientLeft(how) => Err(how),
            Self::Dropped(how) => Self::backend_down(how).into_problem(),
            Self::Problem(problem) => Ok(problem),
        }
    }

    pub(super) fn at(self, address: impl std::fmt::Display) -> Self {
        match self.into_problem() {
            Ok(mut problem) => {
                problem.message += &format!(" (upstream {address})");
                Self::Problem(problem)
            }
            Err(how) => Self::ClientLeft(how),
        }
    }
}

/// Pingora's own text for a parsing error quotes the bytes, which may hold cookies.
fn described(error: &Error) -> String {
    let kind = error.etype().as_str();
    match error.root_cause().downcast_ref::<std::io::Error>() {
        Some(cause) => format!("{kind}: {cause}"),
        None => kind.to_owned(),
    }
}
