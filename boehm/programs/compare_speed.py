"""Measures whole-program time and peak memory of each script, on libgc and on Tidemark."""

import sys

from measure import (
    RunFailed,
    Sample,
    Target,
    geometric_mean,
    interleave,
    machine,
    measure,
    median,
    number,
    ratio,
    table,
    target_table,
)
from scripts import SCRIPTS, Script, Workspace, argument_parser, choose

FIGURES = {"wall_s": "Time (s)", "cpu_s": "CPU (s)", "peak_mib": "Peak (MiB)"}
Medians = dict[str, tuple[float | None, float | None]]


def compare(workspace: Workspace, script: Script, runs: int) -> Medians:
    """Gives each figure's median on Tidemark and on libgc."""
    command = workspace.command(script, script.bench_size)
    ours: list[Sample] = []
    theirs: list[Sample] = []
    jobs = [(ours, [workspace.launcher, *command]), (theirs, command)]
    for samples, words in interleave(jobs, runs):
        samples.append(measure(words, workspace.env(script), cwd=workspace.folder))
    if len({sample.stdout for sample in ours + theirs}) != 1:
        raise RunFailed(f"{script.name}: the runs did not all print the same")

    def middle(samples: list[Sample], figure: str) -> float | None:
        return median(getattr(sample, figure) for sample in samples)

    return {figure: (middle(ours, figure), middle(theirs, figure)) for figure in FIGURES}


def report(results: dict[str, Medians]) -> str:
    ratios = {figure: [ratio(*row[figure]) for row in results.values()] for figure in FIGURES}
    means = {figure: geometric_mean(values) for figure, values in ratios.items()}
    header = ["Script", *(cell for title in FIGURES.values() for cell in (title, "libgc", "Ratio"))]
    rows = [
        [name, *(number(value) for pair in row.values() for value in (*pair, ratio(*pair)))]
        for name, row in results.items()
    ]
    rows.append(["geometric mean", *(c for mean in means.values() for c in ("", "", number(mean)))])
    targets = [
        Target("Time ÷ libgc, geometric mean", means["wall_s"], 0.8),
        Target("Time ÷ libgc, the worst script", max(filter(None, ratios["wall_s"])), 1),
        Target("Memory ÷ libgc, geometric mean", means["peak_mib"], 1.25),
    ]
    return f"{table(header, rows)}\n\n{target_table(targets)}"


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("--runs", type=int, default=3, help="runs of each script on each library")
    arguments = parser.parse_args()
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    workspace = Workspace(arguments.build.resolve())
    results = {}
    for script in choose([script for script in SCRIPTS if script.bench_size], arguments.names):
        print(f"measuring {script.name}", file=sys.stderr)
        try:
            results[script.name] = compare(workspace, script, arguments.runs)
        except RunFailed as error:
            print(error, file=sys.stderr)
            return 1
    print(f"{machine()}; medians of {arguments.runs} runs\n\n{report(results)}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
