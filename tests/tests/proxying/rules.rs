//! Conditions, methods and preflights.

use samlward_tests::{Backend, Client, Idp, Person, Reply, Site};

use crate::checks::*;

const BY_METHOD: &str = "rules: [
    {path: /reports, methods: [DELETE, put], allow: {admin: true}},
    {path: /reports, methods: [GET], allow: public},
    {path: /secret, methods: [GET], allow: nobody},
    {path: /, allow: signed_in}]";

fn status(client: &Client, method: &str, target: &str, lines: &str) -> u16 {
    client.raw().send(head(client, method, target, lines)).head().unwrap().status
}

/// Which of the paths this client may open.
fn open_to<'a>(client: &Client, paths: &[&'a str]) -> Vec<&'a str> {
    let is_open = |path: &&str| {
        let reply = client.get(path);
        if reply.status != 200 {
            assert_refused(&reply, 403, "access_denied");
        }
        reply.status == 200
    };
    paths.iter().copied().filter(is_open).collect()
}

#[test]
fn each_condition_admits_its_own_people_and_no_others() {
    let site = site_with(
        "rules: [
        {path: /admin, allow: {admin: true}},
        {path: /groups, allow: {groups: [finance, legal]}},
        {path: /domains, allow: {email_domains: [partner.test]}},
        {path: /usernames, allow: {usernames: [Bob]}},
        {path: /attributes, allow: {attributes: {department: [sales], floor: '3'}}},
        {path: /either, allow: {groups: [legal], usernames: [bob]}},
        {path: /nobody, allow: nobody}]",
    );
    let paths =
        ["/admin", "/groups", "/domains", "/usernames", "/attributes", "/either", "/nobody"];
    let near_misses = Person::named("bobby")
        .with("administrator", &["yes"])
        .with("groups", &["Finance", "finance-eu", "legal,finance"])
        .with("emails", &["a@sub.partner.test", "a@xpartner.test", "partner.test@other.test"])
        .with("department", &["Sales", "3"]);
    for (person, expected) in [
        (alice(), &[][..]),
        (near_misses, &[]),
        (Person::named("ann").with("administrator", &["true"]), &["/admin"]),
        (Person::named("bob"), &["/usernames", "/either"]),
        (Person::named("cy").with("groups", &["staff", "legal"]), &["/groups", "/either"]),
        (Person::named("di").with("emails", &["d@a.test", "d@PARTNER.test"]), &["/domains"]),
        (Person::named("ed").with("Department", &["it", "sales"]), &["/attributes"]),
        (Person::named("flo").with("floor", &["3"]), &["/attributes"]),
    ] {
        assert_eq!(open_to(&site.sign_in(&person), &paths), expected, "{person:?}");
    }
}

#[test]
fn a_rules_idp_limits_its_conditions_to_that_idps_people() {
    let partner = Idp::named("partner");
    let site = Site::prepare(
        Backend::start(),
        "idps: {corp: {admin: manual}, partner: {metadata: partner.xml, admin: manual}}
apps: {wiki: {idps: [corp, partner], rules: [
    {path: /ledger, allow: {idp: corp, groups: [finance]}}, {path: /guests, allow: {idp: partner}}]}}",
    );
    site.proxy.write("partner.xml", partner.metadata()).start();
    let guest = site.client();
    guest.sign_in(&partner, &Person::named("bob").with("groups", &["finance"]));
    let employee = site.sign_in(&alice().with("groups", &["finance"]));
    assert_eq!(open_to(&guest, &["/ledger", "/guests"]), ["/guests"]);
    assert_eq!(open_to(&employee, &["/ledger", "/guests"]), ["/ledger"]);
}

#[test]
fn an_email_with_two_at_signs_is_in_no_domain() {
    let site = site_with("rules: [{path: /, allow: {email_domains: [example.com]}}]");
    for email in ["a@other.test@example.com", "a@example.com@other.test", "a@@example.com"] {
        let client = site.sign_in(&alice().with("emails", &[email]));
        assert_refused(&client.get("/"), 403, "access_denied");
    }
    assert_is(&site.sign_in(&alice()), "/", "alice");
}

