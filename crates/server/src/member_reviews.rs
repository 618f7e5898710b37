//! Holds the stored sessions against each federation, whenever there is news of its members.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use jiff::Timestamp;

use crate::shared::Shared;

const LOOK_EVERY: Duration = Duration::from_millis(200);
/// The most that a login takes once its response has been read.
const LONGEST_LOGIN: Duration = Duration::from_secs(60);

/// A federation's last review.
struct Review {
    round: u64,
    /// A login that was under way at the news is stored after the review, so another follows.
    again_at: Option<Instant>,
}

impl Review {
    /// The one that is due, if any.
    fn next(last: Option<&Self>, round: u64, now: Instant, logins_take: Duration) -> Option<Self> {
        match last.filter(|it| it.round >= round) {
            None => Some(Self { round, again_at: Some(now + logins_take) }),
            Some(last) => (last.again_at? <= now).then_some(Self { round, again_at: None }),
        }
    }
}

pub async fn keep_reviewing(shared: Arc<Shared>) {
    let logins_take = shared.process.header_timeout + LONGEST_LOGIN;
    let (mut done_for, mut reviews) = (Weak::new(), HashMap::new());
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let active = shared.active.load_full();
        if !Weak::ptr_eq(&done_for, &Arc::downgrade(&active)) {
            (done_for, reviews) = (Arc::downgrade(&active), HashMap::new());
        }
        for (name, federation) in Vec::from_iter(active.features.federations()) {
            let round = federation.members.round();
            if let Some(due) = Review::next(reviews.get(name), round, Instant::now(), logins_take)
                && active.gate.review_members(name, Timestamp::now()).await.is_ok()
            {
                reviews.insert(name.to_owned(), due);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_news_gets_one_review_at_once_and_one_when_its_logins_are_over() {
        let (start, mut last) = (Instant::now(), None);
        let mut is_due = |(round, second)| {
            let now = start + Duration::from_secs(second);
            let due = Review::next(last.as_ref(), round, now, Duration::from_secs(90));
            due.map(|it| last = Some(it)).is_some()
        };
        assert_eq!([(0, 0), (0, 1), (1, 2), (1, 91)].map(&mut is_due), [true, false, true, false]);
        assert_eq!([(1, 92), (1, 999), (2, 999)].map(&mut is_due), [true, false, true]);
    }
}
