"""Takes each defence out of a copy of the source, and checks that its tests then fail."""

import argparse
import fcntl
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import tomllib
import workspace_copy
from workspace_copy import BINARY, ROOT, Edit, Failure

TABLE = ROOT / "scripts" / "defences.toml"
COPY_VERSION = "0.1.99"
SUITES_OF_THE_BINARY = {path.name for path in (ROOT / "tests" / "tests").iterdir()}
TEST_SECONDS = 300


@dataclass(frozen=True)
class Defence:
    name: str
    build: int
    tests: list[str]
    shows: str
    edits: list[Edit]


def edited(root: Path, defences: list[Defence], originals: dict[Path, str]) -> dict[Path, str]:
    """The files without these defences, and the original of each that was changed before."""
    texts = dict(originals)
    for defence in defences:
        for edit in defence.edits:
            path = root / edit.file
            texts[path] = edit.applied_to(texts.get(path) or path.read_text())
    return texts


class Copy:
    """The workspace in a temporary folder, with a target folder of its own."""

    def __init__(self, folder: Path) -> None:
        self.root, self.environment = workspace_copy.make(folder, COPY_VERSION)
        self.originals: dict[Path, str] = {}
        self.programs: dict[str, str] = {}

    def take_out(self, defences: list[Defence]) -> None:
        for path, text in edited(self.root, defences, self.originals).items():
            present = path.read_text()
            self.originals.setdefault(path, present)
            if text != present:
                path.write_text(text)

    def build(self, tests: list[str]) -> None:
        suites = sorted({test.partition("::")[0] for test in tests})
        # With --workspace, dependencies have the features that scripts/test builds them with.
        command = ["cargo", "build", "--workspace", "--message-format=json-render-diagnostics"]
        command += [f"--test={suite}" for suite in suites]
        if SUITES_OF_THE_BINARY.intersection(suites):
            command.append(f"--bin={BINARY}")
        built = subprocess.run(
            command, cwd=self.root, env=self.environment, capture_output=True, text=True
        )
        if built.returncode != 0:
            raise Failure(f"the copy does not compile:\n{built.stderr}")
        messages = [json.loads(line) for line in built.stdout.splitlines()]
        artifacts = [it for it in messages if it["reason"] == "compiler-artifact"]
        programs = [it for it in artifacts if it["executable"]]
        self.programs = {it["target"]["name"]: it["executable"] for it in programs}
        outside = [it for it in artifacts if not it["package_id"].startswith("path+")]
        reused = sum(it["fresh"] for it in outside)
        print(f"  built, with {reused} of {len(outside)} dependencies reused", flush=True)

    def run(self, test: str) -> str:
        """What one test prints."""
        suite, _, name = test.partition("::")
        return subprocess.run(
            [self.programs[suite], "--include-ignored", "--exact", name],
            cwd=self.root,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=TEST_SECONDS,
        ).stdout


def read_table(names: list[str]) -> list[Defence]:
    entries, table = tomllib.loads(TABLE.read_text()), []
    for name, entry in entries.items():
        layers = [entry, *(entries[other] for other in entry.get("behind", []))]
        edits = [Edit(**edit) for layer in layers for edit in layer["edits"]]
        table.append(Defence(name, entry["build"], entry["tests"], entry["shows"], edits))
    if unknown := set(names) - {defence.name for defence in table}:
        raise Failure(f"{TABLE.name} has no defence named {', '.join(sorted(unknown))}")
    return [defence for defence in table if not names or defence.name in names]


def tests_of(defences: list[Defence]) -> list[str]:
    return [test for defence in defences for test in defence.tests]


def check_unchanged(copy: Copy, tests: list[str]) -> None:
    print("With every defence", flush=True)
    copy.build(tests)
    for test in tests:
        output = copy.run(test)
        if "test result: ok. 1 passed" not in output:
            raise Failure(f"{test} does not pass as it is:\n{output}")
    print(f"  {len(tests)} tests pass", flush=True)


def is_missed(copy: Copy, defence: Defence, verbose: bool) -> bool:
    """Whether all the tests of a defence that is out fail, and in the expected way."""
    missed = True
    for test in defence.tests:
        output = copy.run(test)
        if "test result: FAILED. 0 passed; 1 failed" not in output:
            verdict = "DOES NOT FAIL"
        elif defence.shows not in output:
            verdict = f"FAILS WITHOUT {defence.shows!r}"
        else:
            verdict = "fails"
        print(f"  {defence.name}: {test} {verdict}", flush=True)
        missed &= verdict == "fails"
        if verbose or verdict != "fails":
            print(output, flush=True)
    return missed


def builds_of(defences: list[Defence], apart: bool) -> dict[int, list[Defence]]:
    """Fails on an edit that no longer fits, before any time goes into a build."""
    builds: dict[int, list[Defence]] = {}
    for index, defence in enumerate(defences):
        builds.setdefault(index if apart else defence.build, []).append(defence)
    for group in builds.values():
        edited(ROOT, group, {})
    return builds


def check(defences: list[Defence], apart: bool, verbose: bool) -> int:
    builds, missed = builds_of(defences, apart), 0
    with tempfile.TemporaryDirectory(prefix="samlward-defences-") as folder:
        copy = Copy(Path(folder))
        check_unchanged(copy, tests_of(defences))
        for _, group in sorted(builds.items()):
            print(f"Without {', '.join(defence.name for defence in group)}", flush=True)
            copy.take_out(group)
            copy.build(tests_of(group))
            missed += sum(is_missed(copy, defence, verbose) for defence in group)
    print(f"Tests noticed {missed} of {len(defences)} defences missing, in {len(builds)} builds.")
    return 0 if missed == len(defences) else 1


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/check-defences", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="only these defences")
    parser.add_argument("--apart", action="store_true", help="a build for each defence")
    parser.add_argument("--verbose", action="store_true", help="show how each test fails")
    parser.add_argument("--fit", action="store_true", help="only check that each edit still fits")
    arguments = parser.parse_args()
    try:
        if arguments.fit:
            builds_of(read_table(arguments.names), arguments.apart)
            return 0
        # Two runs at once would overwrite each other's builds.
        with TABLE.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            return check(read_table(arguments.names), arguments.apart, arguments.verbose)
    except (Failure, OSError, subprocess.TimeoutExpired) as failure:
        print(f"check-defences: {failure}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
