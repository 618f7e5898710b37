"""A server that the harness started, and what the kernel says of it."""

import os
import resource
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from .failure import Failure

START_SECONDS = 60
STOP_SECONDS = 10
OWN_DESCRIPTORS = 100

Command = Sequence[str | Path]


def pinned(core: int | None, command: Command) -> list[str]:
    prefix = [] if core is None else ["taskset", "--cpu-list", str(core)]
    return prefix + [str(word) for word in command]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def spare_descriptors() -> int:
    """Raises the limit on open files, for the servers that are started afterwards too."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return most - OWN_DESCRIPTORS


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """Leads a process group, so that its children are counted, paused and stopped with it."""

    def __init__(self, command: Command, core: int | None, log: Path) -> None:
        self.log = log
        with log.open("ab") as output:
            self._child = subprocess.Popen(
                pinned(core, command),
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self.pid = self._child.pid

    def wait_until(self, is_ready: Callable[[], bool], seconds: int = START_SECONDS) -> None:
        deadline = time.monotonic() + seconds
        while not is_ready():
            if self._child.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{self.log.stem} did not start:\n{self.last_words()}")
            time.sleep(0.02)

    def last_words(self) -> str:
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - 1500))
            return log.read().decode(errors="replace")

    def pids(self) -> list[int]:
        members = []
        for entry in filter(str.isdigit, os.listdir("/proc")):
            with suppress(ProcessLookupError, PermissionError):
                if os.getpgid(int(entry)) == self.pid:
                    members.append(int(entry))
        return members

    def cpu_seconds(self) -> float:
        """User and system time of all threads, ended ones too.

        This is the sum that /proc/PID/stat rounds to 10 ms, read from the clock that
        clock_getcpuclockid(3) names.
        """
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids())

    def resident_bytes(self) -> int:
        return self._rollup("Rss:")

    def allocated_bytes(self) -> int:
        """Without the pages of files, which the kernel may take back at any time."""
        return self._rollup("Anonymous:")

    def _rollup(self, label: str) -> int:
        # Unlike the counters in /proc/PID/status, these are exact.
        rollup = Path(f"/proc/{self.pid}/smaps_rollup").read_text()
        return int(rollup.partition(label)[2].split()[0]) * 1024

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def send(self, number: signal.Signals) -> None:
        if self._child.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, number)

    def stop(self) -> None:
        # Gently first, or Apache would leave its semaphores and shared memory behind.
        self.send(signal.SIGCONT)
        self._child.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(STOP_SECONDS)
        self.send(signal.SIGKILL)
        self._child.wait()
