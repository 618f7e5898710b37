//! The forward-auth listener, asked directly.

use samlward_tests::{Client, Idp, Person, Proxy, Reply, Request};

use crate::gateway::{Gateway, HOST};
use crate::stage::{assert_refused, example};

struct Listener {
    gateway: Gateway,
    client: Client,
    proxy: Proxy,
}

impl Listener {
    fn start(gateway: Gateway) -> Self {
        let proxy = example(gateway, "forward_auth: {listen: '127.0.0.1:0'}");
        proxy.configure(&format!("listen: {}", proxy.address)).start();
        Self { gateway, client: proxy.client().via(proxy.listener("forward_auth")), proxy }
    }

    fn sign_in(&self, name: &str) {
        self.client.via(self.proxy.address).sign_in(&Idp::named("corp"), &Person::named(name));
    }

    fn about(&self, method: &str, target: &str) -> Request<'_> {
        match self.gateway {
            Gateway::Envoy => self.client.request(method, target),
            gateway => self.with(&family(gateway, method, target)),
        }
    }

    fn with(&self, headers: &[(&str, String)]) -> Request<'_> {
        let request = self.client.request("GET", "/");
        headers.iter().fold(request, |request, (name, value)| request.header(name, value))
    }
}

fn family(gateway: Gateway, method: &str, target: &str) -> Vec<(&'static str, String)> {
    let url = format!("https://{HOST}{target}");
    let headers: &[_] = match gateway {
        Gateway::Nginx => &[("X-Original-URL", &*url), ("X-Original-Method", method)],
        Gateway::Caddy | Gateway::Traefik => &[
            ("X-Forwarded-Method", method),
            ("X-Forwarded-Proto", "https"),
            ("X-Forwarded-Host", HOST),
            ("X-Forwarded-Uri", target),
        ],
        Gateway::Envoy => &[],
    };
    headers.iter().map(|&(name, value)| (name, value.to_owned())).collect()
}

#[test]
fn a_navigation_is_sent_to_the_login_without_a_cookie() {
    for listener in Gateway::ALL.map(Listener::start) {
        let reply = listener.about("GET", "/a?b=c").send();
        assert_eq!(reply.status, if listener.gateway == Gateway::Nginx { 401 } else { 302 });
        let login = format!("https://{HOST}/saml/sso?return_to=%2Fa%3Fb%3Dc");
        assert_eq!((reply.header("location"), reply.header("set-cookie")), (Some(&*login), None));
    }
}

#[test]
fn a_grant_is_200_with_every_identity_header() {
    for listener in Gateway::ALL.map(Listener::start) {
        let values = |reply: Reply| {
            assert_eq!((reply.status, reply.body.len()), (200, 0));
            assert_eq!(reply.header("cache-control"), Some("no-store"));
            ["user", "email", "emails", "name", "groups", "admin", "jwt"]
                .map(|it| reply.header(&format!("x-forwarded-{it}")).unwrap().to_owned())
        };
        assert_eq!(values(listener.about("GET", "/healthz").send()), [""; 7]);
        listener.sign_in("bob");
        let email = "bob@example.com";
        assert_eq!(
            values(listener.about("GET", "/page?token=1").send()),
            ["bob", email, email, "", "", "false", ""]
        );
        listener.proxy.wait_log(&[("kind", "access"), ("path", "/page"), ("username", "bob")]);
    }
}

#[test]
fn a_grant_returns_the_apps_cookies_but_to_nginx_only_on_request() {
    for listener in Gateway::ALL.map(Listener::start) {
        listener.sign_in("bob");
        listener.client.set_cookie("theme=dark");
        let expected = (listener.gateway != Gateway::Nginx).then_some("theme=dark");
        assert_eq!(listener.about("GET", "/with-cookies").send().header("cookie"), expected);
    }
}

#[test]
fn only_the_configured_family_is_read() {
    for listener in Gateway::ALL.map(Listener::start) {
        listener.sign_in("bob");
        let own = family(listener.gateway, "GET", "/admin");
        let mut others = [Gateway::Nginx, Gateway::Caddy].map(|it| family(it, "GET", "/")).concat();
        others.retain(|(name, _)| own.iter().all(|(own, _)| own != name));
        let request = listener.about("GET", "/admin");
        let request = others.iter().fold(request, |it, (name, value)| it.header(name, value));
        assert_refused(&request.send(), 403, "access_denied");
    }
}

#[test]
fn a_missing_repeated_or_garbled_header_is_400() {
    for listener in [Gateway::Nginx, Gateway::Caddy, Gateway::Traefik].map(Listener::start) {
        let whole = family(listener.gateway, "GET", "/healthz");
        for index in 0..whole.len() {
            let mut cases = [whole.clone(), whole.clone(), whole.clone()];
            cases[0].remove(index);
            cases[1].push(whole[index].clone());
            cases[2][index].1.clear();
            for headers in cases {
                assert_refused(&listener.with(&headers).send(), 400, "gateway_misconfigured");
            }
        }
        assert_eq!(listener.about("G T", "/healthz").send().status, 400);
        for target in ["", "?/healthz", "@open.test/healthz"] {
            assert_eq!(listener.about("GET", target).send().status, 400, "{target}");
        }
    }
}

#[test]
fn the_apps_own_endpoints_are_never_served() {
    for listener in Gateway::ALL.map(Listener::start) {
        listener.sign_in("bob");
        for page in ["metadata", "consume", "sso", "logout", "slo", "userinfo", "jwks"] {
            let reply = listener.about("GET", &format!("/saml/{page}")).send();
            assert_refused(&reply, 400, "gateway_misconfigured");
        }
    }
}

#[test]
fn a_look_alike_is_refused_on_a_public_path_too() {
    for listener in Gateway::ALL.map(Listener::start) {
        let reply = listener.about("GET", "/healthz").header("X_Forwarded_User", "alice").send();
        assert_refused(&reply, 403, "forged_header");
    }
}

#[test]
fn past_the_connection_limit_only_a_question_with_a_session_is_answered() {
    let mut listener = Listener::start(Gateway::Traefik);
    listener.sign_in("bob");
    let proxy = listener.proxy.configure("limits: {connections: 2, header_timeout: 5m}").restart();
    listener.client = listener.client.via(proxy.listener("forward_auth"));
    let mut crowd = [(); 3].map(|()| listener.client.raw());
    assert_eq!(crowd[2].reply().unwrap().status, 429);
    assert_refused(&listener.about("GET", "/page").without_cookies().send(), 429, "busy");
    assert_eq!(listener.about("GET", "/page").send().header("x-forwarded-user"), Some("bob"));
}
