use samlward_identity::{AdminChange, Attribute, UsernameRules};
use samlward_store::{AccountChange, IfUnlinked, SignInRefusal};

use crate::fixture::*;

on_every_store! {
    the_first_login_links_and_the_link_outlives_the_username_attribute,
    everything_in_a_login_comes_back_as_it_went_in,
    people_who_map_to_one_username_collide,
    usernames_collide_whatever_their_case,
    another_source_or_idp_is_another_person,
    a_link_to_any_name_id_takes_the_format_of_its_next_login,
    apps_keep_their_accounts_apart,
    ids_ignore_ascii_case_only_when_asked,
    ignoring_case_does_not_lift_a_suspension,
    an_assertion_is_used_once_in_all_apps,
    a_refused_login_writes_nothing,
    the_admin_flag_has_three_states_and_reaches_other_sessions,
    past_the_limit_the_oldest_sessions_end,
    a_session_key_in_use_is_an_error_that_writes_nothing,
}

fn holder(refusal: SignInRefusal) -> String {
    match refusal {
        SignInRefusal::UsernameTaken { holder: Some(holder) } => holder.id,
        other => panic!("refused for another reason: {other:?}"),
    }
}

async fn the_first_login_links_and_the_link_outlives_the_username_attribute(store: &Fixture) {
    assert!(store.admit(login("1", "ada")).await.account_created);
    let again = store.admit(login_at("1", "lovelace", 200)).await;
    assert!(!again.account_created);
    assert_eq!(again.session.username, "ada");
    store.admit(with(login_at("1", "", 300), |s| s.if_unlinked = IfUnlinked::Refuse)).await;

    let account = store.account("ada").await;
    assert_eq!((account.created_at, account.last_login_at), (at(100), Some(at(300))));
    assert_eq!(account.id_source.as_deref(), Some("NameID"));
    assert_eq!(store.accounts(APP).await.unwrap(), [account]);
}

async fn everything_in_a_login_comes_back_as_it_went_in(store: &Fixture) {
    let odd = "a|b%7C \"c\"\\ 'd' \0\u{2028}é😀";
    let sign_in = with(login(odd, "zoë|%"), |s| {
        s.ticket.id = odd.into();
        s.login.app = odd.into();
        s.login.subject.session_index = Some(odd.into());
        s.login.began_at += jiff::SignedDuration::from_nanos(123_456_789);
        s.login.ends_at = jiff::Timestamp::MAX;
        let values = vec![odd.into(), "x".repeat(200_000)];
        s.login.person.attributes.push(Attribute { name: odd.into(), friendly_name: None, values });
    });
    let session = store.admit(sign_in.clone()).await.session;
    assert_eq!(session.login, sign_in.login);
    assert_eq!(store.neighbour().await.find(session.key).await.as_ref(), Some(&session));
    assert_eq!(store.sessions(odd, Some("ZOË|%"), at(100)).await.unwrap(), [session]);
    assert_eq!(store.export(None).await.unwrap().used_messages[0].id, odd);
    assert!(
        !store.admit(with(login(odd, "x"), |s| s.login.app = odd.into())).await.account_created
    );
}

async fn people_who_map_to_one_username_collide(store: &Fixture) {
    let as_sent = |value| login(value, &UsernameRules::default().derive(value).unwrap());
    assert_eq!(store.admit(as_sent("The.Octocat")).await.session.username, "the-octocat");
    for other in ["The!Octocat", "The.Octocat@example.com", r"internal\The.Octocat"] {
        assert_eq!(holder(store.refuse(as_sent(other)).await), "The.Octocat");
    }
    assert_eq!(store.admit(as_sent("bob@contoso.com")).await.session.username, "bob");
    for other in ["bob@fabrikam.com", "bob#EXT#fabrikamcom@contoso.com"] {
        assert_eq!(holder(store.refuse(as_sent(other)).await), "bob@contoso.com");
    }
}

