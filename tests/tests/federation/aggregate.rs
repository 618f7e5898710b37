//! An aggregate that changes, or goes wrong.

use jiff::SignedDuration;
use samlward_fixtures::{Logout, Signature, aggregate, keys, xml};
use samlward_tests::{Idp, Site, wait_until};

use super::stage::*;

fn signs_in(site: &Site, idp: &Idp) -> bool {
    let client = site.client();
    client.get(&link_to(idp)).status == 302
        && try_sign_in(&client, idp, &person(&format!("eve@{}.example", idp.name))).grants_session()
}

#[test]
fn a_member_that_leaves_loses_its_sessions_tokens_and_sockets_for_good() {
    let (site, publisher) = with_url("apps: {wiki: {tokens: true}}");
    let [stays, leaves] = [north(), south()]
        .map(|idp| sign_in(&site, &idp, &person(&format!("bob@{}.example", idp.name))));
    let (token, mut socket) = (leaves.make_token(""), leaves.websocket("/socket").unwrap());
    let token_works = || site.client().with_token(&token, "GET", "/").status == 200;
    assert!(is_in(&leaves) && token_works());

    publisher.publish(signed(&[member(&north())]));
    wait_until("the member's sessions end", || !is_in(&leaves) && !token_works());
    assert!(socket.read().is_err());
    assert!(is_in(&stays) && !signs_in(&site, &south()));
    site.proxy.wait_logs(2, &[("event", "member_left"), ("username", "bob@south.example")]);

    publisher.publish(signed(&both()));
    assert!(signs_in(&site, &south()) && !is_in(&leaves) && !token_works());
}

#[test]
fn a_member_that_loses_a_scope_loses_the_sessions_in_it() {
    let (site, publisher) = with_url("");
    let bob = sign_in(&site, &south(), &person("bob@south.example"));
    publisher.publish(signed(&[described(&south(), &[scope("other.example", false)])]));
    wait_until("the session ends", || !is_in(&bob));
}

#[test]
fn a_token_ends_with_the_scope_of_its_id_though_it_has_lost_that_attribute() {
    let (site, publisher) = with_url("apps: {wiki: {tokens: true}}");
    let token = sign_in(&site, &south(), &person("bob@south.example")).make_token("");
    let again = sign_in(&site, &south(), &person("Bob@south.example"));
    let token_works = || site.client().with_token(&token, "GET", "/").status == 200;
    assert!(token_works());
    publisher.publish(signed(&[described(&south(), &[scope("other.example", false)])]));
    wait_until("the session and the token end", || !is_in(&again) && !token_works());
}

#[test]
fn a_reload_that_leaves_a_member_out_shuts_it_out_without_the_metadata_host() {
    let (site, publisher) = with_url("");
    let [stays, leaves] = [north(), south()]
        .map(|idp| sign_in(&site, &idp, &person(&format!("bob@{}.example", idp.name))));
    publisher.server.stop();
    reloaded(&site, || {
        site.proxy.configure(&format!(
            "idps: {{research: {{federation: {{except: '{}'}}}}}}",
            south().entity_id
        ))
    });
    assert_eq!([&stays, &leaves].map(is_in), [true, false]);
    wait_until("its session is removed", || {
        !site.proxy.logs_with(&[("event", "member_left")]).is_empty()
    });
    reloaded(&site, || site.proxy.configure("idps: {research: {federation: true}}"));
    assert_eq!([&stays, &leaves].map(is_in), [true, false]);
}

#[test]
fn a_member_that_is_left_out_cannot_come_in_by_another_federation() {
    let site = prepare("metadata: all.xml", "apps: {wiki: {idps: [research, wider]}}");
    site.proxy.write("all.xml", signed(&both()));
    let (except, only) =
        ["except", "only"].map(|it| format!("{{{it}: '{}'}}", south().entity_id)).into();
    for (research, wider, is_safe) in [
        (&*except, "true", false),
        ("true", &except, false),
        (&except, &except, true),
        (&except, &only, true),
    ] {
        site.proxy.configure("idps: {research: {federation: null}, wider: null}").configure(&format!(
            "idps: {{research: {{federation: {research}}},
                wider: {{federation: {wider}, metadata: all.xml, metadata_certificate: federation.pem}}}}"
        ));
        let check = site.proxy.cli(&["check"]);
        assert_eq!(check.code == Some(0), is_safe, "{research} and {wider}: {check:?}");
        assert_eq!(check.stderr.contains("could let it in"), !is_safe, "{check:?}");
    }
}

#[test]
fn a_category_counts_only_where_a_federation_vets_it() {
    let in_role = format!("{}</md:Extensions>", in_category("urn:research"));
    let entities = [xml::replace(&member(&north()), "</md:Extensions>", &in_role)];
    let site = with_file(&entities, "idps: {research: {federation: {categories: 'urn:research'}}}");
    assert!(!signs_in(&site, &north()), "it names its own category");
}

#[test]
fn only_except_and_categories_narrow_the_members() {
    let entities = [
        described(&north(), &[scope("north.example", false), in_category("urn:research")]),
        member(&south()),
    ];
    let (north_id, south_id) = (north().entity_id, south().entity_id);
    for (selection, expected) in [
        ("{only: [], except: [], categories: []}".to_owned(), [true, true]),
        (format!("{{only: ['{south_id}']}}"), [false, true]),
        (format!("{{only: ['{north_id}', '{south_id}'], except: ['{south_id}']}}"), [true, false]),
        ("{categories: ['urn:other', 'urn:research']}".to_owned(), [true, false]),
    ] {
        let site =
            with_file(&entities, &format!("idps: {{research: {{federation: {selection}}}}}"));
        assert_eq!([north(), south()].map(|idp| signs_in(&site, &idp)), expected, "{selection}");
    }
}

