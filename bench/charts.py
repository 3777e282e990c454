"""Draws the two charts as SVG: times beside the peers, and the distribution of stalls."""

import math
from html import escape
from pathlib import Path

import suite
from measure import number
from report import column, fastest_libgc, mean, share
from results import Results
from suite import Run

WIDTH = 760
MARGIN = 24
PLOT_TOP = 104  # Below the title, the subtitle and the legend.
INK, FAINT_INK, GRID = "#1f2328", "#59636e", "#e3e6ea"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#9aa3ad"


class Canvas:
    """A chart on its own white background, so that it reads the same on a dark page."""

    def __init__(self, height: float, title: str, subtitle: str, legend: dict[str, str]) -> None:
        self.parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height:g}" '
            f'viewBox="0 0 {WIDTH} {height:g}" font-family="Helvetica, Arial, sans-serif">',
            f"<title>{escape(title)}</title>",
        ]
        self.box(0, 0, WIDTH, height, "white")
        self.text(MARGIN, 32, title, size=17, bold=True)
        self.text(MARGIN, 52, subtitle, colour=FAINT_INK)
        x: float = MARGIN
        for name, colour in legend.items():
            self.box(x, 69, 12, 12, colour)
            self.text(x + 18, 79, name)
            x += 40 + 5.8 * len(name)

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        size = f'width="{width:.1f}" height="{height:.1f}"'
        self.parts.append(f'<rect x="{x:.1f}" y="{y:.1f}" {size} fill="{colour}"/>')

    def line(self, points: list[tuple[float, float]], colour: str, width: float = 1) -> None:
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        stroke = f'stroke="{colour}" stroke-width="{width:g}" stroke-linejoin="round"'
        self.parts.append(f'<polyline points="{path}" fill="none" {stroke}/>')

    def text(
        self,
        x: float,
        y: float,
        text: str,
        *,
        anchor: str = "start",
        size: int = 12,
        colour: str = INK,
        bold: bool = False,
    ) -> None:
        style = f'text-anchor="{anchor}" font-size="{size}" fill="{colour}"'
        style += ' font-weight="bold"' if bold else ""
        self.parts.append(f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>')

    def svg(self) -> str:
        return "\n".join([*self.parts, "</svg>\n"])


def times(results: Results) -> str | None:
    """Bars of wall time as a share of libgc's, which is a line at 1."""
    libgc = fastest_libgc(results, "wall_s")
    peers = [
        ("Tidemark", suite.TIDEMARK, BLUE),
        ("mimalloc, freed by hand", suite.MIMALLOC, GREEN),
        ("glibc malloc, freed by hand", suite.MALLOC, GREY),
    ]
    cells = [share(column(results, "wall_s", contender), libgc) for _, contender, _ in peers]
    workloads = [workload for workload in suite.OVERALL if cells[0](workload)]
    if not workloads:
        return None
    groups = {workload.name: [cell(workload) for cell in cells] for workload in workloads}
    groups["geometric mean"] = [mean(cell, workloads) for cell in cells]

    left, bar, group = 130, 10, 42
    bottom = PLOT_TOP + group * len(groups)
    longest = max(1, *(value or 0 for values in groups.values() for value in values))
    unit = (WIDTH - left - 2 * MARGIN) / longest
    legend = {name: colour for name, _, colour in peers} | {"libgc, fastest setting": ORANGE}
    subtitle = "Wall time as a share of libgc's. Shorter is better."
    canvas = Canvas(bottom + 36, "Time beside libgc and malloc", subtitle, legend)
    step = 0.25 * math.ceil(longest / 2.5)
    for tick in (step * i for i in range(int(longest / step) + 1)):
        x = left + tick * unit
        canvas.line([(x, PLOT_TOP - 6), (x, bottom)], GRID)
        canvas.text(x, bottom + 16, f"{tick:g}", anchor="middle", colour=FAINT_INK)
    canvas.line([(left + unit, PLOT_TOP - 6), (left + unit, bottom)], ORANGE, 2)
    for row, (name, values) in enumerate(groups.items()):
        top = PLOT_TOP + row * group
        canvas.text(left - 10, top + 20, name, anchor="end", bold=row == len(workloads))
        for place, (value, (_, _, colour)) in enumerate(zip(values, peers)):
            if value:
                end, y = left + value * unit, top + place * (bar + 1)
                canvas.box(left, y, end - left, bar, colour)
                canvas.box(end + 2, y, 24, bar, "white")  # Keeps lines out of the label.
                canvas.text(end + 4, y + bar - 1, number(value), size=10)
    return canvas.svg()


def tail(run: Run, shortest_ms: float) -> list[tuple[float, int]]:
    """The corners of a staircase, from the longest stall down: a length, and how many reach it."""
    corners, reached = [(run.longest_stall_ms, 1)], 0
    for length_ms, count in reversed(run.stalls):
        if length_ms < shortest_ms:
            break
        corners += [(length_ms, max(reached, 1)), (length_ms, reached + count)]
        reached += count
    return [*corners, (shortest_ms, max(reached, 1))]


def pauses(results: Results) -> str | None:
    """For each length, how many stalls were at least that long; a panel for each heap size."""
    panels = {}
    for title, workload in (("256 MiB live", suite.STEADY), ("2.5 GiB live", suite.STEADY_LARGE)):
        stopping = results.best("longest_stall_ms", workload, suite.LIBGC_SETTINGS)
        lines = [(stopping, ORANGE), (suite.LIBGC_INCREMENTAL, PINK), (suite.TIDEMARK, BLUE)]
        runs = [(results.typical(workload, who), colour) for who, colour in lines if who]
        if measured := [(run, colour) for run, colour in runs if run]:
            panels[title] = measured
    if not panels:
        return None

    shortest_ms, left, height, spacing = 0.1, 76, 170, 240
    every_run = [run for runs in panels.values() for run, _ in runs]
    longest_ms = max(1, *(run.longest_stall_ms for run in every_run))
    x_decades = math.ceil(math.log10(longest_ms / shortest_ms))
    y_decades = math.ceil(math.log10(max(10, *(tail(r, shortest_ms)[-1][1] for r in every_run))))
    legend = {"Tidemark": BLUE, "libgc, best stop-the-world setting": ORANGE}
    legend["libgc, incremental"] = PINK
    subtitle = "How many stalls were at least this long. Each line ends at its longest stall."
    canvas = Canvas(PLOT_TOP + spacing * len(panels), "Stalls the program sees", subtitle, legend)

    def x_of(length_ms: float) -> float:
        decades = math.log10(max(length_ms / shortest_ms, 1))
        return left + decades / x_decades * (WIDTH - left - 2 * MARGIN)

    for index, (title, measured) in enumerate(panels.items()):
        top = PLOT_TOP + 22 + index * spacing
        bottom = top + height

        def y_of(count: float) -> float:
            return bottom - 14 - math.log10(count) / y_decades * (height - 14)

        canvas.text(MARGIN, top - 14, title, size=13, bold=True)
        for length_ms in (shortest_ms * 10**decade for decade in range(x_decades + 1)):
            label = f"{length_ms:g} ms" if length_ms < 1000 else f"{length_ms / 1000:g} s"
            canvas.line([(x_of(length_ms), top), (x_of(length_ms), bottom)], GRID)
            canvas.text(x_of(length_ms), bottom + 16, label, anchor="middle", colour=FAINT_INK)
        for count in (10**decade for decade in range(y_decades + 1)):
            canvas.line([(left, y_of(count)), (WIDTH - 2 * MARGIN, y_of(count))], GRID)
            canvas.text(left - 8, y_of(count) + 4, f"{count:,}", anchor="end", colour=FAINT_INK)
        for place, (run, colour) in enumerate(measured):
            points = [(x_of(ms), y_of(count)) for ms, count in tail(run, shortest_ms)]
            canvas.line([(points[0][0], bottom), *points], colour, 2)
            label = f"longest: {number(run.longest_stall_ms)} ms"
            x, y = WIDTH - 2 * MARGIN - 8, top + 15 * (len(measured) - place)
            canvas.text(x, y, label, anchor="end", colour=colour, bold=True)
    return canvas.svg()


def write(results: Results, folder: Path) -> None:
    """Writes each chart that there are figures for."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, svg in (("times.svg", times(results)), ("pauses.svg", pauses(results))):
        if svg:
            (folder / name).write_text(svg)