async fn usernames_collide_whatever_their_case(store: &Fixture) {
    assert_eq!(store.admit(login("1", "Sørina")).await.session.username, "Sørina");
    for spelling in ["sørina", "SØRINA", "ſørına"] {
        assert_eq!(holder(store.refuse(login("2", spelling)).await), "1");
    }
}

async fn another_source_or_idp_is_another_person(store: &Fixture) {
    store.admit(login("1", "ada")).await;
    let from_uid = |name| with(login("1", name), |s| s.id_source = "uid".into());
    let elsewhere = |name| with(login("1", name), |s| s.login.idp_entity_id = "urn:other".into());
    assert_eq!(holder(store.refuse(from_uid("ada")).await), "1");
    assert_eq!(holder(store.refuse(elsewhere("ada")).await), "1");
    assert!(store.admit(from_uid("bob")).await.account_created);
    assert!(store.admit(elsewhere("cy")).await.account_created);
    assert_eq!(store.admit(from_uid("ada")).await.session.username, "bob");
    assert_eq!(store.admit(elsewhere("ada")).await.session.username, "cy");
    assert_eq!(store.admit(login("1", "bob")).await.session.username, "ada");
}

async fn a_link_to_any_name_id_takes_the_format_of_its_next_login(store: &Fixture) {
    let as_format = |format| {
        with(login("1", "ada"), |s| s.id_source = samlward_identity::name_id_source(format))
    };
    store.admit(login("1", "ada")).await;
    let earlier = store.export(None).await.unwrap();
    assert!(!store.admit(as_format(Some("urn:persistent"))).await.account_created);
    assert_eq!(holder(store.refuse(as_format(None)).await), "1");
    store.admit(as_format(Some(" urn:persistent "))).await;
    assert_eq!(store.import(earlier).await.unwrap().unwrap().unchanged, 1);
}

async fn apps_keep_their_accounts_apart(store: &Fixture) {
    let in_app = |app: &str, id, name| with(login(id, name), |s| s.login.app = app.into());
    let here = store.begin(login("1", "ada")).await;
    assert!(store.admit(in_app("shop", "2", "ada")).await.account_created);
    assert_eq!(store.admit(in_app("shop", "1", "bob")).await.session.username, "bob");
    store.admit(in_app("a|b", "3", "c")).await;
    store.admit(in_app("a", "4", "b|c")).await;
    assert_eq!(store.revoke("shop", "ada").await.unwrap(), Ok(1));
    assert!(store.find(here).await.is_some());
    assert_eq!(store.accounts(APP).await.unwrap().len(), 1);
}

async fn ids_ignore_ascii_case_only_when_asked(store: &Fixture) {
    let ignoring = |id| with(login(id, "kay"), |s| s.id_ignore_case = true);
    store.admit(login("Kay@É", "kay")).await;
    assert_eq!(holder(store.refuse(login("kay@É", "kay")).await), "Kay@É");
    assert!(!store.admit(ignoring("kAY@É")).await.account_created);
    for not_ascii in ["kay@é", "\u{212a}ay@É"] {
        assert_eq!(holder(store.refuse(ignoring(not_ascii)).await), "Kay@É");
    }
}

async fn ignoring_case_does_not_lift_a_suspension(store: &Fixture) {
    let ignoring = |id| with(login_at(id, "new", 300), |s| s.id_ignore_case = true);
    store.admit(login("KAY", "older")).await;
    store.admit(login_at("kay", "newer", 200)).await;
    assert_eq!(store.admit(ignoring("kay")).await.session.username, "newer");
    assert_eq!(store.admit(ignoring("Kay")).await.session.username, "older");
    store.change("older", AccountChange::Suspend).await;
    let suspended = SignInRefusal::Suspended { username: "older".into() };
    assert_eq!(store.refuse(ignoring("kay")).await, suspended);
}

