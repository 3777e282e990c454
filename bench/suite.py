"""What is measured: the workloads, the contenders, and one run of a workload by a contender."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from measure import measure

NS_PER_MS = 1e6


@dataclass(frozen=True)
class Workload:
    name: str
    program: str
    scale: float = 1
    threads: int = 1
    runs: int = 3


@dataclass(frozen=True)
class Contender:
    name: str
    allocator: str
    env: dict[str, str] = field(default_factory=dict)
    one_core: bool = False


@dataclass(frozen=True)
class Run:
    """The figures of one run. Stalls and collections are those after the workload's start-up."""

    workload: str
    contender: str
    wall_s: float
    cpu_s: float
    peak_mib: float
    checksum: str
    longest_stall_ms: float
    stalls: list[tuple[float, int]]  # Rising: the shortest length in a bucket in ms, and its count.
    collection_ms: float
    collections: int
    minor: int
    concurrent: int


ONE_THREAD = [
    Workload(name, name) for name in ("trees", "gcbench", "cache", "live-heap", "map", "buffers")
]
THREADED = [
    Workload("threads-2", "threads", threads=2),
    Workload("threads-16", "threads", threads=16),
    Workload("pipeline", "pipeline", threads=2),
]
# Its target is a difference of a few percent, which three runs can't show.
REWRITE = Workload("rewrite", "rewrite", runs=9)
STEADY = Workload("steady-256M", "steady")
STEADY_LARGE = Workload("steady-2.5G", "steady", scale=10, runs=1)
MARKING = Workload("marking-64M", "marking")
MARKING_LARGE = Workload("marking-640M", "marking", scale=10)

OVERALL = [*ONE_THREAD, *THREADED, REWRITE, STEADY]
WORKLOADS = [*OVERALL, STEADY_LARGE, MARKING, MARKING_LARGE]

TIDEMARK = Contender("tidemark", "tidemark")
ONE_CORE = Contender("tidemark-1core", "tidemark", one_core=True)
UNTRACKED = Contender(
    "tidemark-untracked", "tidemark", {"TIDEMARK_OPTIONS": "generational=off,concurrent=off"}
)
ONE_MARKER = Contender("tidemark-1marker", "tidemark", {"TIDEMARK_OPTIONS": "markers=1"})
TWO_MARKERS = Contender("tidemark-2markers", "tidemark", {"TIDEMARK_OPTIONS": "markers=2"})

LIBGC = Contender("libgc", "libgc")
LIBGC_PARALLEL = Contender("libgc-parallel", "libgc", {"BENCH_LIBGC": "parallel"})
LIBGC_TUNED = Contender("libgc-tuned", "libgc", {"BENCH_LIBGC": "parallel,no-interior"})
LIBGC_INCREMENTAL = Contender(
    "libgc-incremental", "libgc", {"BENCH_LIBGC": "incremental,parallel,no-interior"}
)
# libgc counts the machine's cores, not those it may use, so it has to be told.
LIBGC_ONE_CORE = Contender(
    "libgc-1core", "libgc", {"BENCH_LIBGC": "no-interior", "GC_NPROCS": "1"}, one_core=True
)
LIBGC_SETTINGS = [LIBGC, LIBGC_PARALLEL, LIBGC_TUNED]

MALLOC = Contender("malloc", "malloc")
MIMALLOC = Contender("mimalloc", "mimalloc")

CONTENDERS = [
    *(TIDEMARK, ONE_CORE, UNTRACKED, ONE_MARKER, TWO_MARKERS),
    *(*LIBGC_SETTINGS, LIBGC_INCREMENTAL, LIBGC_ONE_CORE),
    *(MALLOC, MIMALLOC),
]


def run(workload: Workload, contender: Contender, build: Path, scale: float) -> Run:
    """Runs a workload once, with its size multiplied by `scale`."""
    program = build.resolve() / contender.allocator / workload.program
    command = [str(program), f"{workload.scale * scale:g}", str(workload.threads)]
    env = dict(contender.env)
    if "TIDEMARK_OPTIONS" in env and (being_tuned := os.environ.get("TIDEMARK_OPTIONS")):
        env["TIDEMARK_OPTIONS"] = f"{being_tuned},{env['TIDEMARK_OPTIONS']}"
    sample = measure(command, env, one_core=contender.one_core)
    output = json.loads(sample.stdout)
    return Run(
        workload=workload.name,
        contender=contender.name,
        wall_s=sample.wall_s,
        cpu_s=sample.cpu_s,
        peak_mib=sample.peak_mib,
        checksum=output["checksum"],
        longest_stall_ms=output["longest_stall_ns"] / NS_PER_MS,
        stalls=[(length_ns / NS_PER_MS, count) for length_ns, count in output["stalls"]],
        collection_ms=output["collection_ns"] / NS_PER_MS,
        collections=output["collections"],
        minor=output["minor"],
        concurrent=output["concurrent"],
    )
