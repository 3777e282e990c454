"""Runs each script on libgc and on Tidemark, in several modes, and compares what it prints."""

import difflib
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from measure import RunFailed, measure
from scripts import SCRIPTS, Script, Workspace, argument_parser, choose

MODES = {
    "default": "",
    "stress": "stress={stress}",
    "verify": "stress={sparse_stress},verify=on",
    "tracking": "stress={sparse_stress},verify=on,generational=on,concurrent=on",
}
# Checking the heap makes a collection several times as dear.
VERIFY_COST = 4
# The log explains why a collection stops the world. For these reasons it is working as it should.
# Any other, such as a marking process that has failed, fails the run as a warning does.
HARMLESS_REASONS = [
    "collection was disabled for too long",
    "a type that isn't self-contained",
    "descriptors are running out",
    "the marking process has made way",
    "the program has outrun the marking process",
    "writes can't be tracked",
]
FALLBACK = f"short pauses are unavailable: ({'|'.join(HARMLESS_REASONS)})"
LOG_LINE = re.compile(rf"tidemark: (collection \d+|region begins|{FALLBACK})")
SHOWN_LINES = 20


class Mismatch(Exception):
    """A run succeeded, but not as it should have."""


def run(workspace: Workspace, script: Script, prefix: list[str], options: str) -> tuple[str, int]:
    """Gives the output, and the number of collections that Tidemark logged."""
    env = {**workspace.env(script), "TIDEMARK_OPTIONS": f"log=on,{options}".rstrip(",")}
    with tempfile.NamedTemporaryFile("r", errors="replace") as log:
        to_log = ["sh", "-c", 'exec "$@" 2>"$0"', log.name]
        command = [*to_log, *prefix, *workspace.command(script, script.test_size)]
        failure = ""
        try:
            output = measure(command, env, cwd=workspace.folder).stdout
        except RunFailed as error:
            failure = str(error)
        lines = log.read().splitlines()
    messages = [line for line in lines if not LOG_LINE.match(line)]
    if failure or any(line.startswith("tidemark: ") for line in messages):
        raise Mismatch("\n".join([failure, *messages[-SHOWN_LINES:]]))
    return output, sum(line.startswith("tidemark: collection") for line in lines)


def check_mode(workspace: Workspace, script: Script, mode: str, expected: str) -> int:
    """Gives the number of collections, which is what proves that our library was the one loaded."""
    options = MODES[mode].format(stress=script.stress, sparse_stress=script.stress * VERIFY_COST)
    output, collections = run(workspace, script, [workspace.launcher], options)
    if output != expected:
        diff = difflib.unified_diff(expected.splitlines(), output.splitlines(), "libgc", "tidemark")
        raise Mismatch("\n".join(line.rstrip() for line in islice(diff, SHOWN_LINES)))
    if collections == 0:
        raise Mismatch("Tidemark logged no collection")
    return collections


def check_script(workspace: Workspace, script: Script, modes: list[str]) -> int:
    """Prints a line for each mode, and gives the number of modes that passed."""
    try:
        expected, collections = run(workspace, script, [], "")
        if collections or not expected:
            raise Mismatch("the reference run must print something, and must not use Tidemark")
    except Mismatch as error:
        print(f"FAIL {script.name} on libgc\n{error}", flush=True)
        return 0
    passed = 0
    for mode in modes:
        label, start = f"{script.name:20} {mode:9}", time.monotonic()
        try:
            collections = check_mode(workspace, script, mode, expected)
            line = f"ok   {label} {collections:5} collections {time.monotonic() - start:5.1f} s"
            passed += 1
        except Mismatch as error:
            line = f"FAIL {label}\n{error}"
        print(f"{line}\n", end="", flush=True)
    return passed


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("--mode", action="append", choices=MODES, help="only this mode; may repeat")
    arguments = parser.parse_args()
    workspace, modes = Workspace(arguments.build.resolve()), arguments.mode or list(MODES)
    scripts = choose([script for script in SCRIPTS if script.test_size], arguments.names)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        passed = sum(pool.map(lambda script: check_script(workspace, script, modes), scripts))
    failed = len(scripts) * len(modes) - passed
    print(f"{passed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
