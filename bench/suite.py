"""What is measured: the workloads, the contenders, and one run of a workload by a contender."""

import json
import os
import subprocess
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from measure import MachineMemory, measure

US_PER_MS = 1e3
NS_PER_MS = 1e6
NS_PER_S = 1e9
BYTES_PER_MIB = 1 << 20

# Within a build folder.
NATIVE_LIBRARY = "libtidemark.so.1"
LIBGC_LIBRARY = "boehm/libgc.so.1"

WORKLOAD_TIMEOUT_S = 300
# Twice as long as `trickle` waits, and many times what any other habit should need.
HABIT_TIMEOUT_S = 30
# For a run that is expected to abort or to take minutes.
HOPELESS_TIMEOUT_S = 3


@dataclass(frozen=True)
class Workload:
    name: str
    program: str
    scale: float = 1
    threads: int = 1
    runs: int = 3
    habit: bool = False  # One binary, linked with libgc, runs on both collectors.
    gives_back: bool = False  # Its memory is judged at the end, and not at the peak.
    defeats_libgc: bool = False  # libgc aborts or takes quadratic time.


@dataclass(frozen=True)
class Contender:
    name: str
    allocator: str
    env: dict[str, str] = field(default_factory=dict)
    one_core: bool = False
    setting: str = ""  # The value of BENCH_SETTING.
    as_libgc: bool = False  # Tidemark runs the program that was built for libgc.
    pause_goal_ms: int = 0
    counts_copy: bool = False  # Memory is sampled, which disturbs the timing.

    @property
    def runs_once(self) -> bool:
        """These run once unless more is asked for, to keep the whole benchmark short."""
        return self.one_core or self.pause_goal_ms > 0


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
    end_mib: float = 0
    total_mib: float = 0  # The peak with the marking copy, if the contender counts that.
    pauses_ms: list[float] = field(default_factory=list)  # Under a goal only. Start-up included.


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
SERVICE_SMALL = Workload("service-16M", "service", scale=1 / 16)
SERVICE_MEDIUM = Workload("service-64M", "service", scale=1 / 4)
SERVICE = Workload("service-256M", "service")
SERVICE_LARGE = Workload("service-2.5G", "service", scale=10, runs=1)
MARKING = Workload("marking-64M", "marking")
MARKING_LARGE = Workload("marking-640M", "marking", scale=10)
MARKING_LISTS = Workload("marking-lists", "lists")

OVERALL = [*ONE_THREAD, *THREADED, REWRITE, STEADY, SERVICE_MEDIUM, SERVICE]
PORTABLE = [*OVERALL, STEADY_LARGE, MARKING, MARKING_LARGE, MARKING_LISTS]


def habit(name: str) -> Workload:
    return Workload(name, name, habit=True)


HABITS = [
    *map(habit, ("descriptors", "finalizers_external", "finalizers_live", "finalizers", "links")),
    replace(habit("spike"), gives_back=True),
    replace(habit("trickle"), gives_back=True, runs=1),
    *map(habit, ("sparse", "idle_threads", "holes", "integers", "statics")),
    *map(habit, ("free_by_hand", "short_threads", "typed")),
    replace(habit("grow"), defeats_libgc=True),
    replace(habit("root_sets"), defeats_libgc=True),
]
# These are scaled up, since a tenth of one would measure little but the start of a process.
BRIEF_HABITS = {"sparse", "idle_threads", "holes", "grow", "root_sets"}


def tenfold(usual: Workload) -> tuple[Workload, Workload]:
    """A habit at two sizes, a factor of ten apart, of which one is its usual size."""
    if usual.name in BRIEF_HABITS:
        return usual, replace(usual, name=f"{usual.name}-10x", scale=10)
    return replace(usual, name=f"{usual.name}-0.1x", scale=0.1), usual


TENFOLD = [tenfold(usual) for usual in HABITS]
WORKLOADS = [*PORTABLE, SERVICE_SMALL, SERVICE_LARGE, *(size for pair in TENFOLD for size in pair)]

TIDEMARK = Contender("tidemark", "tidemark")
INLINE = Contender("tidemark-inline", "tidemark-inline")
CONCURRENT = Contender("tidemark-concurrent", "tidemark", {"TIDEMARK_OPTIONS": "concurrent=on"})
BASELINE = Contender("baseline", "tidemark")
ONE_CORE = Contender("tidemark-1core", "tidemark", one_core=True)
UNTRACKED = Contender(
    "tidemark-untracked", "tidemark", {"TIDEMARK_OPTIONS": "generational=off,concurrent=off"}
)
ONE_MARKER = Contender("tidemark-1marker", "tidemark", {"TIDEMARK_OPTIONS": "markers=1"})
TWO_MARKERS = Contender("tidemark-2markers", "tidemark", {"TIDEMARK_OPTIONS": "markers=2"})
FORKED = Contender(
    "tidemark-forked", "tidemark", {"TIDEMARK_OPTIONS": "fork_marking=on"}, counts_copy=True
)

