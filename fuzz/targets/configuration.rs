//! Any file is refused, or gives settings that a gate can be made from.
#![no_main]

use samlward::config::Config;
use samlward_fuzz::{CONFIGURATION, gate, load, prepare};
use serde_yaml::Value;

fn seeds() -> Vec<String> {
    let rarer = "listen: '[::1]:1'\nlimits: {message_size: 4MiB}\ntrusted_proxies: 10.0.0.0/8\nlog: &a {level: info}\n\
                 store: 'rediss://u:p@a,b:1/2?sentinel=m&prefix=$${X}'\nforward_auth: {listen: 'localhost:2', gateway: envoy}\n";
    let several = "
idps:
  a: {metadata: x, admin: manual, domains: a.test, binding: post, name_id_format: email, clock_skew: 1m}
  b: {entity_id: 'urn:b', sso_url: 'https://b.test/?a', certificates: [x], admin: {groups: g}, attributes: {id: uid}}
apps:
  one:
    {public_url: 'http://a.test:81/x', upstream: ['unix:s', 'https://[::1]:1'], idps: [a, b], jwt: {header: t},
     acs_url: 'http://a.test/acs?q', headers: {A: {from: 'attribute:a', encoding: percent, only: 'a*'}}}
  two: {public_url: 'https://b.test', upstream: 'http://b', idps: a, session: {same_site: none, max_lifetime: 1h}}
";
    let features = r#"
trusted_proxies: []
idps:
  a: {metadata: x, admin: {groups: g}, name_id_format: email, logout_match: session_index, username: {on_invalid: repair}}
  f: {federation: {except: [x], categories: c}, metadata: all.xml, metadata_certificate: x, response_binding: artifact}
apps:
  login:
    {public_url: 'https://login.test', idps: a, soap_logout: true, stored_as: old,
     scim: {a: {tokens: ['0123456789abcdef0123456789abcdef'], link: externalId, groups: true}},
     sp_metadata: {display_name: L, contacts: [{type: security, email: a@b.test}], requested_attributes: [mail]}}
  many:
    public_url: 'https://*.p.test'
    login_app: login
    upstream: 'https://b.test/root'
    upstream_options: {protocol: http2, reuse: never, rewrite_redirects: true, server_name: c.test}
    tokens: {max_lifetime: 9d, login_within: 1d}
    headers: {A: {template: 'C\{username}:{{', encoding: base64, prefix: 'Basic '}, B: {value: v}}
    response_headers: {Server: null, X-A: b}
    cors_origins: ['https://o.test']
    signed_out_url: 'https://o.test/bye'
    session: {cookie: browser, partitioned: true}
    rules:
      - {path: /m, networks: [10.0.0.0/8, '::1'], allow: public}
      - {path: /, allow: {all: [{groups: [a]}, {admin: true}]}, require: {authn_context: [mfa], max_age: 10m}}
  fed: {public_url: 'https://f.test', upstream: 'http://b', idps: f, rules: [{path: /, allow: {groups: g, entity_ids: [x]}}]}
"#;
    let features = format!("keys: {{saml: [{{cert: x, key: x}}], secret: x}}{features}");
    let mut confined = serde_yaml::from_str(&features).unwrap();
    confine(&mut confined);
    load(&serde_yaml::to_string(&confined).unwrap()).unwrap();
    vec![
        features,
        "store: 'postgres://u:p@a:1,b/d?sslmode=require&schema=s'\n".to_owned() + CONFIGURATION,
        include_str!("../../proxy.yaml").to_owned(),
        format!("{rarer}{CONFIGURATION}"),
        several.to_owned(),
    ]
}

/// Points every key that names a file or a metadata URL at the target's own files.
fn confine(value: &mut Value) {
    match value {
        Value::Sequence(items) => items.iter_mut().for_each(confine),
        Value::Tagged(tagged) => confine(&mut tagged.value),
        Value::Mapping(entries) => {
            for (key, value) in entries {
                match key.as_str().unwrap_or_default() {
                    "metadata" if value.as_str() == Some("all.xml") => {}
                    // Being no URL, it is refused for `mdq`, which has no other form.
                    "metadata" | "mdq" => *value = "idp.xml".into(),
                    "cert"
                    | "certificate"
                    | "certificates"
                    | "metadata_certificate"
                    | "ca_file"
                    | "logo"
                    | "stylesheet" => *value = "sp.crt".into(),
                    "key" | "secret" => *value = "sp.key".into(),
                    "state_dir" => *value = "state".into(),
                    _ => confine(value),
                }
            }
        }
        _ => {}
    }
}

libfuzzer_sys::fuzz_target!(init: prepare(seeds), |input: &[u8]| {
    if let Err(error) = Config::check_syntax(input) {
        return assert!(error.to_string().starts_with("proxy.yaml"));
    }
    let Ok(mut file) = serde_yaml::from_slice(input) else { return };
    confine(&mut file);
    match load(&serde_yaml::to_string(&file).unwrap()) {
        Ok(config) => gate(config).apps().for_each(|app| assert!(app.metadata().contains("entityID"))),
        Err(error) => assert!(error.to_string().contains("proxy.yaml")),
    }
});
