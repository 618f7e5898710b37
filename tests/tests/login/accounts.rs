//! Usernames, and the links that keep them with one person.

use samlward_tests::{Person, Site};

use crate::checks::*;

/// In this order. Each row is another person.
const TABLE: [(&str, Result<&str, &str>); 10] = [
    ("The.Octocat", Ok("the-octocat")),
    ("!The.Octocat", Err("username_invalid")),
    ("The.Octocat!", Err("username_invalid")),
    ("The!!Octocat", Err("username_invalid")),
    ("The!Octocat", Err("username_taken")),
    ("The.Octocat@example.com", Err("username_taken")),
    ("internal\\The.Octocat", Err("username_taken")),
    ("bob@contoso.com", Ok("bob")),
    ("bob@fabrikam.com", Err("username_taken")),
    ("bob#EXT#fabrikamcom@contoso.com", Err("username_taken")),
];

#[track_caller]
fn assert_outcome(site: &Site, person: &Person, outcome: Result<&str, &str>) {
    match outcome {
        Ok(name) => assert_signed_in(&site.sign_in(person), name),
        Err(reason) => drop(assert_refused(site, &site.try_sign_in(person), 403, reason)),
    }
}

fn known_only_as(name_id: &str) -> Person {
    Person { name_id: name_id.to_owned(), attributes: Vec::new(), ..alice() }
}

#[test]
fn the_username_table() {
    let site = Site::start("");
    for (sent, outcome) in TABLE {
        assert_outcome(&site, &known_only_as(sent), outcome);
    }
}

#[test]
fn the_username_table_with_kill_9_after_every_login() {
    let site = Site::start("");
    for (sent, outcome) in TABLE.into_iter().chain([TABLE[0], TABLE[7]]) {
        assert_outcome(&site, &known_only_as(sent), outcome);
        site.proxy.restart();
    }
    let accounts = site.proxy.cli(&["accounts", "list", "--json"]).json();
    let names: Vec<_> = accounts.as_array().unwrap().iter().map(|it| &it["username"]).collect();
    assert_eq!(names, ["bob", "the-octocat"]);
}

/// Anyone can edit an unsigned request to ask for a format whose value they choose.
#[test]
fn the_same_name_id_in_another_format_is_another_person() {
    let site = Site::start("");
    site.sign_in(&alice());
    let name_id_format = "urn:oasis:names:tc:SAML:1.1:nameid-format:unspecified".to_owned();
    let look_alike = Person { name_id_format, ..alice() };
    let line = assert_refused(&site, &site.try_sign_in(&look_alike), 403, "username_taken");
    assert!(
        line["expected"].to_string().contains("persistent")
            && line["received"].to_string().contains("unspecified"),
        "{line}"
    );
    assert_outcome(&site, &look_alike.clone().with("username", &["mallory"]), Ok("mallory"));

    site.proxy.cli(&["accounts", "delete", "mallory"]).ok();
    site.proxy.cli(&["accounts", "suspend", "alice"]).ok();
    assert_outcome(&site, &look_alike.clone().with("username", &["eve"]), Err("account_suspended"));
    site.proxy.cli(&["accounts", "resume", "alice"]).ok();
    site.proxy.cli(&["accounts", "relink", "alice", "id-alice"]).ok();
    assert_outcome(&site, &look_alike, Ok("alice"));
}

#[test]
fn the_link_outlives_a_change_of_the_username_attribute() {
    let site = Site::start("");
    site.sign_in(&alice());
    site.proxy.restart();
    assert_outcome(&site, &alice().with("username", &["alice-married"]), Ok("alice"));
    assert_outcome(&site, &alice().with("username", &["!!"]), Ok("alice"));
    assert_outcome(&site, &Person::named("alice-married"), Ok("alice-married"));
}

#[test]
fn a_changed_name_id_is_another_person_and_the_log_has_both_ids() {
    let site = Site::start("");
    site.sign_in(&alice());
    let page = site.try_sign_in(&Person { name_id: "new-id".to_owned(), ..alice() });
    let line = assert_refused(&site, &page, 403, "username_taken");
    assert!(line["expected"].to_string().contains("id-alice"), "{line}");
    assert!(line["received"].to_string().contains("new-id"), "{line}");
    assert!(!page.text().contains("id-alice"));
}

#[test]
fn the_same_id_from_another_source_is_another_person() {
    let site = Site::start("");
    site.sign_in(&alice());
    let transient = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient".to_owned();
    let by_uid = Person { name_id_format: transient, ..alice() }.with("uid", &["id-alice"]);
    assert_outcome(&site, &by_uid, Err("username_taken"));
}

#[test]
fn ids_differ_in_case_unless_configured_not_to() {
    for (ignore, outcome) in [(false, Err("username_taken")), (true, Ok("alice"))] {
        let site = Site::start(&format!("idps: {{corp: {{id_ignore_case: {ignore}}}}}"));
        site.sign_in(&alice());
        assert_outcome(&site, &Person { name_id: "ID-ALICE".to_owned(), ..alice() }, outcome);
    }
}

#[test]
fn reserved_names_are_taken() {
    let site = Site::start("");
    for name in ["admin", "Administrator", "root"] {
        assert_outcome(&site, &Person::named(name), Err("username_taken"));
    }
}

#[test]
fn a_suffix_counts_towards_the_39_characters() {
    let site = Site::start("idps: {corp: {username: {suffix: acme, transliterate: true}}}");
    assert_outcome(&site, &Person::named("José"), Ok("jose_acme"));
    let longest = "a".repeat(34);
    assert_outcome(&site, &Person::named(&longest), Ok(&format!("{longest}_acme")));
    assert_outcome(&site, &Person::named(&"a".repeat(35)), Err("username_invalid"));
}

#[test]
fn without_normalising_names_pass_through_and_collide_in_any_case() {
    let site = Site::start("idps: {corp: {username: {normalize: false}}}");
    assert_outcome(&site, &known_only_as("Ada@Example.com"), Ok("Ada@Example.com"));
    assert_outcome(&site, &known_only_as("ada@example.com"), Err("username_taken"));
}

#[test]
fn without_create_accounts_only_linked_people_sign_in() {
    let site = Site::start("apps: {wiki: {create_accounts: false}}");
    assert_outcome(&site, &alice(), Err("account_unknown"));
    site.proxy.cli(&["accounts", "link", "ally", "id-alice"]).ok();
    assert_outcome(&site, &alice(), Ok("ally"));
    site.proxy.cli(&["accounts", "suspend", "ally"]).ok();
    assert_outcome(&site, &alice(), Err("account_suspended"));
}