#[test]
fn the_first_match_decides_in_whole_segments_and_no_match_denies() {
    let site = site_with(
        "rules: [{path: /a/open, allow: signed_in}, {path: /a, allow: nobody}, \
         {path: /a/late, allow: public}, {path: /b/, allow: signed_in}]",
    );
    let paths = ["/", "/a", "/a/open", "/a/open/x", "/a/opener", "/a/late", "/b", "/b/", "/bb"];
    assert_eq!(open_to(&site.sign_in(&alice()), &paths), ["/a/open", "/a/open/x", "/b", "/b/"]);
    assert_eq!(site.backend.seen().len(), 4);
}

#[test]
fn a_stranger_is_sent_to_sign_in_only_where_that_could_help() {
    let site =
        site_with("rules: [{path: /open, allow: public}, {path: /in, allow: {admin: true}}]");
    let client = site.client();
    assert_eq!(client.get("/open").echo().header("x-forwarded-user"), None);
    assert_eq!(client.get("/in").status, 302);
    assert_refused(&client.get("/elsewhere"), 403, "access_denied");
    assert_eq!(client.get("/saml/metadata").status, 200);
}

#[test]
fn a_denial_is_logged_with_the_person_and_the_path() {
    let site = site_with("rules: [{path: /, allow: {admin: true}}]");
    let reply = site.sign_in(&alice()).get("/page?token=secret");
    let line =
        site.proxy.wait_log(&[("event", "refused"), ("request_id", &reply.reference().unwrap())]);
    assert_eq!((&line["username"], &line["received"]), (&"alice".into(), &"GET /page".into()));
}

#[test]
fn rules_never_match_the_query() {
    let site = site_with(
        "rules: [{path: /open, allow: public}, {path: /shut, allow: nobody}, \
         {path: /, allow: signed_in}]",
    );
    let client = site.client();
    for target in ["/x?/open", "/x?a=/../open", "/?/open", "/x#/../open", "/x%3F/../open"] {
        assert_eq!(status(&client, "GET", target, ""), 302, "{target}");
    }
    assert_eq!(status(&client, "GET", "/shut?/../open", ""), 403);
    assert!(site.backend.seen().is_empty());
    assert_eq!(client.get("/open?next=/../shut").echo().target, "/open?next=/../shut");
}

#[test]
fn methods_narrow_a_rule_and_get_includes_head() {
    let site = site_with(BY_METHOD);
    let (stranger, member) = (site.client(), site.sign_in(&alice()));
    let admin = site.sign_in(&Person::named("ann").with("administrator", &["true"]));
    for (method, target, expected) in [
        ("GET", "/reports", [200, 200, 200]),
        ("HEAD", "/reports", [200, 200, 200]),
        ("POST", "/reports", [401, 200, 200]),
        ("PUT", "/reports", [401, 403, 200]),
        ("DELETE", "/reports/1", [401, 403, 200]),
        ("delete", "/reports/1", [401, 403, 200]),
        ("HEAD", "/secret", [403, 403, 403]),
    ] {
        let statuses = [&stranger, &member, &admin].map(|it| status(it, method, target, ""));
        assert_eq!(statuses, expected, "{method} {target}");
    }
}

