"""Measures commands and lays the figures out as Markdown. Every benchmark here builds on it.

Runs are interleaved, so that a machine whose speed drifts slows all contenders alike, and a figure
is the median of its runs. Needs GNU time: a process's peak memory includes that of the parent it
was forked from, so the parent has to be something much smaller than Python.
"""

import os
import platform
import random
import re
import resource
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Job = TypeVar("Job")

MISSING = "–"
KIB_PER_MIB = 1024
TIMED_OUT = 124  # The exit status of timeout(1).
# Variables by which the caller's shell could tune a contender unseen.
TUNING_PREFIXES = ("GC_", "MIMALLOC_", "MALLOC_", "GLIBC_TUNABLES", "BENCH_")
# These lines of /proc/meminfo add up to the memory of all processes. A shared page counts once.
PROCESS_MEMORY = re.compile(r"^(?:AnonPages|Shmem|PageTables): +(\d+)", re.MULTILINE)
SAMPLE_EVERY_S = 0.002


class RunFailed(Exception):
    """A measured command crashed, hung or exited with an error."""


@dataclass(frozen=True)
class Sample:
    """One run of a command, from its start to its exit."""

    wall_s: float
    cpu_s: float
    peak_mib: float
    stdout: str


def measure(
    command: Sequence[str],
    env: Mapping[str, str] | None = None,
    *,
    one_core: bool = False,
    cwd: Path | None = None,
    timeout_s: int = 300,
) -> Sample:
    """Runs a command with `env` added to the environment. Raises RunFailed unless it succeeds."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(TUNING_PREFIXES)}
    # The variables go to the command alone: LD_PRELOAD must not reach the tools around it.
    settings = [f"{name}={value}" for name, value in (env or {}).items()]
    pin = ["taskset", "-c", str(max(os.sched_getaffinity(0)))] if one_core else []
    limit = ["timeout", "--foreground", "--kill-after=5", str(timeout_s)]
    with tempfile.NamedTemporaryFile("r") as peak:
        wrappers = ["time", "--format=%M", f"--output={peak.name}", *limit, *pin, "env", *settings]
        cpu_before, start = _children_cpu_s(), time.perf_counter()
        run = subprocess.run(
            [*wrappers, *command],
            env=inherited,
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        wall_s, cpu_s = time.perf_counter() - start, _children_cpu_s() - cpu_before
        if run.returncode != 0:
            cause = "timed out" if run.returncode == TIMED_OUT else f"status {run.returncode}"
            line = " ".join([*settings, *command])
            raise RunFailed(f"{line}: {cause}\n{run.stderr[-2000:]}".rstrip())
        return Sample(wall_s, cpu_s, int(peak.read()) / KIB_PER_MIB, run.stdout)


class MachineMemory:
    """Samples how far the memory of all processes rises during a `with` block.

    No process's own figures show the pages that it has alone after a fork. The machine should be
    otherwise idle.
    """

    def __init__(self) -> None:
        self.rise_mib = 0.0
        self._over = threading.Event()
        self._sampler = threading.Thread(target=self._sample, args=(self._read_mib(),))

    def __enter__(self) -> "MachineMemory":
        self._sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._sampler.join()

    @staticmethod
    def _read_mib() -> float:
        figures = PROCESS_MEMORY.findall(Path("/proc/meminfo").read_text())
        return sum(map(int, figures)) / KIB_PER_MIB

    def _sample(self, before_mib: float) -> None:
        while not self._over.wait(SAMPLE_EVERY_S):
            self.rise_mib = max(self.rise_mib, self._read_mib() - before_mib)


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def interleave(jobs: Sequence[Job], runs: int) -> Iterator[Job]:
    """Yields each job `runs` times, in rounds of random order.

    A fixed order would favour some jobs. In a virtual machine, pages that the last process has just
    freed are much cheaper to touch than those that the host has taken back.
    """
    for _ in range(runs):
        yield from random.sample(jobs, len(jobs))


def median(values: Iterable[float]) -> float | None:
    """The median, or None if nothing was measured."""
    known = list(values)
    return statistics.median(known) if known else None


def ratio(ours: float | None, theirs: float | None) -> float | None:
    """One figure as a share of another, or None if either is missing."""
    return ours / theirs if ours and theirs else None


def geometric_mean(values: Iterable[float | None]) -> float | None:
    """The geometric mean, or None if any value is missing: a mean of the rest would mislead."""
    given = list(values)
    known = [value for value in given if value]
    return statistics.geometric_mean(known) if known and len(known) == len(given) else None


def number(value: float | None) -> str:
    """A figure with about three significant digits and no exponent. A count stays whole."""
    if value is None:
        return MISSING
    if isinstance(value, int):
        return str(value)
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2 if value >= 0.1 else 3
    return f"{value:.{decimals}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table that also lines up in a terminal: names at the left, then figures."""
    lines = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]

    def lay_out(cells: Sequence[str]) -> str:
        padded = [cells[0].ljust(widths[0]), *map(str.rjust, cells[1:], widths[1:])]
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(lay_out, [header, rule, *lines[1:]]))


@dataclass(frozen=True)
class Target:
    """A goal for one figure: at most `limit`, or at least that."""

    name: str
    measured: float | None
    limit: float
    at_least: bool = False


def target_table(targets: Iterable[Target]) -> str:
    """Says which targets were met. Those that were not measured are left out."""
    rows = []
    for target in targets:
        if (measured := target.measured) is None:
            continue
        met = measured >= target.limit if target.at_least else measured <= target.limit
        goal = f"{'≥' if target.at_least else '≤'} {round(target.limit, 4):g}"
        rows.append([target.name, number(measured), goal, "yes" if met else "no"])
    return table(["Figure", "Measured", "Target", "Met"], rows) if rows else ""


def machine() -> str:
    """The processor, the usable cores and the kernel, to print above the figures."""
    model = re.search(r"^model name\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    processor = model[1] if model else platform.machine()
    kernel = platform.release().split("-")[0]
    return f"{processor}, {len(os.sched_getaffinity(0))} cores, Linux {kernel}"
