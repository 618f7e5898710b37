//! Members do not trust each other.

use samlward_fixtures::{Cipher, Encryption, Signature, Signed, keys, xml};
use samlward_tests::{Idp, Person, Site};

use super::stage::*;

fn start() -> Site {
    with_file(&both(), "")
}

#[test]
fn each_member_signs_in_its_own_people_under_their_whole_scoped_name() {
    let site = with_file(
        &both(),
        "apps: {wiki: {headers: {X-User: username, X-From: idp_entity_id, X-Admin: admin}}}",
    );
    for idp in [north(), south()] {
        let eppn = format!("Bob@{}.example", idp.name);
        let bob = sign_in(
            &site,
            &idp,
            &person(&eppn).with("username", &["root"]).with("administrator", &["true"]),
        );
        assert_eq!(
            ["x-user", "x-from", "x-admin"].map(|it| header(&bob, it)),
            [eppn.to_lowercase(), idp.entity_id, "false".to_owned()]
        );
    }
}

#[test]
fn a_members_key_signs_for_no_other_member() {
    let (site, bob) = (start(), person("bob@south.example"));
    let forger = Idp { key: north().key, ..south() };
    assert_refused(&try_sign_in(&site.client(), &forger, &bob), 403, "signature_invalid");

    let client = site.client();
    let meant_for_south = client.begin(&link_to(&south()));
    assert_refused(
        &client.submit(&north().respond(&meant_for_south, &person("bob@north.example"))),
        403,
        "issuer_mismatch",
    );
    assert_refused(
        &client.submit(&Idp::named("corp").respond(&client.begin(&link_to(&south())), &bob)),
        403,
        "issuer_mismatch",
    );
    assert_refused(&client.get(&link_to(&Idp::named("corp"))), 400, "unknown_idp");
}

#[test]
fn a_member_cannot_name_another_members_person() {
    let site = start();
    let ids = [
        "bob@south.example",
        "bob@south.example@north.example",
        "bob",
        "@north.example",
        "bob@x.north.example",
        "bob@north.example.org",
    ];
    for id in ids {
        for attribute in [EPPN, SUBJECT_ID, "eppn", "PAIRWISE-ID"] {
            let bob = Person::named("bob").with(attribute, &[id]);
            assert_refused(&try_sign_in(&site.client(), &north(), &bob), 403, "scope_mismatch");
        }
    }
}

#[test]
fn a_persistent_name_id_is_a_person_of_one_member_only() {
    let site = start();
    let scoped =
        header(&sign_in(&site, &south(), &person("bob@south.example")), "x-forwarded-user");
    let bob = Person { name_id: scoped.clone(), ..Person::named("bob") };
    let names = [north(), south(), north()]
        .map(|idp| header(&sign_in(&site, &idp, &bob), "x-forwarded-user"));
    assert!(
        names[0] != names[1]
            && names[0] == names[2]
            && names.iter().all(|it| it.starts_with("user-")),
        "{names:?}"
    );

    let by_email = Person {
        name_id_format: "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress".to_owned(),
        ..bob.with("uid", &["bob"])
    };
    assert_refused(&try_sign_in(&site.client(), &north(), &by_email), 403, "no_stable_id");
}

#[test]
fn an_existing_link_by_any_id_wins_and_so_does_its_suspension() {
    let site = start();
    let old = person("bob@north.example");
    let new = old.clone().with(SUBJECT_ID, &["x7@north.example"]);
    sign_in(&site, &north(), &old);
    assert_eq!(header(&sign_in(&site, &north(), &new), "x-forwarded-user"), "bob@north.example");

    let only_new = new.clone().without(EPPN);
    assert_eq!(
        header(&sign_in(&site, &north(), &only_new), "x-forwarded-user"),
        "x7@north.example"
    );
    site.proxy.cli(&["accounts", "suspend", "bob@north.example"]).ok();
    assert_refused(&try_sign_in(&site.client(), &north(), &new), 403, "account_suspended");
    site.proxy.cli(&["accounts", "delete", "bob@north.example"]).ok();
    assert_refused(&try_sign_in(&site.client(), &north(), &new), 403, "account_suspended");
}

#[test]
fn a_member_vouches_only_for_emails_in_its_scopes() {
    let rule = format!("{{path: /, allow: {{entity_ids: ['{}']}}}}", north().entity_id);
    let site = with_file(
        &both(),
        &format!(
            "apps: {{wiki: {{rules: [{rule}], headers: {{X-Emails: emails, X-Raw: 'attribute:mail'}}}}}}"
        ),
    );
    let bob = person("bob@north.example").with(
        "mail",
        &["dean@south.example", "bob@North.example", "a@south.example@north.example"],
    );
    let bob = sign_in(&site, &north(), &bob);
    assert_eq!(["x-emails", "x-raw"].map(|it| header(&bob, it)), ["bob@North.example"; 2]);
}

