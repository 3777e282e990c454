"""The sections on the service: its stalls in each setting, and its pauses under a goal."""

from functools import partial

import suite
from measure import Target, number, ratio, table
from report import Findings, Section, jobs, titled, verdict
from results import Figure, Results
from suite import Contender, Workload

REFERENCE = suite.LIBGC_PARALLEL
STALL_LIMIT = 1 / 30
TIME_LIMIT = 1
PERCENT_WITHIN_GOAL = 99

IN_SETTINGS = [suite.TIDEMARK, *suite.SETTINGS]
GOAL_SIZES = [suite.SERVICE_SMALL, suite.SERVICE_MEDIUM, suite.SERVICE]


def settings(workload: Workload, results: Results) -> Findings:
    def figures(figure: Figure, contender: Contender) -> tuple[float | None, float | None]:
        ours = results.median(figure, workload, contender)
        return ours, ratio(ours, results.median(figure, workload, REFERENCE))

    measured = [contender for contender in IN_SETTINGS if results.of(workload, contender)]
    if not measured:
        return Findings([], [])
    rows, stalls, times = [], [], []
    for contender in [REFERENCE, *measured]:
        stall_ms, stall = figures("longest_stall_ms", contender)
        wall_s, time = figures("wall_s", contender)
        met = None
        if stall and time and contender != REFERENCE:
            met = stall <= STALL_LIMIT and time <= TIME_LIMIT
            stalls.append(stall)
            times.append(time)
        cells = (stall_ms, stall, wall_s, time, *figures("peak_mib", contender))
        rows.append([contender.name, *map(number, cells), verdict(met)])
    header = ["Contender", "Longest stall (ms)", "÷ libgc", "Wall (s)", "÷ libgc"]
    header += ["Peak (MiB)", "÷ libgc", "Met"]
    worst = f"{workload.name}, the worst setting"
    return Findings(
        [titled(f"Settings of {workload.name}", table(header, rows))],
        [
            Target(f"Longest stall ÷ libgc, {worst}", max(stalls, default=None), STALL_LIMIT),
            Target(f"Time ÷ libgc, {worst}", max(times, default=None), TIME_LIMIT),
        ],
    )


def percent_within(pauses_ms: list[float], goal_ms: float) -> float | None:
    within = sum(pause_ms <= goal_ms for pause_ms in pauses_ms)
    return 100 * within / len(pauses_ms) if pauses_ms else None


def goals(results: Results) -> Findings:
    """The pauses of several runs are pooled, since one run may have too few to show 1 in 100."""
    rows, targets = [], []
    for contender in suite.GOALS:
        goal_ms, percents = contender.pause_goal_ms, []
        for workload in GOAL_SIZES:
            if not (runs := results.of(workload, contender)):
                continue
            pauses_ms = [pause_ms for run in runs for pause_ms in run.pauses_ms]
            percent = percent_within(pauses_ms, goal_ms)
            met = None
            if percent is not None:
                met = percent >= PERCENT_WITHIN_GOAL
                percents.append(percent)
            wall_s = results.median("wall_s", workload, contender)
            cells = (goal_ms, percent, len(pauses_ms), max(pauses_ms, default=None), wall_s)
            rows.append([workload.name, *map(number, cells), verdict(met)])
        name = f"Pauses within {goal_ms} ms (%), the worst size"
        worst = min(percents, default=None)
        targets.append(Target(name, worst, PERCENT_WITHIN_GOAL, at_least=True))
    header = ["Workload", "Goal (ms)", "Within (%)", "Pauses", "Longest (ms)", "Wall (s)", "Met"]
    return Findings([titled("Pauses under a goal", table(header, rows))] if rows else [], targets)


def settings_section(name: str, workload: Workload, *, by_default: bool) -> Section:
    needed = jobs([workload], REFERENCE, *IN_SETTINGS)
    return Section(name, needed, partial(settings, workload), by_default)


SECTIONS = [
    settings_section("settings", suite.SERVICE, by_default=True),
    settings_section("settings-large", suite.SERVICE_LARGE, by_default=False),
    Section("goals", jobs(GOAL_SIZES, *suite.GOALS), goals),
]