async fn an_assertion_is_used_once_in_all_apps(store: &Fixture) {
    let first = login("1", "ada");
    store.admit(first.clone()).await;
    let copy = with(login("1", "ada"), |s| s.ticket = first.ticket);
    assert_eq!(store.neighbour().await.refuse(copy.clone()).await, SignInRefusal::Replayed);
    let in_another_app = with(copy.clone(), |s| s.login.app = "shop".into());
    assert_eq!(store.refuse(in_another_app).await, SignInRefusal::Replayed);
    store.admit(with(copy, |s| s.ticket.issuer = "urn:other".into())).await;
}

async fn a_refused_login_writes_nothing(store: &Fixture) {
    store.admit(login("1", "ada")).await;
    store.change("ada", AccountChange::Suspend).await;
    let before = store.export(None).await.unwrap();

    let unlinked = with(login("2", "bob"), |s| s.if_unlinked = IfUnlinked::Refuse);
    assert_eq!(store.refuse(unlinked).await, SignInRefusal::Unlinked);
    assert_eq!(holder(store.refuse(login("2", "ada")).await), "1");
    let promoted = with(login_at("1", "ada", 200), |s| s.admin = AdminChange::Promote);
    assert_eq!(store.refuse(promoted).await, SignInRefusal::Suspended { username: "ada".into() });

    assert_eq!(store.export(None).await.unwrap(), before);
    assert_eq!(store.session_count(at(200)).await.unwrap(), 0);
}

async fn the_admin_flag_has_three_states_and_reaches_other_sessions(store: &Fixture) {
    use AdminChange::{Demote, Keep, Promote};
    let bystander = store.begin(login("2", "bob")).await;
    let mut cursor = store.cursor().await;
    let mut earlier = Vec::new();
    for (change, admin, changed) in [
        (Keep, false, false),
        (Promote, true, true),
        (Keep, true, false),
        (Promote, true, false),
        (Demote, false, true),
        (Keep, false, false),
    ] {
        let signed_in = store.admit(with(login("1", "ada"), |s| s.admin = change)).await;
        assert_eq!((signed_in.session.admin, signed_in.admin_changed), (admin, changed));
        let expected = if changed { sorted(earlier.clone()) } else { Vec::new() };
        assert_eq!(sorted(signed_in.affected), expected);
        assert_eq!(store.changed(&mut cursor).await, expected);
        earlier.push(signed_in.session.key);
        assert_eq!(store.find(earlier[0]).await.unwrap().admin, admin);
        assert!(!store.find(bystander).await.unwrap().admin);
    }
}

async fn past_the_limit_the_oldest_sessions_end(store: &Fixture) {
    let limited =
        |second, most| with(login_at("1", "ada", second), |s| s.sessions_per_account = most);
    let mut cursor = store.cursor().await;
    let second = store.begin(limited(120, usize::MAX)).await;
    let first = store.begin(limited(110, 3)).await;
    let third = store.begin(limited(130, 3)).await;
    let fourth = store.admit(limited(140, 3)).await;
    assert_eq!(fourth.affected, [first]);
    assert_eq!(store.changed(&mut cursor).await, [first]);
    assert_eq!(store.find(first).await, None);

    // The new session stays, even if its replica's clock is behind.
    let last = store.admit(limited(105, 1)).await;
    assert_eq!(sorted(last.affected), sorted([second, third, fourth.session.key]));
    assert_eq!(store.sessions(APP, None, at(140)).await.unwrap(), [last.session]);
}

async fn a_session_key_in_use_is_an_error_that_writes_nothing(store: &Fixture) {
    let key = store.begin(login("1", "ada")).await;
    let before = store.export(None).await.unwrap();
    let clash = store.sign_in(with(login("2", "bob"), |s| s.key = key));
    let others = (store.session(&key), store.touch(vec![(key, at(200))]));
    let (clash, read, touched) = tokio::join!(clash, others.0, others.1);
    assert!(clash.is_err());
    assert_eq!(read.unwrap().unwrap().username, "ada");
    touched.unwrap();
    assert_eq!(store.find(key).await.unwrap().last_seen, at(200));
    assert_eq!(store.export(None).await.unwrap(), before);
}