#[test]
fn a_method_override_must_pass_the_rules_too() {
    let site = site_with(BY_METHOD);
    let client = site.sign_in(&alice());
    for lines in [
        "X-HTTP-Method-Override: DELETE\r\n",
        "x-http-method-override: delete\r\n",
        "X_HTTP_Method_Override: DELETE\r\n",
        "X-HTTP-Method: DELETE\r\n",
        "X-Method-Override: PUT\r\n",
        "X-HTTP-Method-Override: POST, DELETE\r\n",
        "X-HTTP-Method-Override: POST\r\nX-HTTP-Method-Override: DELETE\r\n",
    ] {
        for method in ["POST", "GET"] {
            assert_eq!(status(&client, method, "/reports", lines), 403, "{method} {lines}");
        }
    }
    for query in
        ["_method=DELETE", "a=1&%5Fmethod=%64elete", "_method=POST&_method=PUT", "+.method=PUT"]
    {
        assert_eq!(status(&client, "POST", &format!("/reports?{query}"), ""), 403, "{query}");
    }
    let harmless = "X-HTTP-Method-Override: GET\r\n";
    assert_eq!(status(&client, "DELETE", "/reports", harmless), 403);
    assert!(site.backend.seen().is_empty());
    let seen = send(&client, head(&client, "POST", "/reports", harmless)).echo();
    assert_eq!(seen.header("x-http-method-override"), Some("GET"));
}

fn preflight(client: &Client, target: &str, lines: &str) -> Reply {
    let asks = "Origin: https://other.test\r\nAccess-Control-Request-Method: PUT\r\n";
    send(client, head(client, "OPTIONS", target, &format!("{asks}{lines}")))
}

#[test]
fn a_preflight_needs_a_session_by_default() {
    let site = Site::start("");
    assert_refused(&preflight(&site.client(), "/api", ""), 401, "login_required");
}

#[test]
fn allow_preflight_passes_a_preflight_with_no_identity() {
    let site = site_with("allow_preflight: true, jwt: true");
    for client in [site.client(), site.sign_in(&alice())] {
        let seen = preflight(&client, "/api", "X-Forwarded-User: forged\r\n").echo();
        assert_eq!(seen.header("access-control-request-method"), Some("PUT"));
        for name in ["x-forwarded-user", "x-forwarded-admin", "x-forwarded-jwt", "cookie"] {
            assert_eq!(seen.header(name), None, "{name}");
        }
    }
}

#[test]
fn allow_preflight_opens_nothing_else() {
    let site = site_with(
        "allow_preflight: true, rules: [{path: /shut, allow: nobody}, {path: /, allow: signed_in}]",
    );
    let client = site.client();
    let (origin, asks) = ("Origin: https://a.test\r\n", "Access-Control-Request-Method: PUT\r\n");
    assert_eq!(status(&client, "OPTIONS", "/api", origin), 401);
    assert_eq!(status(&client, "OPTIONS", "/api", asks), 401);
    assert_eq!(status(&client, "PUT", "/api", &format!("{origin}{asks}")), 401);
    assert_eq!(preflight(&client, "/api", "X-HTTP-Method-Override: GET\r\n").status, 401);
    assert_eq!(preflight(&client, "/api?_method=GET", "").status, 401);
    assert_eq!(preflight(&client, "/shut", "").status, 403);
    assert!(site.backend.seen().is_empty());
}

#[test]
fn a_preflight_reaches_the_backend_only_as_one() {
    let site = site_with("allow_preflight: true");
    for name in ["Origin", "Access-Control-Request-Method"] {
        let reply = preflight(&site.client(), "/api", &format!("Connection: {name}\r\n"));
        assert_refused(&reply, 400, "bad_request");
    }
    assert!(site.backend.seen().is_empty());
}

#[test]
fn a_preflight_cannot_open_a_websocket_or_carry_a_body() {
    let site = site_with("allow_preflight: true");
    let client = site.client();
    for lines in [
        "Connection: Upgrade\r\nUpgrade: websocket\r\n",
        "Sec-WebSocket-Key: as a gateway shows it\r\n",
        "Content-Length: 14\r\n\r\n_method=DELETE",
        "Transfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n",
    ] {
        assert_eq!(preflight(&client, "/api", lines).status, 401, "{lines}");
    }
    assert!(site.backend.seen().is_empty());
    assert_eq!(preflight(&client, "/api", "Content-Length: 0\r\n").echo().method, "OPTIONS");
}
