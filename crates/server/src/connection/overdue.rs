//! Ends a connection, or an HTTP/2 request, that may not go on.
//!
//! Pingora has no deadline for a request's head as a whole, and no call that closes a stream from
//! outside. Dropping the future that serves it does both.

use std::time::Instant;

use samlward_gate::Problem;

use super::tools::Tools;
use crate::deadline::Verdict;
use crate::downstream::Downstream;

/// Returns when it must end, with what to tell the client if anything.
///
/// Poll it before the work that it ends. A busy transfer uses up the task's turn, and tokio's timers
/// never fire in a turn that is used up.
pub fn overdue(
    tools: &Tools,
    downstream: &Downstream,
) -> impl Future<Output = Option<Box<Problem>>> {
    let began = Instant::now();
    async move {
        loop {
            // Made before the verdict, so that no news is missed.
            let alarm = downstream.deadline.alarm.notified();
            let is_stopping = *tools.stopping.borrow();
            let time = match downstream.verdict(&tools.shared.process, is_stopping, began.elapsed())
            {
                Verdict::End(problem) => return problem,
                Verdict::LookAgainIn(time) => time,
                Verdict::Watch(exchange) => tokio::select! {
                    biased;
                    () = alarm => continue,
                    () = Box::pin(exchange.withdrawn(&tools.shared)) => return None,
                },
            };
            let _ = tokio::time::timeout(time, alarm).await;
        }
    }
}
