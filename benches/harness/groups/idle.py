"""Resident memory for each connection that has had a request and waits for the next."""

import socket
from contextlib import ExitStack

from .. import client, samlward
from ..contender import Contender
from ..lab import Lab
from ..peers import UNREAD_COOKIE
from ..plan import Plan
from ..process import free_port, spare_descriptors
from ..report import Figure, Report, Target

CONNECTIONS = 8_000
# These pay for what does not grow. nginx gets room for twice as many, or it would close some.
FIRST = 1_000
STARTS = 3


def measure(lab: Lab, plan: Plan, report: Report) -> None:
    count = min(CONNECTIONS, spare_descriptors() - FIRST)
    ours, theirs = (Figure(f"An idle connection: {it}", "KiB") for it in ("samlward", "nginx"))
    theirs.remark = "with what it sets aside for one at the start"
    for index in range(min(STARTS, plan.rounds)):
        limits = {"limits": {"connections": 2 * CONNECTIONS}}
        before, after = _resident(samlward.start(lab, f"idle{index}", limits).sign_in(), count)
        ours.samples.append((after - before) / count / 1024)
        before, _ = _resident(_nginx(lab, 2 * FIRST), 0)
        _, after = _resident(_nginx(lab, 2 * FIRST + count), count)
        theirs.samples.append((after - before) / count / 1024)
    report.figures += [ours, theirs]
    report.targets.append(Target(ours.over(theirs, "An idle connection: samlward over nginx"), 1.5))


def _nginx(lab: Lab, room: int) -> Contender:
    port = free_port()
    process = lab.start_nginx("nginx", "nginx-proxy.conf", port, lab.proxy_core, connections=room)
    return Contender(lab, "nginx", port, [process], cookie=UNREAD_COOKIE)


def _resident(contender: Contender, count: int) -> tuple[int, int]:
    """With the first connections, and with `count` more. It stops the contender."""
    [process], sizes = contender.processes, []
    with ExitStack() as sockets:
        for more in (FIRST, count):
            for _ in range(more):
                stream = socket.create_connection(("127.0.0.1", contender.port))
                sockets.enter_context(stream).sendall(
                    client.get(contender.port, cookie=contender.cookie)
                )
                if not stream.recv(65536).startswith(b"HTTP/1.1 200"):
                    raise contender.failure("a request was refused")
            sizes.append(process.allocated_bytes())
        if process.descriptors() < FIRST + count:
            raise contender.failure("idle connections were closed")
    process.stop()
    return sizes[0], sizes[1]