#[test]
fn a_bad_or_older_aggregate_leaves_the_last_good_one_also_after_a_restart() {
    let (site, publisher) = with_url("");
    let bob = sign_in(&site, &south(), &person("bob@south.example"));
    let (intruder, good) = (Idp::named("corp"), signed(&[member(&north())]));
    let other = [member(&intruder)];
    for (document, words) in [
        (aggregate(other.clone()), "no signature"),
        (
            Signature::by(keys::stranger())
                .sign(&aggregate(other.clone()), "md:EntitiesDescriptor"),
            "does not verify",
        ),
        (
            good.replace(
                "</md:EntitiesDescriptor>",
                &format!("{}</md:EntitiesDescriptor>", other[0]),
            ),
            "changed after it was signed",
        ),
        (good[..good.len() / 2].to_owned(), "truncated"),
        (signed_for(&other, SignedDuration::from_hours(-1)), "validUntil passed"),
        (signed_for(&other, SignedDuration::from_hours(1)), "older than the last one"),
    ] {
        publisher.publish(document);
        assert!(is_in(&bob) && signs_in(&site, &south()) && !signs_in(&site, &intruder), "{words}");
        assert!(site.proxy.process().lines().iter().any(|it| it.contains(words)), "{words}");
    }
    site.proxy.restart();
    assert!(is_in(&bob) && signs_in(&site, &south()) && !signs_in(&site, &intruder));
    publisher.server.stop();
    site.proxy.restart();
    assert!(is_in(&bob) && signs_in(&site, &south()));
}

#[test]
fn an_aggregate_that_has_expired_signs_nobody_in_and_says_so() {
    let site = prepare("metadata: all.xml", "");
    site.proxy.write("all.xml", signed_for(&both(), SignedDuration::from_secs(8))).start();
    let (bob, late) = (sign_in(&site, &south(), &person("bob@south.example")), site.client());
    let begun = late.begin(&link_to(&south()));
    wait_until("it expires", || site.client().get(&link_to(&south())).status != 302);
    assert_refused(&site.client().get(&link_to(&south())), 503, "metadata_unavailable");
    assert_refused(
        &late.submit(&south().respond(&begun, &person("eve@south.example"))),
        403,
        "signature_invalid",
    );
    assert!(is_in(&bob));
}

#[test]
fn a_malformed_member_is_skipped_and_named() {
    let broken = |name: &str, edit: &dyn Fn(String) -> String| {
        edit(
            member(&north())
                .replace("north.idp", &format!("{name}.idp"))
                .replace(" ID=\"_", &format!(" ID=\"{name}")),
        )
    };
    let entities = [
        broken("key", &|it| xml::replace(&it, xml::content(&it, "ds:X509Certificate"), "AAAA")),
        broken("keyless", &|it| xml::without(&it, "md:KeyDescriptor")),
        broken("script", &|it| it.replace("https://script.idp.test/sso", "javascript:alert(1)")),
        broken("time", &|it| {
            xml::with_attribute(&it, "md:EntityDescriptor", "validUntil", Some("soon"))
        }),
        broken("past", &|it| {
            xml::with_attribute(
                &it,
                "md:EntityDescriptor",
                "validUntil",
                Some("2001-01-01T00:00:00Z"),
            )
        }),
        broken("twice", &|it| it),
        broken("twice", &|it| it.replace("/sso", "/other")),
        member(&south()),
    ];
    let site = with_file(&entities, "");
    assert!(signs_in(&site, &south()));
    let report = site.proxy.cli(&["check", "--json"]).json();
    assert_eq!(report["federations"]["research"]["members"], 1);
    for name in ["key", "keyless", "script", "time", "past", "twice"] {
        assert!(
            report["warnings"].to_string().contains(&format!("//{name}.idp.test/metadata")),
            "{name}: {report}"
        );
    }
}

#[test]
fn a_members_new_key_is_fetched_when_it_is_first_seen() {
    let (site, publisher) = with_url("idps: {research: {metadata_refresh: 1h}}");
    let rolled = Idp { key: keys::next_idp().clone(), ..south() };
    publisher.put("/all.xml", Some(signed(&[member(&rolled)])));
    assert!(signs_in(&site, &rolled) && !signs_in(&site, &south()));
    assert_eq!(publisher.asked().len(), 2);
}

#[test]
fn a_member_signs_out_only_its_own_people() {
    let site = with_file(&both(), "idps: {research: {outbound_logout: true}}");
    let bob = samlward_tests::Person::named("bob");
    let [at_north, at_south] = [north(), south()].map(|idp| sign_in(&site, &idp, &bob));
    let request = Logout::request(&north().entity_id, "https://wiki.test/saml/slo", &bob.name_id)
        .signature(Signature::by(&north().key));
    assert!(
        site.client()
            .get(&format!("/saml/slo?{}", request.query(None)))
            .redirect()
            .unwrap()
            .starts_with(&north().slo_url)
    );
    assert_eq!([&at_north, &at_south].map(is_in), [false, true]);
    assert!(at_south.sign_out().redirect().unwrap().starts_with(&south().slo_url));
}
