"""Sends samlward hostile responses in two sizes, and fails unless its cost grows in line."""

import os
import re
import time
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from . import build, client, idp, samlward
from .failure import Failure, run_main
from .lab import Lab, open_lab
from .shapes import SHAPES, Piece, ballast
from .soak import EXACT_ALLOCATOR

SMALL_BYTES = 300_000
FACTOR = 8
# A larger tree misses the processor's caches more often. A quadratic step would come to 64.
ALLOWED_RATIO = 2 * FACTOR
# The quickest counts, since other work on the machine only ever adds time.
TRIES = 5
# The digest covers the first. The second is read only once the digest has passed.
PLACES = {"assertion": "</saml:Assertion>", "SignedInfo": "</ds:SignatureMethod>"}
# Long, and with more readings than are ever listed.
AMBIGUOUS_PATH = "/" + "a" * 900 + "/b;c//%25252e%25252e/d%252fe./%5cf%3bg/%09h%3fi/%u002e/j"
FLOOD_CONNECTIONS = 200
FLOOD_REQUESTS = 2000


@dataclass(frozen=True)
class Cost:
    cpu_ms: float
    peak_mebibytes: float
    reason: str


def main() -> None:
    parser = ArgumentParser("scripts/growth", description=__doc__)
    build.add_options(parser)
    programs = build.build(parser.parse_args())
    os.environ.update(EXACT_ALLOCATOR)
    print(f"{'Shape':26}{'In':12}{'CPU ms':>7}{'ratio':>7}{'MiB':>7}{'ratio':>7}  Refused as")
    steep = []
    with open_lab(programs, None) as lab:
        for shape, piece in SHAPES.items():
            for place in PLACES:
                small, large = (cost(lab, piece, place, SMALL_BYTES * it) for it in (1, FACTOR))
                cpu = large.cpu_ms / small.cpu_ms
                memory = large.peak_mebibytes / small.peak_mebibytes
                print(
                    f"{shape:26}{place:12}{large.cpu_ms:7.0f}{cpu:7.1f}"
                    f"{large.peak_mebibytes:7.0f}{memory:7.1f}  {large.reason}"
                )
                if max(cpu, memory) > ALLOWED_RATIO:
                    steep.append(f"{shape} in the {place}")
        report_bystander(lab)
    if steep:
        raise Failure(f"over {ALLOWED_RATIO} times the cost for {FACTOR} times the size: {steep}")
    print(f"At {FACTOR} times the size, nothing cost over {ALLOWED_RATIO} times as much.")


def cost(lab: Lab, piece: Piece, place: str, size: int) -> Cost:
    """In a new process, since a peak of memory cannot be measured twice in one."""
    proxy = samlward.start(lab, "samlward", {"store": "memory", "threads": 1})
    [process] = proxy.processes
    request = idp.AuthnRequest("_unasked", "", "")
    genuine = idp.response(request, idp.assertion(request, idp.Person(1), lab.idp_key))
    hostile = genuine.replace(PLACES[place], ballast(piece, size) + PLACES[place], 1)
    if hostile == genuine:
        raise Failure(f"the response has no {PLACES[place]}")

    def post(xml: str) -> tuple[float, str]:
        message = client.post(proxy.port, "/saml/consume", "", idp.form(xml))
        before = process.cpu_seconds()
        [reply] = client.send(proxy.port, [message], connections=1)
        reason = re.search(r'<code id="reason">(\w+)<', reply.body)
        if not reason or not 400 <= reply.status < 500:
            raise Failure(f"no refusal: {reply}")
        return (process.cpu_seconds() - before) * 1000, reason[1]

    post(genuine)
    resident = process.resident_bytes()
    tries = [post(hostile)]
    peak = (process.peak_bytes() - resident) / 2**20
    tries += [post(hostile) for _ in range(TRIES - 1)]
    process.stop()
    cpu_ms, reason = min(tries)
    return Cost(cpu_ms, peak, reason)


def report_bystander(lab: Lab) -> None:
    """How long a signed-in person waits while strangers keep one worker busy."""
    rules = [{"path": "/", "allow": "signed_in"}]
    proxy = samlward.start(lab, "bystander", {"threads": 1}, {"rules": rules}).sign_in()
    for kind, path in (("plain", "/a"), ("ambiguous", AMBIGUOUS_PATH)):
        requests = [client.get(proxy.port, path)] * FLOOD_REQUESTS
        waits = []
        with ProcessPoolExecutor(1) as strangers:
            flood = strangers.submit(client.send, proxy.port, requests, FLOOD_CONNECTIONS)
            while not flood.done():
                began = time.monotonic()
                if client.fetch(proxy.port, cookie=proxy.cookie).status != 200:
                    raise Failure("the signed-in person was refused")
                waits.append((time.monotonic() - began) * 1000)
            flood.result()
        print(
            f"Beside {FLOOD_CONNECTIONS} strangers who ask for {kind} paths, a signed-in request "
            f"took at most {max(waits):.0f} ms."
        )


if __name__ == "__main__":
    run_main(main)
