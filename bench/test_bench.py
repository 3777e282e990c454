"""Usage: test_bench.py BUILD_DIR

Runs the benchmark at a tiny scale to check that it works. Nothing here judges a time.
"""

import dataclasses
import os
import subprocess
import sys
import threading
import tempfile
import traceback
from pathlib import Path
from xml.etree import ElementTree

import charts
import habits
import report
import service
import suite
from measure import MISSING, MachineMemory
from results import Results

LIBRARIES = Path(sys.argv[1]).resolve().parent


def bench(*flags):
    script = Path(__file__).with_name("bench.py")
    command = [sys.executable, script, "--build", sys.argv[1], "--charts", OUT, *flags]
    return subprocess.run(command, capture_output=True, text=True)


def tiny_runs(*flags):
    run = bench("--scale=0.005", "--runs=1", "--save", OUT / "results.json", *flags)
    assert run.returncode == 0, run.stderr
    assert "### Targets" in run.stdout
    return Results.load(OUT / "results.json").runs


def test_every_workload_agrees_on_every_allocator():
    workloads = ",".join(workload.name for workload in suite.PORTABLE)
    runs = tiny_runs("-w", workloads, "--contenders=tidemark,libgc-tuned,malloc,mimalloc")
    assert len(runs) == 4 * len(suite.PORTABLE)


def test_every_habit_agrees_on_both_collectors():
    runs = tiny_runs("--sections=habits,scaling")
    assert len(runs) == 3 * len(suite.HABITS)
    assert all(run.end_mib > 0 for run in runs)


def test_habit_that_defeats_libgc_is_a_missing_figure():
    run = bench("--workloads=root_sets", "--scale=0.1", "--runs=1", "--save", OUT / "missing.json")
    assert run.returncode == 0 and "root_sets, libgc: did not finish" in run.stderr, run.stderr
    assert MISSING in run.stdout


def test_baseline_runs_on_the_libraries_of_its_own_folder():
    other = OUT / "other"
    (other / "boehm").mkdir(parents=True)
    for library in (suite.NATIVE_LIBRARY, suite.LIBGC_LIBRARY):
        (other / library).symlink_to(LIBRARIES / library)
    flags = ["-w", "trees,holes", "-c", "tidemark,baseline", "--scale=0.005", "--runs=1"]
    flags += ["--baseline", other, "--save", OUT / "baseline.json"]
    run = bench(*flags)
    assert run.returncode == 0 and "Time ÷ baseline" in run.stdout, run.stderr

    (other / suite.LIBGC_LIBRARY).unlink()
    (other / suite.LIBGC_LIBRARY).touch()
    run = bench(*flags)
    assert run.returncode == 1 and "does not load" in run.stderr, run.stderr


def test_habit_may_exceed_the_memory_ratio_or_the_allowance_but_not_both():
    assert habits.memory_is_met(10, 2) and habits.memory_is_met(125, 100)
    assert not habits.memory_is_met(11, 2) and not habits.memory_is_met(126, 100)


def test_service_agrees_in_every_setting():
    runs = tiny_runs("--sections=settings")
    expected = {contender.name for contender in [service.REFERENCE, *service.IN_SETTINGS]}
    skipped = set() if os.geteuid() == 0 else {"tidemark-setuid"}
    assert {run.contender for run in runs} == expected - skipped


def test_unknown_setting_is_refused():
    program = Path(sys.argv[1]) / "malloc" / "service"
    run = subprocess.run([program], env={"BENCH_SETTING": "weak"}, capture_output=True, text=True)
    assert run.returncode == 1 and "is one of: plain" in run.stderr, run.stderr


def test_large_settings_run_only_when_named():
    flags = ["-w", "service-2.5G", "-c", "tidemark", "--scale=0.0001", "--save", OUT / "large.json"]
    assert "none of those workloads" in bench(*flags).stderr
    assert "Settings of service-2.5G" in bench(*flags, "--sections=settings-large").stdout
    assert "Settings of service-2.5G" in bench("--load", OUT / "large.json").stdout


def test_section_on_copies_reports_the_total():
    run = bench("--sections=copies", "--workloads=steady-256M", "--scale=0.005", "--runs=1")
    assert run.returncode == 0 and "With the copy (MiB)" in run.stdout, run.stderr


