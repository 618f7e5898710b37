use jiff::SignedDuration;
use samlward_store::{LogoutRequest, SessionKey, SignIn, SignInRefusal, Subject, Ticket};

use crate::fixture::*;

on_every_store! {
    a_logout_finds_one_subject_of_one_idp_in_one_app,
    session_indexes_narrow_a_logout,
    format_and_qualifiers_count_where_both_sides_have_them,
    a_logout_is_used_once_and_never_too_old,
    a_logout_refuses_the_assertions_that_it_overtook,
    a_logout_refuses_no_assertion_of_another_session,
    a_login_from_the_logouts_second_or_later_passes,
    a_logout_lapses_and_is_swept,
}

fn named(name_id: &str) -> Subject {
    Subject { name_id: name_id.into(), ..Subject::default() }
}

fn indexed(index: &str) -> Subject {
    Subject { session_index: Some(index.into()), ..named("n") }
}

/// Issued a second before the logout request, and arriving a second after it.
fn late(subject: Subject) -> SignIn {
    with(login_at("1", "ada", 201), |s| (s.issued_at, s.login.subject) = (at(199), subject))
}

async fn begin(store: &Fixture, subject: Subject) -> SessionKey {
    store.begin(with(login_at("1", "ada", 200), |s| s.login.subject = subject)).await
}

async fn log_out(store: &Fixture, subject: &Subject, indexes: &[String]) -> Vec<SessionKey> {
    let request = LogoutRequest { session_indexes: indexes.to_vec(), ..logout_of(subject) };
    sorted(store.obey(request).await.iter().map(|session| session.key))
}

async fn a_logout_finds_one_subject_of_one_idp_in_one_app(store: &Fixture) {
    let meant = sorted([begin(store, named("n")).await, begin(store, named("\n n ")).await]);
    let others = [
        begin(store, named("N")).await,
        begin(store, named("n\u{a0}")).await,
        store.begin(with(login("n", "bob"), |s| s.login.idp_entity_id = "urn:other".into())).await,
        store.begin(with(login("n", "ada"), |s| s.login.app = "shop".into())).await,
    ];
    let mut cursor = store.cursor().await;
    assert_eq!(log_out(store, &named(" n"), &[]).await, meant);
    assert_eq!(store.changed(&mut cursor).await, meant);
    assert_eq!(store.find(meant[0]).await, None);
    for key in others {
        assert!(store.find(key).await.is_some());
    }
}

async fn session_indexes_narrow_a_logout(store: &Fixture) {
    let (a, b) = (begin(store, indexed("a")).await, begin(store, indexed("b")).await);
    let (c, without) = (begin(store, indexed("c")).await, begin(store, named("n")).await);
    let listed = ["a".into(), "c".into(), "z".into()];
    assert_eq!(log_out(store, &indexed("b"), &listed).await, sorted([a, c, without]));
    assert_eq!(log_out(store, &indexed("z"), &[]).await, [b]);

    let two =
        begin(store, Subject { other_session_indexes: vec!["e".into()], ..indexed("d") }).await;
    assert_eq!(log_out(store, &named("n"), &listed).await, []);
    assert_eq!(log_out(store, &named("n"), &["e".into()]).await, [two]);
}

async fn format_and_qualifiers_count_where_both_sides_have_them(store: &Fixture) {
    let variants: [fn(&str) -> Subject; 4] = [
        |value| Subject { sp_provided_id: Some(value.into()), ..named("n") },
        |value| Subject { format: Some(value.into()), ..named("n") },
        |value| Subject { name_qualifier: Some(value.into()), ..named("n") },
        |value| Subject { sp_name_qualifier: Some(value.into()), ..named("n") },
    ];
    for having in variants {
        let (x, y) = (begin(store, having("x")).await, begin(store, having("y")).await);
        let bare = begin(store, named("n")).await;
        assert_eq!(log_out(store, &having("x"), &[]).await, sorted([x, bare]));
        assert_eq!(log_out(store, &named("n"), &[]).await, [y]);
    }
}

async fn a_logout_is_used_once_and_never_too_old(store: &Fixture) {
    let old = Ticket { not_used_before: at(-1000), ..ticket(at(200)) };
    let send = async || {
        store.end_subject_sessions(old.clone(), logout_of(&named("n")), at(200)).await.unwrap()
    };
    begin(store, named("n")).await;
    assert_eq!(send().await.unwrap().len(), 1);
    let later = begin(store, named("n")).await;
    assert_eq!(send().await, None);
    assert!(store.find(later).await.is_some());
}

async fn a_logout_refuses_the_assertions_that_it_overtook(store: &Fixture) {
    let neighbour = store.neighbour().await;
    log_out(&neighbour, &named(" n"), &["a".into()]).await;
    log_out(&neighbour, &named("n"), &["b".into(), "c".into()]).await;
    log_out(&neighbour, &named("all"), &[]).await;
    let any_index = Subject { name_id: "all".into(), ..indexed("z") };
    let before = store.export(None).await.unwrap();
    for subject in [indexed("a"), indexed("c"), named("n"), any_index] {
        assert_eq!(store.refuse(late(subject)).await, SignInRefusal::LoggedOut { at: at(200) });
    }
    assert_eq!(store.export(None).await.unwrap(), before);
    assert_eq!(store.session_count(at(201)).await.unwrap(), 0);
}

async fn a_logout_refuses_no_assertion_of_another_session(store: &Fixture) {
    let having = |format: &str| Subject { format: Some(format.into()), ..indexed("a") };
    log_out(store, &having("x"), &["a".into()]).await;
    for subject in [indexed("b"), having("y"), Subject { name_id: "m".into(), ..having("x") }] {
        store.admit(late(subject)).await;
    }
    store.admit(with(late(having("x")), |s| s.login.app = "shop".into())).await;
    let elsewhere = with(login("n", "bob"), |s| s.login.idp_entity_id = "urn:other".into());
    store.admit(elsewhere).await;
}

async fn a_login_from_the_logouts_second_or_later_passes(store: &Fixture) {
    let issued_at = at(200) + SignedDuration::from_millis(900);
    store.obey(LogoutRequest { issued_at, ..logout_of(&named("n")) }).await;
    log_out(store, &named("n"), &["a".into()]).await;
    for issued_at in [at(200), issued_at, at(201)] {
        store.admit(SignIn { issued_at, ..late(indexed("a")) }).await;
    }
}

async fn a_logout_lapses_and_is_swept(store: &Fixture) {
    log_out(store, &named("n o"), &[]).await;
    let arriving = |second| with(late(named("n o")), |s| s.login.began_at = at(second));
    // It counts for ten minutes past its end, since the assertions that it overtook may last longer.
    store.admit(arriving(1100)).await;
    store.sweep(at(1099), &[]).await.unwrap();
    assert_eq!(store.refuse(arriving(1099)).await, SignInRefusal::LoggedOut { at: at(200) });
    store.sweep(at(1100), &[]).await.unwrap();
    store.admit(arriving(499)).await;
}
