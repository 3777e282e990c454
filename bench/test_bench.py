"""Usage: test_bench.py BUILD_DIR

Runs the benchmark at a tiny scale to check that it works. Nothing here judges a time.
"""

import dataclasses
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path
from xml.etree import ElementTree

import report
import suite
from results import Results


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
    runs = tiny_runs("--contenders=tidemark,libgc-tuned,malloc,mimalloc")
    assert len(runs) == 4 * len(suite.WORKLOADS)


def test_every_setting_agrees():
    runs = tiny_runs("--workloads=steady-256M", "--contenders=*")
    assert {run.contender for run in runs} == {c.name for c in suite.CONTENDERS}


def test_charts_are_well_formed():
    for name in ("times.svg", "pauses.svg"):
        assert "Tidemark" in ElementTree.parse(OUT / name).getroot().itertext()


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
