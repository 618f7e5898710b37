//! Times the decision and the validation of a response, with no network in between.
//!
//! `micro FOLDER SECONDS` prints a line of `NAME<tab>MICROSECONDS` for each. `benches/run --only micro`
//! fills the folder with keys and signed responses, and runs this.

use std::error::Error;
use std::fs;
use std::hint::black_box;
use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use http::header::{ACCEPT, COOKIE, HOST, SET_COOKIE};
use http::{HeaderMap, HeaderValue, Method};
use jiff::{SignedDuration, Timestamp};
use samlward_gate::{
    Action, AppIdp, AppSettings, Gate, GateSettings, Idp, Mode, Pool, PublicUrl, Request, Secret,
    Services, SessionSettings, Sessions, Unobserved, default_headers,
};
use samlward_identity::{Allow, Area, Conditions, Mapping, Rule, Rules};
use samlward_saml::{
    Binding, Certificate, Endpoint, IdentityProvider, KeyPair, Limits, Policy, PostedMessage,
    PrivateKey, Response, ServiceProvider,
};
use samlward_store::{Location, Store};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const AUTHORITY: &str = "app.example.com";
const PUBLIC_URL: &str = "https://app.example.com";

type Outcome<T> = Result<T, Box<dyn Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [folder, seconds] = arguments.as_slice() else {
        return Err("usage: micro FOLDER SECONDS".into());
    };
    let (folder, period) = (Path::new(folder), Duration::try_from_secs_f64(seconds.parse()?)?);
    let (sp, idp) = parties(folder)?;
    let signed = fs::read(folder.join("signed.form"))?;
    let encrypted = fs::read(folder.join("encrypted.form"))?;

    for (name, rules) in [("decision, no rules", None), ("decision, 20 rules", Some(rules(20)?))] {
        let gate = gate(app(&sp, &idp, rules)?).await?;
        let headers = sign_in(&gate, &signed).await?;
        let request = request(&Method::GET, "/app/page?id=1", &headers);
        time(name, period, async || match gate.decide(black_box(&request)).await.action {
            Action::Forward(grant) if grant.username().is_some() => Ok(()),
            _ => Err("a signed-in request was not granted".into()),
        })
        .await?;
    }

    let (limits, now) = (Limits::default(), Timestamp::now());
    for (name, form) in [("validation, signed", signed), ("validation, encrypted too", encrypted)] {
        time(name, period, async || {
            let valid = PostedMessage::parse(black_box(&form), &limits)
                .and_then(|posted| Response::from_post(&posted, &limits))
                .and_then(|response| response.validate(&sp, &idp, now));
            valid.map(drop).map_err(|refusal| refusal.message.into())
        })
        .await?;
    }
    Ok(())
}

/// Doubles the batch until one lasts half the period, so the earlier ones are the warm-up.
async fn time(name: &str, period: Duration, work: impl AsyncFn() -> Outcome<()>) -> Outcome<()> {
    let mut batch = 1_u32;
    loop {
        let start = Instant::now();
        for _ in 0..batch {
            work().await?;
        }
        let took = start.elapsed();
        if took >= period / 2 {
            println!("{name}\t{}", took.as_secs_f64() * 1e6 / f64::from(batch));
            return Ok(());
        }
        batch *= 2;
    }
}

fn parties(folder: &Path) -> Outcome<(ServiceProvider, IdentityProvider)> {
    let certificates =
        |name| -> Outcome<_> { Ok(Certificate::parse_all(&fs::read(folder.join(name))?)?) };
    let key = PrivateKey::parse(&fs::read(folder.join("sp.key"))?)?;
    let sp = ServiceProvider {
        entity_id: PUBLIC_URL.to_owned(),
        acs_url: format!("{PUBLIC_URL}/saml/consume"),
        slo_url: format!("{PUBLIC_URL}/saml/slo"),
        keys: vec![KeyPair::new(certificates("sp.crt")?.swap_remove(0), key)?],
    };
    let url = "https://idp.example.com/sso".to_owned();
    let idp = IdentityProvider {
        entity_id: "https://idp.example.com".to_owned(),
        sso: Endpoint { binding: Binding::Redirect, url, response_url: None },
        slo: None,
        certificates: certificates("idp.crt")?,
        policy: Policy::default(),
    };
    Ok((sp, idp))
}

