//! Costly work, and who waits for it.

use std::pin::pin;
use std::sync::mpsc::{Sender, channel};
use std::task::{Context, Poll, Waker};

use http::Method;
use samlward_fixtures::{base64, deflate, url_encode};
use samlward_gate::{Action, Pool};
use samlward_identity::{Allow, Area, Conditions, Rule, Rules};

use crate::rig::Rig;

/// Nothing runs on this pool while the sender lives, so whatever enters the queue stays there.
fn stall_pool(rig: &mut Rig, capacity: u32) -> Sender<()> {
    let workers = tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).build();
    let workers = Box::leak(Box::new(workers.unwrap()));
    let (release, held) = channel();
    workers.spawn_blocking(move || held.recv());
    rig.services.pool = Pool::new(workers.handle().clone(), capacity);
    rig.reload(|_| ());
    release
}

#[tokio::test]
async fn strangers_who_fill_the_queue_leave_room_for_a_signed_in_person() {
    let mut rig = Rig::new(|_| ()).await;
    let session = rig.sign_in(None).await;
    let release = stall_pool(&mut rig, 2);
    let mut context = Context::from_waker(Waker::noop());
    let send = |cookies| {
        Box::pin(rig.send(Method::POST, "/saml/slo", cookies, Some("SAMLRequest=".to_owned())))
    };
    let mut queued = ["", "", &session].map(send);
    assert!(queued.iter_mut().all(|it| it.as_mut().poll(&mut context).is_pending()));

    let Action::Respond(refusal) = send("").await else { panic!("no answer") };
    assert_eq!(refusal.status(), 429);
    assert!(String::from_utf8_lossy(refusal.body()).contains("signature_queue"));
    drop(release);
    for request in queued {
        assert!(matches!(request.await, Action::Respond(reply) if reply.status() == 400));
    }
}

#[tokio::test]
async fn a_query_takes_as_many_places_as_it_could_fill_once_inflated() {
    let mut rig = Rig::new(|_| ()).await;
    let _release = stall_pool(&mut rig, 64);
    let message = url_encode(&base64(deflate(vec![b' '; 4_000_000])));
    let target = format!("/saml/slo?SAMLRequest={message}");
    assert!(target.len() < 64 * 1024);
    let mut context = Context::from_waker(Waker::noop());
    let first = pin!(rig.send(Method::GET, &target, "", None));
    assert!(first.poll(&mut context).is_pending());
    let second = pin!(rig.send(Method::GET, &target, "", None)).poll(&mut context);
    assert!(matches!(second, Poll::Ready(Action::Respond(reply)) if reply.status() == 429));
}

#[tokio::test]
async fn paths_with_many_readings_take_turns_and_hold_no_other_request_up() {
    const AMBIGUOUS: &str = "/a;b//%252e%252e/c%2fd./e";
    let allow = Allow::People(Conditions { signed_in: true, ..Conditions::default() });
    let rule = Rule { area: Area::new("/").unwrap(), methods: Vec::new(), allow };
    let rig = Rig::new(|app| app.rules = Some(Rules(vec![rule]))).await;
    let (session, mut context) = (rig.sign_in(None).await, Context::from_waker(Waker::noop()));
    let login = format!("/saml/sso?return_to={}", url_encode(AMBIGUOUS));
    let [mut first, mut second, mut ordinary] = [AMBIGUOUS, &login, "/a%20b%2Fc"]
        .map(|target| Box::pin(rig.send(Method::GET, target, "", None)));
    assert!(first.as_mut().poll(&mut context).is_pending());
    assert!((0..3).all(|_| second.as_mut().poll(&mut context).is_pending()));
    assert!(matches!(ordinary.as_mut().poll(&mut context), Poll::Ready(_)));
    assert!(matches!(rig.send(Method::GET, AMBIGUOUS, &session, None).await, Action::Forward(_)));
    for request in [first, second] {
        assert!(matches!(request.await, Action::Respond(reply) if reply.status() == 302));
    }
}
