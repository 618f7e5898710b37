//! Whole requests to apps with tokens, a login app, a wildcard, networks, step-up and SCIM.
//!
//! An input is `METHOD HOST TARGET`, header lines, an empty line and a body. The words `COOKIE` and
//! `TOKEN` in it stand for a real session and a real token, both the wiki's.
#![no_main]

use std::sync::LazyLock;

use http::header::{LOCATION, SET_COOKIE};
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use samlward_fixtures::Response;
use samlward_fuzz::{IDP, NOW, SSO, exchange, gate, load, prepare, trust_idp};
use samlward_gate::{Action, Gate, Reply};
use url::Url;

const SCIM_TOKEN: &str = "0123456789abcdef0123456789abcdef";
const FROM_TAB: &str = "Sec-Fetch-Site: same-origin\nSec-Fetch-Dest: document\nContent-Type: application/x-www-form-urlencoded";

static GATE: LazyLock<Gate> = LazyLock::new(|| {
    // Each run signs in anew.
    trust_idp();
    let yaml = format!(
        "
keys: {{saml: [{{cert: sp.crt, key: sp.key}}], secret: sp.key}}
trusted_proxies: []
idps:
  corp: {{metadata: idp.xml, name_id_format: persistent}}
apps:
  login:
    public_url: https://login.test
    soap_logout: true
    create_accounts: true
    scim: {{corp: {{tokens: ['{SCIM_TOKEN}']}}}}
  preview: {{public_url: 'https://*.preview.test', login_app: login, upstream: 'http://127.0.0.1:3000'}}
  wiki:
    public_url: https://wiki.test
    login_app: login
    upstream: http://127.0.0.1:3000/root
    tokens: true
    cors_origins: [https://other.test]
    headers: {{X-User: {{template: 'CORP\\{{username}}'}}}}
    rules:
      - {{path: /metrics, networks: [10.0.0.0/8], allow: public}}
      - {{path: /admin, allow: signed_in, require: {{authn_context: [mfa]}}}}
      - {{path: /, allow: signed_in}}
"
    );
    gate(load(&yaml).unwrap())
});

/// A session that was handed to the wiki, and a token that may read `/api` there.
static CREDENTIALS: LazyLock<(String, String)> = LazyLock::new(|| {
    let asked = reply_to("GET wiki.test /\n\n");
    let to_idp = follow(&asked, "");
    let id =
        location(&to_idp).query_pairs().find(|it| it.0 == "RelayState").unwrap().1.into_owned();
    let response = Response::new(IDP, "https://login.test", "https://login.test/saml/consume");
    let form = response.at(*NOW).in_response_to(&id).name_id("ada").form(Some(&id));
    let post = format!("POST login.test /saml/consume\nCookie: {}\n{FROM_TAB}", cookies(&to_idp));
    let signed_in = reply_to(&format!("{post}\n\n{form}"));
    let session = cookies(&follow(&follow(&signed_in, &cookies(&signed_in)), &cookies(&asked)));
    let form = "name=a&path=/api&read_only=on";
    let page =
        reply_to(&format!("POST wiki.test /saml/tokens\nCookie: {session}\n{FROM_TAB}\n\n{form}"));
    let page = String::from_utf8_lossy(page.body());
    let token = page[page.find("swt_").unwrap()..].split(['<', '\n']).next().unwrap();
    (session, token.to_owned())
});

fn seeds() -> Vec<String> {
    let granted = [
        "GET wiki.test /api/a;b/../c%2fd?_method=GET\nAuthorization: Bearer TOKEN\n\n",
        "MOVE wiki.test /a\nCookie: COOKIE\nDestination: https://wiki.test/b/%2e%2e/c\nX-HTTP-Method-Override: PUT\n\n",
    ];
    assert!(granted.iter().all(|it| is_granted(it)), "a seed is refused");
    let asked = location(&reply_to("GET a.preview.test /x?y\n\n"));
    let others = [
        format!("GET login.test {}?{}\n\n", asked.path(), asked.query().unwrap()),
        format!("GET wiki.test /saml/handoff?code={}\nCookie: COOKIE\n\n", "A".repeat(200)),
        "GET wiki.test /admin\nCookie: COOKIE\nAccept: application/json\nOrigin: https://other.test\n\n".to_owned(),
        "GET wiki.test /saml/sso?return_to=/admin&step_up=a.b\nCookie: COOKIE\n\n".to_owned(),
        "GET wiki.test /metrics\nAuthorization: Basic YTpzd3RfMQ==\nX-Samlward-Token: swt_1a\n\n".to_owned(),
        format!("POST wiki.test /saml/tokens\nCookie: COOKIE\n{FROM_TAB}\n\nname=b&days=3&path=/x"),
        format!(
            "POST login.test /saml/scim/v2/Users\nAuthorization: Bearer {SCIM_TOKEN}\n\
             Content-Type: application/scim+json\n\n{{\"userName\": \"ida\", \"externalId\": \"7\"}}"
        ),
        format!("GET login.test /saml/scim/v2/Users?filter=userName+eq+%22ida%22&count=2\nAuthorization: Bearer {SCIM_TOKEN}\n\n"),
        "POST login.test /saml/slo/soap\nContent-Type: text/xml\n\n<a/>".to_owned(),
    ];
    granted.map(String::from).into_iter().chain(others).collect()
}

/// The method, the host and the target, and what became of them.
fn send(text: &str) -> Option<((Method, &str, &str), Action)> {
    let (head, body) = text.split_once("\n\n")?;
    let mut lines = head.split('\n');
    let [method, host, target] = Vec::from_iter(lines.next()?.split(' ')).try_into().ok()?;
    let method = Method::try_from(method).ok()?;
    let field = |line: &str| {
        let (name, value) = line.split_once(": ")?;
        Some((HeaderName::try_from(name).ok()?, HeaderValue::try_from(value).ok()?))
    };
    let headers = lines.map(field).collect::<Option<HeaderMap>>()?;
    let action = exchange(&GATE, (&method, host, target.as_bytes()), &headers, Some(body));
    Some(((method, host, target), action))
}

fn reply_to(text: &str) -> Reply {
    let Some((_, Action::Respond(reply))) = send(text) else { panic!("no answer to {text}") };
    *reply
}

fn location(reply: &Reply) -> Url {
    let location = reply.headers().get(LOCATION).unwrap_or_else(|| panic!("{reply:?}"));
    Url::parse(&String::from_utf8_lossy(location.as_bytes())).unwrap()
}

fn follow(reply: &Reply, cookies: &str) -> Reply {
    let url = location(reply);
    let (host, target) = (url.host_str().unwrap(), &url[url::Position::BeforePath..]);
    reply_to(&format!("GET {host} {target}\nCookie: {cookies}\n\n"))
}

fn cookies(reply: &Reply) -> String {
    let lines = reply.headers().get_all(SET_COOKIE).iter().map(|it| it.to_str().unwrap());
    let pairs = lines.filter_map(|it| it.split(';').next()).filter(|it| !it.ends_with('='));
    Vec::from_iter(pairs).join("; ")
}

fn is_granted(input: &str) -> bool {
    let (session, token) = &*CREDENTIALS;
    let text = input.replace("COOKIE", session).replace("TOKEN", token);
    match send(&text) {
        Some(((method, _, target), Action::Forward(grant))) => {
            assert_eq!((grant.username(), grant.url().authority()), (Some("ada"), "wiki.test"));
            let target = grant.rewritten_target(target.as_bytes()).unwrap();
            let url =
                Url::parse(&format!("http://backend{}", String::from_utf8_lossy(&target))).unwrap();
            let segments = Vec::from_iter(url.path_segments().unwrap());
            assert!(segments[0] == "root" && segments.get(1) != Some(&"admin"), "{url}");
            let is_in_bounds = method.is_safe() && segments.get(1) == Some(&"api");
            assert!(text.contains(session) || (text.contains(token) && is_in_bounds), "{url}");
            true
        }
        Some((_, Action::Respond(reply))) => {
            // SOAP has 500 for a sender's mistake too.
            let body = String::from_utf8_lossy(reply.body());
            let is_senders =
                ["soap:Client", "soap:MustUnderstand"].iter().any(|it| body.contains(it));
            assert!(
                !reply.status().is_server_error() || reply.status() == 501 || is_senders,
                "{reply:?}"
            );
            if reply.status().is_redirection() {
                let url = location(&reply);
                let host = url.host_str().unwrap();
                let is_own =
                    ["login.test", "wiki.test"].contains(&host) || host.ends_with(".preview.test");
                assert!(is_own || url.as_str().starts_with(SSO), "{url}");
            }
            false
        }
        _ => false,
    }
}

libfuzzer_sys::fuzz_target!(init: prepare(seeds), |input: &str| {
    // That would end the one session.
    if !(input.contains("/saml/logout") && input.contains("COOKIE")) {
        is_granted(input);
    }
});
