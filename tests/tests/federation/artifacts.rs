//! Responses that are fetched from the IdP.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::post;
use http::StatusCode;
use samlward_fixtures::{
    Signed, assert_schema_valid, base64, keys, signature_verifies, url_encode, xml,
};
use samlward_tests::{AuthnRequest, Backend, Client, Form, Idp, Person, Reply, Site, blocks};

use super::stage::*;

type Answer = Box<dyn Fn(&str) -> Response + Send>;

/// An IdP's artifact service. It keeps the requests that it gets.
struct Service {
    server: Backend,
    answer: Arc<Mutex<Answer>>,
    requests: Arc<Mutex<Vec<String>>>,
}

pub fn in_envelope(message: &str) -> String {
    format!(
        "<e:Envelope xmlns:e=\"http://schemas.xmlsoap.org/soap/envelope/\"><e:Body>{message}</e:Body></e:Envelope>"
    )
}

pub fn artifact_response(request_id: &str, response: &str) -> String {
    in_envelope(&format!(
        "<p:ArtifactResponse xmlns:p=\"urn:oasis:names:tc:SAML:2.0:protocol\" ID=\"_answer\" Version=\"2.0\" IssueInstant=\"2030-01-01T00:00:00Z\" \
         InResponseTo=\"{request_id}\"><p:Status><p:StatusCode Value=\"urn:oasis:names:tc:SAML:2.0:status:Success\"/></p:Status>{response}</p:ArtifactResponse>"
    ))
}

fn artifact_of(idp: &Idp) -> String {
    base64([&[0, 4, 0, 1][..], &openssl::sha::sha1(idp.entity_id.as_bytes()), &[0xfb; 20]].concat())
}

pub fn bring(client: &Client, idp: &Idp) -> Reply {
    client.get(&format!("/saml/consume?SAMLart={}", url_encode(&artifact_of(idp))))
}

impl Service {
    fn start() -> Self {
        let answer = Arc::new(Mutex::<Answer>::new(Box::new(|id| {
            artifact_response(id, "").into_response()
        })));
        let requests = Arc::<Mutex<Vec<String>>>::default();
        let (served, kept) = (Arc::clone(&answer), Arc::clone(&requests));
        let serve = move |body: String| async move {
            kept.lock().unwrap().push(body.clone());
            served.lock().unwrap()(xml::attribute(&body, "samlp:ArtifactResolve", "ID").unwrap())
        };
        Self {
            server: Backend::with(Router::new().route("/resolve", post(serve))),
            answer,
            requests,
        }
    }

    fn listed_in(&self, metadata: &str) -> String {
        let service = |index, path| {
            format!(
                "<md:ArtifactResolutionService Binding=\"urn:oasis:names:tc:SAML:2.0:bindings:SOAP\" Location=\"{}/{path}\" index=\"{index}\"/>",
                self.server.url()
            )
        };
        xml::replace(
            metadata,
            "<md:SingleLogoutService",
            &format!("{}{}<md:SingleLogoutService", service(0, "other"), service(1, "resolve")),
        )
    }

    fn answer_with(&self, answer: impl Fn(&str) -> Response + Send + 'static) {
        *self.answer.lock().unwrap() = Box::new(answer);
    }

    fn hold(&self, response: String) {
        self.answer_with(move |id| artifact_response(id, &response).into_response());
    }
}

fn start(yaml: &str) -> (Site, Service) {
    let example = blocks("back-channel.md", "Artifacts and", "yaml").remove(0);
    let without_addresses: Vec<_> = example.lines().filter(|line| !line.contains("://")).collect();
    let site = Site::prepare(Backend::start(), &without_addresses.join("\n"));
    let service = Service::start();
    site.proxy.write("corp.xml", service.listed_in(&site.idp.metadata())).configure(yaml).start();
    (site, service)
}

#[test]
fn an_artifact_is_resolved_by_a_signed_request_at_the_service_that_it_names() {
    let (site, service) = start("");
    assert!(site.client().get("/saml/metadata").text().contains("HTTP-Artifact"));
    for is_posted in [false, true] {
        let client = site.client();
        let to_idp = client.get("/page");
        assert!(to_idp.sent().attribute("ProtocolBinding").unwrap().ends_with("HTTP-Artifact"));
        let response =
            site.idp.fixture(&to_idp.authn_request(), &Person::named("alice")).signed(Signed::Both);
        service.hold(response.set("samlp:Response", "Destination", None).xml());
        let form = Form::post("/saml/consume").with("SAMLart", &artifact_of(&site.idp));
        assert_eq!(
            client
                .follow(if is_posted { client.submit(&form) } else { bring(&client, &site.idp) })
                .echo()
                .target,
            "/page"
        );

        // Back.
        service.hold(String::new());
        assert_eq!(bring(&client, &site.idp).status, 303);
        assert_refused(&bring(&site.client(), &site.idp), 403, "replayed");
    }
    let request =
        xml::element(&service.requests.lock().unwrap()[0], "samlp:ArtifactResolve").to_owned();
    assert_schema_valid(&request);
    assert!(signature_verifies(&request, keys::sp()) && request.contains(&artifact_of(&site.idp)));
    assert!(service.server.seen().is_empty());
}

