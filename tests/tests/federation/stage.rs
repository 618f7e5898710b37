//! A federation of `north` and `south`, whose scopes are `north.example` and `south.example`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::Request;
use http::StatusCode;
use jiff::{SignedDuration, Timestamp};
use samlward_fixtures::{Signature, aggregate, keys, url_encode, xml};
use samlward_tests::{Backend, Client, Idp, Person, Reply, Site, wait_until};

pub const EPPN: &str = "urn:oid:1.3.6.1.4.1.5923.1.1.1.6";
pub const SUBJECT_ID: &str = "urn:oasis:names:tc:SAML:attribute:subject-id";
pub const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";

pub fn north() -> Idp {
    Idp::named("north")
}

pub fn south() -> Idp {
    Idp::named("south")
}

pub fn scope(text: &str, is_pattern: bool) -> String {
    format!(
        "<s:Scope xmlns:s=\"urn:mace:shibboleth:metadata:1.0\" regexp=\"{is_pattern}\">{}</s:Scope>",
        xml::escape(text)
    )
}

pub fn named(name: &str) -> String {
    let name = format!("<ui:DisplayName xml:lang=\"en\">{}</ui:DisplayName>", xml::escape(name));
    format!("<ui:UIInfo xmlns:ui=\"urn:oasis:names:tc:SAML:metadata:ui\">{name}</ui:UIInfo>")
}

pub fn in_category(uri: &str) -> String {
    format!(
        "<a:EntityAttributes xmlns:a=\"urn:oasis:names:tc:SAML:metadata:attribute\" xmlns:saml=\"urn:oasis:names:tc:SAML:2.0:assertion\">\
         <saml:Attribute Name=\"http://macedir.org/entity-category\"><saml:AttributeValue>{uri}</saml:AttributeValue></saml:Attribute></a:EntityAttributes>"
    )
}

/// Its metadata, with these extensions.
pub fn described(idp: &Idp, extensions: &[String]) -> String {
    let (of_entity, of_role): (Vec<_>, Vec<_>) =
        extensions.iter().cloned().partition(|it| it.starts_with("<a:EntityAttributes"));
    let put = |metadata: &str, parts: Vec<String>, before: &str| match parts.concat() {
        all if all.is_empty() => metadata.to_owned(),
        all => {
            xml::replace(metadata, before, &format!("<md:Extensions>{all}</md:Extensions>{before}"))
        }
    };
    put(&put(&idp.metadata(), of_role, "<md:KeyDescriptor"), of_entity, "<md:IDPSSODescriptor")
}

pub fn member(idp: &Idp) -> String {
    described(
        idp,
        &[
            scope(&format!("{}.example", idp.name), false),
            named(&format!("University of the {}", idp.name)),
        ],
    )
}

pub fn both() -> [String; 2] {
    [member(&north()), member(&south())]
}

/// Signed by the federation, and good for that long.
pub fn signed_for(entities: &[String], life: SignedDuration) -> String {
    let end = xml::time(Timestamp::now() + life);
    let document = xml::with_attribute(
        &aggregate(entities.to_vec()),
        "md:EntitiesDescriptor",
        "validUntil",
        Some(&end),
    );
    Signature::by(keys::authority()).sign(&document, "md:EntitiesDescriptor")
}

pub fn signed(entities: &[String]) -> String {
    signed_for(entities, SignedDuration::from_hours(24))
}

/// Has a transient NameID, and nothing but this eppn.
pub fn person(eppn: &str) -> Person {
    let person = Person { name_id_format: TRANSIENT.to_owned(), ..Person::named(eppn) };
    person.without("username").without("emails").with(EPPN, &[eppn])
}

/// Serves documents by their path, and keeps each path that it is asked for.
pub struct Publisher {
    pub server: Backend,
    documents: Arc<Mutex<HashMap<String, String>>>,
    asked: Arc<Mutex<Vec<String>>>,
}