def test_machine_memory_is_the_highest_rise():
    readings, all_read = [100, 90, 150, 120], threading.Event()

    class Recorded(MachineMemory):
        def _read_mib(self):
            if len(readings) > 1:
                return readings.pop(0)
            all_read.set()
            return readings[0]

    with Recorded() as machine:
        all_read.wait()
    assert machine.rise_mib == 50


def test_goals_take_their_pauses_from_the_trace():
    runs = tiny_runs("--sections=goals")
    assert len(runs) == len(suite.GOALS) * len(service.GOAL_SIZES)
    assert all(len(run.pauses_ms) >= run.collections > 0 for run in runs)


def test_service_is_judged_by_its_worst_setting_and_its_pooled_pauses():
    template = Results.load(OUT / "results.json").runs[0]

    def run(contender, **figures):
        return dataclasses.replace(
            template, workload=suite.SERVICE.name, contender=contender, **figures
        )

    runs = [
        run("libgc-parallel", longest_stall_ms=300, wall_s=4),
        run("tidemark", longest_stall_ms=3, wall_s=2),
        run("tidemark-run-weak", longest_stall_ms=30, wall_s=1),
        run("tidemark-1ms", pauses_ms=[0.5, 1, 1]),
        run("tidemark-1ms", pauses_ms=[2]),
    ]
    results = Results("", runs)
    assert [t.measured for t in service.settings(suite.SERVICE, results).targets] == [0.1, 0.5]
    assert [t.measured for t in service.goals(results).targets] == [75, None]


def test_every_contender_agrees():
    runs = tiny_runs("--workloads=steady-256M", "--contenders=*", "--baseline", LIBRARIES)
    expected = {c.name for c in suite.CONTENDERS if c not in suite.SETTINGS + suite.GOALS}
    assert {run.contender for run in runs} == expected


def test_charts_are_well_formed():
    for name in ("times.svg", "memory.svg", "pauses.svg"):
        assert "Tidemark" in ElementTree.parse(OUT / name).getroot().itertext()


def test_charts_name_only_what_was_measured():
    template = Results.load(OUT / "results.json").runs[0]
    template = dataclasses.replace(template, workload=suite.SERVICE.name, longest_stall_ms=1)

    def of(*contenders):
        return Results("", [dataclasses.replace(template, contender=c) for c in contenders])

    for draw in (charts.times, charts.memory):
        svg = draw(of("tidemark", "libgc", "mimalloc"))
        assert "mimalloc" in svg and "glibc" not in svg
        assert draw(of("tidemark", "mimalloc")) is None
    svg = charts.pauses(of("tidemark-weak", "libgc-parallel"))
    assert ">weak<" in svg and ">plain<" not in svg and "libgc.so.1" not in svg
    assert charts.pauses(of("tidemark", "libgc-parallel")) is None


def test_disagreement_fails_the_benchmark():
    results = Results.load(OUT / "results.json")
    results.runs[1] = dataclasses.replace(results.runs[1], checksum="bad")
    results.save(OUT / "wrong.json")
    run = bench("--load", OUT / "wrong.json")
    assert run.returncode == 1 and "computed bad" in run.stderr, run.stderr


def test_libgc_counts_at_its_fastest_for_time_and_its_default_for_memory():
    template = Results.load(OUT / "results.json").runs[0]
    figures = {"tidemark": (1, 30), "libgc": (8, 20), "libgc-parallel": (4, 10)}
    runs = [
        dataclasses.replace(template, workload=w.name, contender=c, wall_s=wall, peak_mib=peak)
        for w in suite.OVERALL
        for c, (wall, peak) in figures.items()
    ]
    measured = {t.name: t.measured for t in report.speed(Results("", runs)).targets}
    assert round(measured["Time ÷ libgc, all workloads"], 6) == 0.25
    assert round(measured["Memory ÷ libgc, all workloads"], 6) == 1.5


with tempfile.TemporaryDirectory() as folder:
    OUT = Path(folder)
    tests = [test for name, test in globals().items() if name.startswith("test_")]
    failed = 0
    for test in tests:
        try:
            test()
        except Exception:
            traceback.print_exc()
            failed += 1
    print(f"{len(tests) - failed} passed, {failed} failed")
    sys.exit(1 if failed else 0)
