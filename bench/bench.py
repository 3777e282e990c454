#!/usr/bin/env python3
"""Compares Tidemark with libgc, malloc and mimalloc, and prints the figures as Markdown.

`make bench` builds the programs and runs this. A list of names is separated by commas, and a name
may be a pattern such as 'libgc*'. The exit status is 1 if a run fails or the results disagree.
"""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import TypeVar

import charts
import copies
import habits
import report
import service
import suite
from measure import RunFailed, interleave, machine, number
from results import Results

Named = TypeVar("Named", suite.Workload, suite.Contender, report.Section)

SECTIONS = [*report.SECTIONS, *service.SECTIONS, *copies.SECTIONS, *habits.SECTIONS]


def chooser(known: Sequence[Named]) -> Callable[[str], list[Named]]:
    def choose(text: str) -> list[Named]:
        patterns = [pattern.strip().lower() for pattern in text.split(",")]
        for pattern in patterns:
            if not any(fnmatch(item.name.lower(), pattern) for item in known):
                raise argparse.ArgumentTypeError(f"'{pattern}' is none of {names(known)}")
        return [item for item in known if any(fnmatch(item.name.lower(), p) for p in patterns)]

    return choose


def names(known: Sequence[Named]) -> str:
    return ", ".join(item.name for item in known)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("-s", "--sections", type=chooser(SECTIONS), help=names(SECTIONS))
    add("-w", "--workloads", type=chooser(suite.WORKLOADS), help=names(suite.WORKLOADS))
    add("-c", "--contenders", type=chooser(suite.CONTENDERS), help=names(suite.CONTENDERS))
    add("-r", "--runs", type=int, help="runs of each (default: 3, with exceptions)")
    add("--scale", type=float, default=1, help="multiplies the size of every workload")
    add("--build", type=Path, default=Path("build/bench"), metavar="DIR", help="the programs")
    add("--baseline", type=Path, metavar="DIR", help="another checkout's build folder to compare")
    add("--save", type=Path, metavar="FILE", help="the raw results (default: results.json in DIR)")
    add("--load", type=Path, metavar="FILE", help="report saved results and run nothing")
    add("--charts", type=Path, metavar="DIR", help="where the charts go (default: as --build)")
    arguments = parser.parse_args()
    if not arguments.scale > 0 or (arguments.runs is not None and arguments.runs < 1):
        parser.error("--runs and --scale must be positive")
    if arguments.contenders == [suite.BASELINE] and not arguments.baseline:
        parser.error("the contender baseline needs --baseline")
    for library in (suite.NATIVE_LIBRARY, suite.LIBGC_LIBRARY):
        if arguments.baseline and not (arguments.baseline / library).is_file():
            parser.error(f"{arguments.baseline} has no {library}; run make in that checkout")
    usual = [section for section in SECTIONS if section.by_default or arguments.load]
    arguments.sections = arguments.sections or usual
    return arguments


def plan(arguments: argparse.Namespace) -> list[report.Job]:
    """The runs to make, in order. Named contenders replace those that the sections would choose."""
    needed = [job for section in arguments.sections for job in section.jobs]
    planned: list[report.Job] = []
    for workload in arguments.workloads or suite.WORKLOADS:
        usual = [contender for contender in suite.CONTENDERS if (workload, contender) in needed]
        if not usual:
            continue
        jobs = [
            (workload, contender)
            for contender in arguments.contenders or usual
            if suite.can_run(workload, contender)
            and (arguments.baseline or contender != suite.BASELINE)
        ]
        once = [job for job in jobs if job[1].runs_once and not arguments.runs]
        repeated = [job for job in jobs if job not in once]
        planned += [*interleave(repeated, arguments.runs or workload.runs), *once]
    return planned


def describe_setup(scale: float, baseline: Path | None) -> str:
    notes = [machine(), "medians of interleaved runs"]
    if scale != 1:
        notes.append(f"sizes multiplied by {scale:g}")
    if baseline:
        notes.append(f"baseline from {baseline}")
    if options := os.environ.get("TIDEMARK_OPTIONS"):
        notes.append(f"TIDEMARK_OPTIONS={options}")
    return "; ".join(notes) + "."


def run_all(arguments: argparse.Namespace) -> tuple[Results, list[str]]:
    """Returns the results and the failures. Saves after each run, so an interrupt loses little."""
    planned = plan(arguments)
    if not planned:
        sys.exit("bench: those sections use none of those workloads")
    results, failures = Results(describe_setup(arguments.scale, arguments.baseline)), []
    given_up: list[report.Job] = []
    for done, (workload, contender) in enumerate(planned, 1):
        if (workload, contender) in given_up:
            continue
        is_baseline = contender == suite.BASELINE
        libraries = arguments.baseline if is_baseline else arguments.build.resolve().parent
        try:
            run = suite.run(workload, contender, arguments.build, libraries, arguments.scale)
        except RunFailed as failure:
            given_up.append((workload, contender))
            if suite.may_fail(workload, contender):
                outcome = "did not finish"
            else:
                failures.append(str(failure))
                outcome = "failed"
        else:
            results.runs.append(run)
            results.save(arguments.save or arguments.build / "results.json")
            outcome = f"{number(run.wall_s)} s, {number(run.peak_mib)} MiB"
        progress = f"[{done}/{len(planned)}] {workload.name}, {contender.name}: {outcome}"
        print(progress, file=sys.stderr)
    return results, failures


def main() -> int:
    arguments = parse_arguments()
    results, failures = (Results.load(arguments.load), []) if arguments.load else run_all(arguments)
    print(report.render(results, arguments.sections), end="")
    charts.write(results, arguments.charts or arguments.build)
    problems = failures + results.disagreements()
    for problem in problems:
        print(f"bench: {problem}", file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (OSError, suite.WrongLibrary) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit("bench: interrupted")