#[test]
fn a_pattern_reaches_neither_another_members_domain_nor_everyones() {
    for (pattern, id, is_taken) in [
        (r"^.+\.north\.example$", "a@law.north.example", true),
        (r"[a-z]+\.north\.example", "a@law.north.example.org", false),
        (r"north\.example|law", "a@law.south.example", false),
        (r"x)|(.*", "a@law.north.example", false),
        (r"s.*\.example", "a@south.example", false),
        (r"law\..*", "a@law.south.example", false),
        (r".*", "a@elsewhere.example", false),
        (r"[a-z.]+\.example", "a@elsewhere.example", false),
        (r"south\.example", "a@south.example", false),
        (r".*\.south\.example", "a@law.south.example", false),
        (r"south\.example\.", "a@south.example.", false),
        (r"^(.+\.)?north\.example$", "a@north.example", true),
        (r"(a*)*(a{999}){999}", "a@aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa.b", false),
    ] {
        let site = with_file(&[described(&north(), &[scope(pattern, true)]), member(&south())], "");
        let reply = try_sign_in(&site.client(), &north(), &person(id));
        assert_eq!(
            reply.reason().as_deref(),
            (!is_taken).then_some("scope_mismatch"),
            "{pattern} {id}"
        );
    }
}

#[test]
fn a_member_without_a_scope_has_none() {
    let site = with_file(&[north().metadata()], "");
    assert_refused(
        &try_sign_in(&site.client(), &north(), &person("bob@north.example")),
        403,
        "scope_mismatch",
    );
    assert_eq!(header(&sign_in(&site, &north(), &Person::named("bob")), "x-forwarded-emails"), "");
}

#[test]
fn an_idp_with_an_entry_of_its_own_is_never_checked_with_the_federations_keys() {
    let impostor = Idp { key: north().key, ..Idp::named("corp") };
    let site = with_file(
        &[member(&impostor), member(&south())],
        "idps: {corp: {metadata: corp.xml, admin: manual, domains: example.com}}\napps: {wiki: {idps: [research, corp]}}",
    );
    assert_refused(
        &try_sign_in(&site.client(), &impostor, &Person::named("alice")),
        403,
        "signature_invalid",
    );
    assert_eq!(header(&site.sign_in(&Person::named("alice")), "x-forwarded-user"), "alice");
    assert!(is_in(&sign_in(&site, &south(), &person("bob@south.example"))));
}

#[test]
fn what_a_member_was_given_ends_when_it_gets_an_entry_of_its_own() {
    let site = with_file(&both(), "apps: {wiki: {tokens: true}}");
    let [stays, moves] = [north(), south()]
        .map(|idp| sign_in(&site, &idp, &person(&format!("bob@{}.example", idp.name))));
    let token = moves.make_token("");
    site.proxy.write("south.xml", south().metadata());
    let own = "idps: {south: {metadata: south.xml, admin: manual, domains: south.example}}
apps: {wiki: {idps: [research, south]}}";
    reloaded(&site, || site.proxy.configure(own));
    assert!(!is_in(&moves), "the session escapes the entry");
    assert_eq!(site.client().with_token(&token, "GET", "/").status, 401);
    assert!(is_in(&stays));
    site.proxy.wait_logs(2, &[("event", "member_left"), ("username", "bob@south.example")]);
}

#[test]
fn a_member_learns_nothing_from_how_another_members_ciphertext_fails() {
    let cbc = Encryption::to(keys::sp()).cipher(Cipher::AesCbc(128));
    let (site, bob) = (start(), person("bob@north.example"));
    let client = site.client();
    let request = client.begin(&link_to(&south()));
    let captured = north().fixture(&request, &bob).encrypted(cbc.clone()).xml();
    let wrapped = Signature::by(&south().key)
        .sign(&xml::replace(&captured, &north().entity_id, &south().entity_id), "samlp:Response");
    assert_refused(&client.submit(&request.answer(&wrapped)), 403, "decryption_failed");

    let own = || {
        let request = client.begin(&link_to(&north()));
        client.submit(&request.answer(
            &north().fixture(&request, &bob).signed(Signed::Both).encrypted(cbc.clone()).xml(),
        ))
    };
    assert!(own().grants_session());
    reloaded(&site, || {
        site.proxy.configure("idps: {research: {require_authenticated_encryption: true}}")
    });
    assert_refused(&own(), 403, "decryption_failed");
}

#[test]
fn a_second_federation_does_not_stand_in_while_the_first_cannot_tell() {
    let first = "{federation: true, mdq: 'http://127.0.0.1:PORT', metadata_certificate: federation.pem, discovery_url: 'https://ds.idp.test'}";
    let first = first.replace("PORT", &samlward_tests::free_address().port().to_string());
    let site = with_file(
        &both(),
        &format!("idps: {{first: {first}}}\napps: {{wiki: {{idps: [first, research]}}}}"),
    );
    assert_refused(&site.client().get(&link_to(&north())), 503, "metadata_unavailable");
    let warnings = site.proxy.cli(&["check", "--json"]).json()["warnings"].to_string();
    assert!(warnings.contains("list first last"), "{warnings}");
}
