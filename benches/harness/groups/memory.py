"""Resident memory, when idle and for each cached session."""

import time

from .. import crowd, idp, samlward
from ..lab import Lab
from ..plan import Plan
from ..report import Figure, Report, Target

IDLE_STARTS = 3
# Long enough for the first round of upkeep.
SETTLE_SECONDS = 1


def measure(lab: Lab, plan: Plan, report: Report) -> None:
    idle = Figure("Resident memory, idle", "MiB", remark="a second after the start, one worker")
    for index in range(min(IDLE_STARTS, plan.rounds)):
        [process] = samlward.start(lab, f"idle{index}").processes
        time.sleep(SETTLE_SECONDS)
        idle.samples.append(process.resident_bytes() / 2**20)
        process.stop()

    # The first tenth pays for what does not grow: connections, buffers and SQLite's page cache.
    contender, cookies = crowd.filled(lab, "samlward", plan.sessions // 10)
    [process], tenth = contender.processes, len(cookies) // 10
    first = crowd.cache(contender, cookies[:tenth])
    before = process.allocated_bytes()
    added = crowd.cache(contender, cookies[tenth:])
    each = (process.allocated_bytes() - before) / added / 1024
    remark = (
        f"growth from {first:,} to {first + added:,} cached sessions, each with a username, "
        f"an email, a name and {len(idp.GROUPS)} groups"
    )
    session = Figure("Resident memory per session", "KiB", [each], remark)

    report.figures += [idle, session]
    report.targets += [Target(idle, 25), Target(session, 0.5)]
