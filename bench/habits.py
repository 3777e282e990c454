"""The two sections on habits: what each costs beside libgc, and how its time grows."""

import suite
from measure import Target, number, ratio, table
from report import ABOUT_TEN_TIMES, Findings, Section, column, jobs, titled, verdict
from results import Results
from suite import BASELINE, LIBGC, TIDEMARK, Contender, Workload

TIME_LIMIT = 1.1
MEMORY_LIMIT = 1.25
# A ratio says little about a process that is hardly larger than its libraries.
MEMORY_ALLOWANCE_MIB = 8


def time_s(results: Results, habit: Workload, contender: Contender) -> float | None:
    return results.median("wall_s", habit, contender)


def memory_mib(results: Results, habit: Workload, contender: Contender) -> float | None:
    return results.median("end_mib" if habit.gives_back else "peak_mib", habit, contender)


def time_is_met(ours: float | None, libgc: float | None) -> bool | None:
    return ours <= libgc * TIME_LIMIT if ours and libgc else None


def memory_is_met(ours: float | None, libgc: float | None) -> bool | None:
    if not (ours and libgc):
        return None
    return ours <= max(libgc * MEMORY_LIMIT, libgc + MEMORY_ALLOWANCE_MIB)


def misses(name: str, verdicts: list[bool | None]) -> Target:
    judged = [met for met in verdicts if met is not None]
    return Target(name, judged.count(False) if judged else None, 0)


def habits(results: Results) -> Findings:
    measured = [h for h in suite.HABITS if any(results.of(h, c) for c in CONTENDERS)]
    findings = Findings([], [])
    if not measured:
        return findings
    peers = [LIBGC, BASELINE] if any(results.of(h, BASELINE) for h in measured) else [LIBGC]
    header = ["Habit", TIDEMARK.name]
    header += [heading for peer in peers for heading in (peer.name, f"÷ {peer.name}")]
    header += ["Met"]
    memory_goal = f"{MEMORY_LIMIT} of libgc's memory and {MEMORY_ALLOWANCE_MIB} MiB more"
    for title, figure, is_met, goal in (
        ("Habits: wall time (s)", time_s, time_is_met, f"{TIME_LIMIT} of libgc's time"),
        ("Habits: resident memory (MiB)", memory_mib, memory_is_met, memory_goal),
    ):
        rows, verdicts = [], []
        for habit in measured:
            ours = figure(results, habit, TIDEMARK)
            cells = [ours]
            for peer in peers:
                theirs = figure(results, habit, peer)
                cells += [theirs, ratio(ours, theirs)]
            verdicts.append(is_met(ours, figure(results, habit, LIBGC)))
            at_end = figure is memory_mib and habit.gives_back
            name = f"{habit.name}, at the end" if at_end else habit.name
            rows.append([name, *map(number, cells), verdict(verdicts[-1])])
        findings.tables.append(titled(title, table(header, rows)))
        findings.targets.append(misses(f"Habits over {goal}", verdicts))
    return findings


def scaling(results: Results) -> Findings:
    wall = column(results, "wall_s", TIDEMARK)
    rows, growths = [], []
    for small, large in suite.TENFOLD:
        if not (wall(small) or wall(large)):
            continue
        growth = ratio(wall(large), wall(small))
        growths.append(growth)
        sizes = f"{small.scale:g}, {large.scale:g}"
        figures = map(number, (wall(small), wall(large), growth))
        met = growth <= ABOUT_TEN_TIMES if growth else None
        rows.append([small.program, sizes, *figures, verdict(met)])
    header = ["Habit", "Scales", "Small (s)", "Large (s)", "Growth", "Met"]
    worst = max(filter(None, growths), default=None)
    return Findings(
        [titled("Habits at ten times the size", table(header, rows))] if rows else [],
        [Target("Time at ten times the size, the worst habit", worst, ABOUT_TEN_TIMES)],
    )


CONTENDERS = [TIDEMARK, LIBGC, BASELINE]
SECTIONS = [
    Section("habits", jobs(suite.HABITS, *CONTENDERS), habits),
    Section("scaling", jobs([size for pair in suite.TENFOLD for size in pair], TIDEMARK), scaling),
]
