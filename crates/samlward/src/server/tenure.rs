//! The places that one request is served on.

use std::sync::Arc;
use std::time::Duration;

use samlward_gate::Problem;

use super::places::Place;

pub struct Tenure {
    /// Shared with the connection's HTTP/2 requests, whose tasks can outlive it and must still count.
    connection: Arc<Place>,
    kind: Kind,
}

enum Kind {
    Connection,
    /// The one HTTP/2 request that the connection's place covers.
    FirstStream,
    FurtherStream(Place),
}

impl Tenure {
    pub(super) fn of_connection(place: Place) -> Self {
        Self { connection: Arc::new(place), kind: Kind::Connection }
    }

    pub(super) fn of_stream(&self, own_place: Option<Place>) -> Self {
        let kind = own_place.map_or(Kind::FirstStream, Kind::FurtherStream);
        Self { connection: Arc::clone(&self.connection), kind }
    }

    pub fn is_held(&self) -> bool {
        self.places().all(Place::is_held)
    }

    /// For a request that came past the limit.
    pub fn claim(&self, is_signed_in: bool) -> Result<(), Box<Problem>> {
        self.places().find(|it| !it.claim(is_signed_in)).map_or(Ok(()), |it| Err(it.refusal()))
    }

    pub fn mark(&self, is_signed_in: bool) {
        // An HTTP/2 connection stays a signed-in person's, whose other requests may be under way.
        if is_signed_in || matches!(self.kind, Kind::Connection) {
            self.connection.mark(is_signed_in);
        }
        self.own_place().inspect(|place| place.mark(is_signed_in));
    }

    /// Returns when the holder must go: it has lost a place, or got none within `patience`.
    pub(super) async fn ends(&self, patience: Duration) {
        match &self.kind {
            Kind::Connection => self.connection.ends(patience).await,
            Kind::FirstStream => self.connection.displaced().await,
            Kind::FurtherStream(place) => tokio::select! {
                () = place.ends(patience) => {}
                () = self.connection.displaced() => {}
            },
        }
    }

    pub(super) fn connection(&self) -> &Place {
        &self.connection
    }

    fn own_place(&self) -> Option<&Place> {
        if let Kind::FurtherStream(place) = &self.kind { Some(place) } else { None }
    }

    fn places(&self) -> impl Iterator<Item = &Place> {
        std::iter::once(self.connection()).chain(self.own_place())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::places::Places;

    #[tokio::test]
    async fn a_request_that_outlives_its_connection_keeps_the_place_and_ends_with_it() {
        let places = Places::new(1);
        let orphan = Tenure::of_connection(places.enter()).of_stream(None);
        let newcomer = places.enter();
        assert!(!newcomer.claim(false));
        let displace = async { assert!(newcomer.claim(true)) };
        tokio::join!(biased; orphan.ends(Duration::MAX), displace);
        assert!(!orphan.is_held());
    }

    #[test]
    fn only_an_http_1_connection_goes_back_to_being_a_strangers() {
        for is_multiplexed in [true, false] {
            let places = Places::new(1);
            let connection = Tenure::of_connection(places.enter());
            let stream = connection.of_stream(None);
            let request = if is_multiplexed { &stream } else { &connection };
            request.mark(true);
            request.mark(false);
            assert_eq!(places.enter().claim(true), !is_multiplexed);
        }
    }
}