SETTINGS = [
    *(
        Contender(f"tidemark-{name}", "tidemark", setting=name)
        for name in ("refused", "daemon", "closed", "setuid", "finalizers", "weak")
        + ("threads", "fibers", "big-fibers")
    ),
    *(
        Contender(f"tidemark-run-{name}", "tidemark", setting=name, as_libgc=True)
        for name in ("plain", "refused", "finalizers", "weak")
    ),
]
GOALS = [Contender(f"tidemark-{ms}ms", "tidemark", pause_goal_ms=ms) for ms in (1, 10)]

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
    *(TIDEMARK, INLINE, CONCURRENT, BASELINE, ONE_CORE, UNTRACKED, ONE_MARKER, TWO_MARKERS),
    *(FORKED, *SETTINGS, *GOALS),
    *(*LIBGC_SETTINGS, LIBGC_INCREMENTAL, LIBGC_ONE_CORE),
    *(MALLOC, MIMALLOC),
]


class WrongLibrary(Exception):
    """A program would not load the build of Tidemark that is to be measured."""


def can_run(workload: Workload, contender: Contender) -> bool:
    if contender.setting == "setuid" and os.geteuid() != 0:
        return False
    if contender.setting or contender.pause_goal_ms:
        return workload.program == SERVICE.program
    return not workload.habit or contender.allocator in ("tidemark", "libgc")


def is_hopeless(workload: Workload, contender: Contender) -> bool:
    return workload.defeats_libgc and (contender.allocator == "libgc" or contender == BASELINE)


def may_fail(workload: Workload, contender: Contender) -> bool:
    """Whether a failure is only a missing figure. Another checkout need not cope with a habit."""
    return is_hopeless(workload, contender) or (workload.habit and contender == BASELINE)


def timeout_s(workload: Workload, contender: Contender, scale: float) -> int:
    if not workload.habit:
        return WORKLOAD_TIMEOUT_S
    usual = HOPELESS_TIMEOUT_S if is_hopeless(workload, contender) else HABIT_TIMEOUT_S
    return round(usual * max(scale, 1))


def select_library(program: Path, library: Path) -> dict[str, str]:
    """The environment in which a program loads this library, as tidemark-run would set it.

    The loader is asked to confirm it. It falls back silently to the installed libgc, and it prefers
    a program's RPATH, though not its RUNPATH.
    """
    env = {"LD_LIBRARY_PATH": str(library.parent)}
    loaded = subprocess.run(["ldd", program], env=os.environ | env, capture_output=True, text=True)
    if f"=> {library} " not in loaded.stdout:
        raise WrongLibrary(f"{program} does not load {library}\n{loaded.stderr}".rstrip())
    return env


def environment(contender: Contender, trace: Path) -> dict[str, str]:
    """A contender's variables. Its options go after the caller's, and so override them."""
    env = dict(contender.env)
    if contender.setting:
        env["BENCH_SETTING"] = contender.setting
    if contender.pause_goal_ms:
        env["TIDEMARK_OPTIONS"] = f"pause={contender.pause_goal_ms}ms,trace={trace}"
    if "TIDEMARK_OPTIONS" in env and (being_tuned := os.environ.get("TIDEMARK_OPTIONS")):
        env["TIDEMARK_OPTIONS"] = f"{being_tuned},{env['TIDEMARK_OPTIONS']}"
    return env


def traced_pauses_ms(trace: Path) -> list[float]:
    events = json.loads(trace.read_text())["traceEvents"]
    return [event["dur"] / US_PER_MS for event in events if event["name"] == "pause"]


def run(
    workload: Workload, contender: Contender, build: Path, libraries: Path, scale: float
) -> Run:
    """Runs a workload once, with its size multiplied by `scale`.

    The programs are under `build`, and Tidemark comes from the build folder `libraries`.
    """
    built_for = "libgc" if workload.habit or contender.as_libgc else contender.allocator
    folder = "habits" if workload.habit else built_for
    program = build.resolve() / folder / workload.program
    command = [str(program), f"{workload.scale * scale:g}", str(workload.threads)]
    limit_s = timeout_s(workload, contender, scale)
    with tempfile.TemporaryDirectory() as scratch:
        trace = Path(scratch) / "trace.json"
        env = environment(contender, trace)
        if contender.allocator.startswith("tidemark"):
            library = LIBGC_LIBRARY if built_for == "libgc" else NATIVE_LIBRARY
            env |= select_library(program, libraries.resolve() / library)
        with ExitStack() as sampling:
            machine = sampling.enter_context(MachineMemory()) if contender.counts_copy else None
            sample = measure(command, env, one_core=contender.one_core, timeout_s=limit_s)
        pauses_ms = traced_pauses_ms(trace) if contender.pause_goal_ms else []
    output = json.loads(sample.stdout)
    return Run(
        workload=workload.name,
        contender=contender.name,
        wall_s=sample.wall_s - output["idle_ns"] / NS_PER_S,
        cpu_s=sample.cpu_s,
        peak_mib=sample.peak_mib,
        checksum=output["checksum"],
        longest_stall_ms=output["longest_stall_ns"] / NS_PER_MS,
        stalls=[(length_ns / NS_PER_MS, count) for length_ns, count in output["stalls"]],
        collection_ms=output["collection_ns"] / NS_PER_MS,
        collections=output["collections"],
        minor=output["minor"],
        concurrent=output["concurrent"],
        end_mib=output["end_bytes"] / BYTES_PER_MIB,
        total_mib=machine.rise_mib if machine else 0,
        pauses_ms=pauses_ms,
    )
