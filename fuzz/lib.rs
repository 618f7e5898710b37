//! What the fuzz targets share: one app, one IdP, a fixed time, and seeds signed by that IdP.
//!
//! Keys and seeds are made on a target's first run, in the folder that `SAMLWARD_FUZZ_DIR` names.
//! They are kept there, so that a finding can be run again.

use std::fs;
use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use http::{HeaderMap, Method};
use jiff::Timestamp;
use samlward::config::{Config, ConfigError, Purpose};
use samlward_fixtures::{Metadata, Response, Signature, aggregate, keys};
use samlward_gate::{
    Action, AppSettings, Gate, Mode, Pool, Request, Services, Sessions, Unobserved,
};
use samlward_saml::IdentityProvider;
use samlward_store::{Location, Store};
use tokio::runtime::{Builder, Runtime};

pub const IDP: &str = "urn:example:idp";
pub const SSO: &str = "https://idp.example.com/sso";
pub const URL: &str = "https://app.example.com/wiki";

pub const CONFIGURATION: &str = "
keys: {saml: [{cert: sp.crt, key: sp.key}], secret: sp.key}
idps:
  corp: {metadata: idp.xml, username: {suffix: corp, transliterate: true}, split: {groups: ','}}
apps:
  wiki:
    public_url: https://app.example.com/wiki
    upstream: [http://127.0.0.1:3000]
    upstream_options: {strip_prefix: true, read_timeout: 90s}
    rules:
      - {path: /wiki/public/private, allow: nobody}
      - {path: /wiki/public, methods: [GET], allow: public}
      - {path: /, allow: {groups: [staff], attributes: {dept: [a, b]}}}
";

pub static NOW: LazyLock<Timestamp> = LazyLock::new(|| keys::year(2030));
pub static APP: LazyLock<AppSettings> = LazyLock::new(|| config().gate.apps.remove(0));
pub static PROVIDER: LazyLock<Arc<IdentityProvider>> =
    LazyLock::new(|| APP.idps[0].idp.provider.load_full());

static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    std::env::var_os("SAMLWARD_FUZZ_DIR").expect("run this through scripts/fuzz").into()
});
static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_all().build().unwrap());
static SERVICES: LazyLock<Services> = LazyLock::new(|| {
    let store = RUNTIME.block_on(Store::open(&Location::Memory, *NOW)).unwrap();
    let sessions = Arc::new(Sessions::new(store, Arc::new(Unobserved)));
    Services {
        sessions,
        pool: Pool::new(RUNTIME.handle().clone(), 16),
        observer: Arc::new(Unobserved),
    }
});
static GATE: LazyLock<Gate> = LazyLock::new(|| gate(config()));

/// Writes the keys and the seeds, unless an earlier run has.
pub fn prepare(seeds: impl FnOnce() -> Vec<String>) {
    if FOLDER.join("idp.xml").exists() {
        return;
    }
    keys::sp().write(&FOLDER, "sp");
    trust_idp();
    let members = aggregate([Metadata::new("urn:example:member", SSO).xml()]);
    let signed = Signature::by(keys::sp()).sign(&members, "md:EntitiesDescriptor");
    fs::write(FOLDER.join("all.xml"), signed).unwrap();
    for (index, seed) in seeds().iter().enumerate() {
        fs::write(FOLDER.join(format!("corpus/seed-{index}")), seed).unwrap();
    }
}

/// Writes metadata with the key that the IdP has in this run.
pub fn trust_idp() {
    fs::write(FOLDER.join("idp.xml"), Metadata::new(IDP, SSO).xml()).unwrap();
}

/// The one identity that the IdP ever signs.
pub fn response() -> Response {
    let response = Response::new(IDP, URL, &format!("{URL}/saml/consume")).at(*NOW);
    response.in_response_to("_request").name_id("ada").attribute("groups", ["staff", "eng"])
}

/// The gate's decision on a GET.
pub fn decide(target: &[u8], headers: &HeaderMap) -> Action {
    send(&Method::GET, target, headers)
}

/// The gate's decision on a request.
pub fn send(method: &Method, target: &[u8], headers: &HeaderMap) -> Action {
    exchange(&GATE, (method, "app.example.com", target), headers, None)
}

/// The same at any gate. With a body, a request that the gate wants to read is answered too.
pub fn exchange(
    gate: &Gate,
    (method, host, target): (&Method, &str, &[u8]),
    headers: &HeaderMap,
    body: Option<&str>,
) -> Action {
    let (mode, client) = (Mode::Proxy, [127, 0, 0, 1].into());
    let request = Request { mode, method, host, target, headers, client, id: "fuzz", now: *NOW };
    match (RUNTIME.block_on(gate.decide_from(&request, Some(client))).action, body) {
        (Action::ReadBody(wanted), Some(body)) => {
            RUNTIME.block_on(gate.resume(wanted, &request, Ok(body.to_owned().into()))).into()
        }
        (action, _) => action,
    }
}

pub fn gate(config: Config) -> Gate {
    Gate::with_features(config.gate, config.features, SERVICES.clone()).unwrap()
}

/// Reads a configuration as if it lay in the target's folder.
pub fn load(yaml: &str) -> Result<Config, ConfigError> {
    Config::from_bytes(yaml.as_bytes(), &FOLDER.join("proxy.yaml"), Purpose::Inspect)
}

fn config() -> Config {
    load(CONFIGURATION).unwrap()
}