/// Only the last one matches, so all are tried.
fn rules(count: usize) -> Outcome<Rules> {
    let rule = |path: &str, group: &str| -> Outcome<Rule> {
        let conditions = Conditions { groups: vec![group.to_owned()], ..Conditions::default() };
        Ok(Rule { area: Area::new(path)?, methods: Vec::new(), allow: Allow::People(conditions) })
    };
    let others = (1..count).map(|n| rule(&format!("/app/area{n}"), &format!("team{n}")));
    Ok(Rules(others.chain([rule("/app", "staff")]).collect::<Outcome<_>>()?))
}

fn app(sp: &ServiceProvider, idp: &IdentityProvider, rules: Option<Rules>) -> Outcome<AppSettings> {
    let idp = Idp {
        name: "idp".to_owned(),
        display_name: "idp".to_owned(),
        domains: Vec::new(),
        allow_idp_initiated: true,
        outbound_logout: false,
        provider: Arc::new(ArcSwap::from_pointee(idp.clone())),
        source: None,
    };
    Ok(AppSettings {
        name: "app".to_owned(),
        url: PublicUrl::parse(PUBLIC_URL)?,
        sp: sp.clone(),
        idps: vec![AppIdp { idp: Arc::new(idp), mapping: Mapping::default() }],
        sso_alias: true,
        create_accounts: true,
        session: SessionSettings::default(),
        headers: default_headers(),
        rules,
        jwt: None,
        allow_preflight: false,
        keep_fragment: false,
        strip_prefix: false,
        support_contact: None,
    })
}

async fn gate(app: AppSettings) -> Outcome<Gate> {
    let hour = SignedDuration::from_hours(1);
    // A memory store refuses a response that was signed before it was opened.
    let store = Store::open(&Location::Memory, Timestamp::now() - hour).await?;
    let observer = Arc::new(Unobserved);
    let sessions = Arc::new(Sessions::new(store, observer.clone()));
    sessions.sync(Timestamp::now()).await?;
    let pool = Pool::new(tokio::runtime::Handle::current(), 1);
    let settings = GateSettings {
        apps: vec![app],
        secret: Secret::new(&rand::random::<[u8; 32]>()).ok_or("the secret is too short")?,
        limits: Limits::default(),
        sessions_per_account: 1,
        store_grace: hour,
    };
    Ok(Gate::new(settings, Services { sessions, pool, observer })?)
}

/// Returns the headers that the browser sends from then on.
async fn sign_in(gate: &Gate, form: &[u8]) -> Outcome<HeaderMap> {
    let mut headers = HeaderMap::new();
    headers.insert(HOST, HeaderValue::from_static(AUTHORITY));
    headers.insert(ACCEPT, HeaderValue::from_static("text/html"));
    let post = request(&Method::POST, "/saml/consume", &headers);
    let Action::ReadBody(wanted) = gate.decide(&post).await.action else {
        return Err("the response was not read".into());
    };
    let reply = gate.resume(wanted, &post, Ok(form.to_vec().into())).await;
    let set_cookie = reply.headers().get(SET_COOKIE).ok_or("the login was refused")?.to_str()?;
    headers.insert(COOKIE, set_cookie.split(';').next().unwrap_or_default().parse()?);
    Ok(headers)
}

fn request<'a>(method: &'a Method, target: &'a str, headers: &'a HeaderMap) -> Request<'a> {
    Request {
        mode: Mode::Proxy,
        method,
        host: AUTHORITY,
        target: target.as_bytes(),
        headers,
        client: Ipv4Addr::LOCALHOST.into(),
        id: "micro",
        now: Timestamp::now(),
    }
}