#[test]
fn a_resolved_assertion_meets_every_rule_of_a_posted_one() {
    let (site, service) = start("");
    let client = site.client();
    let fixture = || site.idp.fixture(&client.begin("/"), &Person::named("alice"));
    for (response, reason) in [
        (fixture().signed(Signed::Nothing), "unsigned"),
        (fixture().key(keys::stranger()), "signature_invalid"),
        (fixture().replace(">https://wiki.test<", ">https://other.test<"), "audience_mismatch"),
        (
            fixture().signed(Signed::Both).set(
                "samlp:Response",
                "Destination",
                Some("https://other.test"),
            ),
            "destination_mismatch",
        ),
    ] {
        service.hold(response.xml());
        assert_refused(&bring(&client, &site.idp), 403, reason);
    }
    service.hold(fixture().xml());
    assert!(!bring(&site.client(), &site.idp).grants_session(), "in another browser");
    let copy = client.fork();
    assert!(bring(&client, &site.idp).grants_session());
    assert_refused(&bring(&copy, &site.idp), 403, "replayed");
}

#[test]
fn a_service_that_fails_gets_a_page_and_no_redirect_of_its_is_followed() {
    let ((site, service), elsewhere) = (start(""), Backend::start());
    let (alice, client, url) =
        (site.sign_in(&Person::named("alice")), site.client(), elsewhere.url());
    let good = site.idp.fixture(&client.begin("/"), &Person::named("bob")).xml();
    let (twice, fault) =
        (good.repeat(2), in_envelope("<e:Fault><faultstring>who are you</faultstring></e:Fault>"));
    let answers: [Answer; 5] = [
        Box::new(move |_| Redirect::to(&url).into_response()),
        Box::new(move |_| {
            (StatusCode::INTERNAL_SERVER_ERROR, [("content-type", "text/xml")], fault.clone())
                .into_response()
        }),
        Box::new(|_| "x".repeat(5 << 20).into_response()),
        Box::new(move |_| artifact_response("_another", &good).into_response()),
        Box::new(move |id| artifact_response(id, &twice).into_response()),
    ];
    for answer in answers {
        service.answer_with(answer);
        assert_refused(&bring(&client, &site.idp), 502, "artifact_failed");
    }
    service.server.stop();
    assert_refused(&bring(&client, &site.idp), 502, "artifact_failed");
    assert!(is_in(&alice) && elsewhere.seen().is_empty());
    assert!(site.proxy.process().lines().iter().any(|it| it.contains("who are you")));
}

#[test]
fn an_artifact_goes_to_no_idp_but_its_own() {
    let (north_service, south_service) = (Service::start(), Service::start());
    let entities = [
        north_service.listed_in(&member(&north())),
        south_service.listed_in(&member(&south())),
        member(&Idp::named("corp")),
    ];
    let settings = "idps: {research: {response_binding: artifact, allow_idp_initiated: true}}";
    let from_afar = with_file(&entities, settings);
    assert_refused(&bring(&from_afar.client(), &north()), 400, "malformed");

    let (site, publisher) = with_url(settings);
    publisher.publish(signed(&entities));
    let client = site.client();
    let request = client.begin(&link_to(&south()));
    north_service.hold(
        south()
            .fixture(&AuthnRequest { id: None, ..request.clone() }, &person("bob@south.example"))
            .xml(),
    );
    assert_refused(&bring(&client, &north()), 403, "signature_invalid");
    assert_refused(
        &bring(&client, &Idp { entity_id: "urn:nobody".to_owned(), ..north() }),
        403,
        "issuer_mismatch",
    );
    for bad in ["AAQ", "", "AAQ&SAMLart=AAQ"] {
        assert_refused(&client.get(&format!("/saml/consume?SAMLart={bad}")), 400, "malformed");
    }
    assert_eq!(
        [&north_service, &south_service].map(|it| it.requests.lock().unwrap().len()),
        [1, 0]
    );

    south_service.hold(south().fixture(&request, &person("bob@south.example")).xml());
    assert!(bring(&client, &south()).grants_session());
    assert!(
        client.get(&link_to(&Idp::named("corp"))).sent().xml.contains("HTTP-POST"),
        "it has no service"
    );
}

#[test]
fn the_idp_must_list_a_service_that_is_safe_to_call() {
    let site = Site::prepare(Backend::start(), "idps: {corp: {response_binding: artifact}}");
    let plain =
        Service::start().listed_in(&site.idp.metadata()).replace("127.0.0.1", "corp.idp.test");
    assert!(
        site.proxy
            .write("corp.xml", plain)
            .cli(&["check"])
            .stderr
            .contains("no ArtifactResolutionService")
    );
}

#[test]
fn tls_takes_the_idps_signing_certificate_and_shows_ours() {
    use std::io::{Read, Write};

    use openssl::ssl::{SslAcceptor, SslMethod, SslVerifyMode};

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::prepare(
        Backend::start(),
        "idps: {corp: {response_binding: artifact, client_certificate: {cert: own.crt, key: own.key}}}",
    );
    let service = Service::start();
    let metadata = service
        .listed_in(&site.idp.metadata())
        .replace(&service.server.url(), &format!("https://{}", listener.local_addr().unwrap()));
    keys::tls_client().write(&site.proxy.path(""), "own");
    site.proxy.write("corp.xml", metadata).start();
    for (key, is_trusted) in [(keys::idp(), true), (keys::stranger(), false)] {
        let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
        acceptor
            .set_certificate(&key.certificate)
            .and(acceptor.set_private_key(&key.private_key))
            .unwrap();
        acceptor.set_verify_callback(SslVerifyMode::PEER, |_, _| true);
        std::thread::scope(|scope| {
            let reply = scope.spawn(|| bring(&site.client(), &site.idp));
            let shown =
                acceptor.build().accept(listener.accept().unwrap().0).ok().map(|mut stream| {
                    assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
                    stream
                        .write_all(b"HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n")
                        .unwrap();
                    stream.ssl().peer_certificate().unwrap().to_der().unwrap()
                });
            assert_eq!(shown, is_trusted.then(|| keys::tls_client().certificate_der()));
            assert_refused(&reply.join().unwrap(), 502, "artifact_failed");
        });
    }
}
