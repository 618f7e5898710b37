"""Sends samlward logins, good and bad, and fails unless its memory and descriptors stay flat."""

import os
import time
from argparse import ArgumentParser
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from statistics import median

from . import build, client, samlward
from .attempts import KINDS, Keys, make_attempts
from .failure import Failure, run_main
from .idp import Person
from .keys import Key
from .lab import Lab, open_lab
from .process import free_port

SAMPLES = 25
WARM_UP_SAMPLES = 5
# Each end of the run is the median of this many samples.
COMPARED_SAMPLES = 5
# Over 100,000 logins, a leak of 40 bytes in each is caught.
ALLOWED_BYTES = 2 * 2**20
# The pools of connections to the backend may still be filling.
ALLOWED_DESCRIPTORS = 4
# Left alone, mimalloc holds freed memory for a while and takes it in huge pages. Resident memory
# then swings by 10 MiB, which would hide a leak.
EXACT_ALLOCATOR = {"MIMALLOC_PURGE_DELAY": "0", "MIMALLOC_ALLOW_THP": "0"}

# One signs while another waits for its answers.
SENDERS = 3
BATCH = 200
PEOPLE_PER_SENDER = 10
SESSIONS_PER_ACCOUNT = 10


@dataclass(frozen=True)
class Sample:
    allocated_bytes: int
    descriptors: int


def main() -> None:
    parser = ArgumentParser("scripts/soak", description=__doc__)
    parser.add_argument("--logins", type=int, default=100_000, help="how many (100000)")
    build.add_options(parser)
    options = parser.parse_args()
    least = SAMPLES * SENDERS * len(KINDS)
    if options.logins < least:
        parser.error(f"--logins must be at least {least}, so that every kind is tried")
    programs = build.build(options)
    os.environ.update(EXACT_ALLOCATOR)
    with open_lab(programs, None) as lab:
        judge(soak(lab, options.logins)[WARM_UP_SAMPLES:])


def soak(lab: Lab, logins: int) -> list[Sample]:
    status = free_port()
    top = {
        "status": {"listen": f"127.0.0.1:{status}"},
        "limits": {"sessions_per_account": SESSIONS_PER_ACCOUNT},
        "log": {"access": True},
    }
    proxy = samlward.start(lab, "samlward", top)
    [process] = proxy.processes
    keys = Keys(lab.idp_key, lab.sp_key, Key("stranger"))

    def send(sender: int, count: int) -> list[str]:
        people = [Person(1 + sender * PEOPLE_PER_SENDER + n) for n in range(PEOPLE_PER_SENDER)]
        sizes = split(count, -(-count // BATCH))
        return [it for size in sizes for it in make_attempts(proxy.port, keys, people, size)]

    samples, began = [], time.monotonic()
    outcomes: Counter[str] = Counter()
    print(" Logins  Seconds  Allocated MiB  Descriptors")
    with ThreadPoolExecutor(SENDERS) as senders:
        for index, stretch in enumerate(split(logins, SAMPLES)):
            for sent in senders.map(send, range(SENDERS), split(stretch, SENDERS)):
                outcomes.update(sent)
            # Time for samlward to close its side of the connections that have just ended.
            time.sleep(0.1)
            sample = Sample(process.allocated_bytes(), process.descriptors())
            samples.append(sample)
            print(
                f"{outcomes.total():7}  {time.monotonic() - began:7.0f}  "
                f"{sample.allocated_bytes / 2**20:13.1f}  {sample.descriptors:11}"
                + ("  warm-up" if index < WARM_UP_SAMPLES else "")
            )

    print("Outcomes:", ", ".join(f"{count:,} {name}" for name, count in outcomes.most_common()))
    check_sessions(status)
    return samples


def check_sessions(status_port: int) -> None:
    metrics = client.fetch(status_port, "/metrics").body
    sessions = int(metrics.partition("\nsamlward_sessions ")[2].split()[0])
    most = SENDERS * PEOPLE_PER_SENDER * SESSIONS_PER_ACCOUNT
    print(f"Sessions in the store: {sessions}, of at most {most}")
    if not 0 < sessions <= most:
        raise Failure("the sessions are not bounded by sessions_per_account")


def judge(samples: list[Sample]) -> None:
    early, late = samples[:COMPARED_SAMPLES], samples[-COMPARED_SAMPLES:]
    memory = median(it.allocated_bytes for it in late) - median(it.allocated_bytes for it in early)
    descriptors = median(it.descriptors for it in late) - median(it.descriptors for it in early)
    print(
        f"Growth after the warm-up: {memory / 2**20:+.2f} MiB (at most {ALLOWED_BYTES / 2**20:g}), "
        f"{descriptors:+g} descriptors (at most {ALLOWED_DESCRIPTORS})"
    )
    if memory > ALLOWED_BYTES:
        raise Failure("allocated memory grew")
    if descriptors > ALLOWED_DESCRIPTORS:
        raise Failure("the number of file descriptors grew")
    print("Both are flat.")


def split(total: int, parts: int) -> list[int]:
    return [(total + part) // parts for part in range(parts)]


if __name__ == "__main__":
    run_main(main)