impl Publisher {
    pub fn start() -> Self {
        let (documents, asked) = (
            Arc::<Mutex<HashMap<String, String>>>::default(),
            Arc::<Mutex<Vec<String>>>::default(),
        );
        let (served, noted) = (Arc::clone(&documents), Arc::clone(&asked));
        let serve = move |request: Request| async move {
            let (documents, path) = (served.lock().unwrap(), request.uri().to_string());
            noted.lock().unwrap().push(path.clone());
            documents.get(&path).cloned().ok_or(StatusCode::NOT_FOUND)
        };
        Self {
            server: Backend::with(Router::new().route("/{*path}", axum::routing::get(serve))),
            documents,
            asked,
        }
    }

    pub fn put(&self, path: &str, document: Option<String>) {
        let mut documents = self.documents.lock().unwrap();
        documents.remove(path);
        documents.extend(document.map(|it| (path.to_owned(), it)));
    }

    /// As the aggregate. The proxy has dealt with one fetch by the time that it makes the next.
    pub fn publish(&self, document: String) {
        self.put("/all.xml", Some(document));
        let before = self.asked().len();
        wait_until("two more fetches", || self.asked().len() >= before + 2);
    }

    pub fn answer_for(&self, idp: &Idp, document: Option<String>) {
        self.put(&format!("/entities/{}", url_encode(&idp.entity_id)), document);
    }

    pub fn asked(&self) -> Vec<String> {
        self.asked.lock().unwrap().clone()
    }
}

/// The federation `research` has `source` among its keys, and everyone may use the wiki.
pub fn prepare(source: &str, yaml: &str) -> Site {
    let site = Site::prepare(
        Backend::start(),
        &format!(
            "idps: {{corp: null, research: {{federation: true, metadata_certificate: federation.pem, {source}}}}}
apps: {{wiki: {{rules: [{{path: /, allow: signed_in}}]}}}}"
        ),
    );
    site.proxy.write("federation.pem", keys::authority().certificate_pem()).configure(yaml);
    site
}

pub fn with_file(entities: &[String], yaml: &str) -> Site {
    let site = prepare("metadata: all.xml", yaml);
    site.proxy.write("all.xml", signed(entities)).start();
    site
}

pub fn with_url(yaml: &str) -> (Site, Publisher) {
    let publisher = Publisher::start();
    publisher.put("/all.xml", Some(signed(&both())));
    let site = prepare(
        &format!("metadata: '{}/all.xml', metadata_refresh: 200ms", publisher.server.url()),
        yaml,
    );
    site.proxy.start();
    (site, publisher)
}

pub fn link_to(idp: &Idp) -> String {
    format!("/saml/sso?entity_id={}", url_encode(&idp.entity_id))
}

#[track_caller]
pub fn try_sign_in(client: &Client, idp: &Idp, person: &Person) -> Reply {
    client.submit(&idp.respond(&client.begin(&link_to(idp)), person))
}

#[track_caller]
pub fn sign_in(site: &Site, idp: &Idp, person: &Person) -> Client {
    let client = site.client();
    let reply = try_sign_in(&client, idp, person);
    assert!(reply.grants_session(), "{reply:?}");
    client
}

#[track_caller]
pub fn header(client: &Client, name: &str) -> String {
    client.get("/").echo().header(name).unwrap_or_default().to_owned()
}

pub fn is_in(client: &Client) -> bool {
    client.request("GET", "/").header("Accept", "application/json").send().status == 200
}

#[track_caller]
pub fn assert_refused(reply: &Reply, status: u16, reason: &str) {
    assert_eq!((reply.status, reply.reason().as_deref()), (status, Some(reason)), "{reply:?}");
    assert!(!reply.grants_session());
}

pub fn reloaded<T>(site: &Site, change: impl FnOnce() -> T) {
    let before = site.proxy.logs_with(&[("message", "reloaded")]).len();
    change();
    site.proxy.wait_logs(before + 1, &[("message", "reloaded")]);
}
