"""Draws the charts as SVG: time and memory beside the peers, and the service's stalls."""

import math
from dataclasses import dataclass
from html import escape
from pathlib import Path

import service
import suite
from measure import number
from report import Cell, column, fastest_libgc, mean, share
from results import Figure, Results

WIDTH = 760
MARGIN = 24
PLOT_TOP = 104  # Below the title, the subtitle and the legend.
MEAN = "geometric mean"
INK, FAINT_INK, GRID = "#1f2328", "#59636e", "#e3e6ea"
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#9aa3ad"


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


@dataclass(frozen=True)
class Series:
    name: str
    colour: str
    values: dict[str, float | None]  # By the label of the row.


def tick_step(longest: float) -> float:
    """A round step that divides an axis into at most ten parts."""
    decade = 10.0 ** math.floor(math.log10(longest / 10))
    return next(decade * step for step in (1, 2, 5, 10) if longest <= 10 * decade * step)


def bars(title: str, subtitle: str, series: list[Series], libgc: tuple[str, float]) -> str:
    """A group of bars for each row, and libgc as a line across them. Leaves out an empty series."""
    series = [one for one in series if any(one.values.values())]
    rows = list(dict.fromkeys(row for one in series for row in one.values))
    libgc_name, libgc_value = libgc
    left, bar = 130, 10
    group = len(series) * (bar + 1) + 9
    bottom = PLOT_TOP + group * len(rows)
    longest = max(libgc_value, *(value or 0 for one in series for value in one.values.values()))
    unit = (WIDTH - left - 2 * MARGIN) / longest
    legend = {one.name: one.colour for one in series} | {libgc_name: ORANGE}
    canvas = Canvas(bottom + 36, title, subtitle, legend)

    def upright(value: float, colour: str, width: float = 1) -> None:
        canvas.line([(left + value * unit, y) for y in (PLOT_TOP - 6, bottom)], colour, width)

    step = tick_step(longest)
    for tick in (step * i for i in range(math.floor(round(longest / step, 6)) + 1)):
        upright(tick, GRID)
        canvas.text(left + tick * unit, bottom + 16, f"{tick:g}", anchor="middle", colour=FAINT_INK)
    upright(libgc_value, ORANGE, 2)
    for index, row in enumerate(rows):
        top = PLOT_TOP + index * group
        canvas.text(left - 10, top + group / 2 - 1, row, anchor="end", bold=row == MEAN)
        for place, one in enumerate(series):
            if value := one.values.get(row):
                end, y = left + value * unit, top + place * (bar + 1)
                canvas.box(left, y, end - left, bar, one.colour)
                canvas.box(end + 2, y, 24, bar, "white")  # Keeps lines out of the label.
                canvas.text(end + 4, y + bar - 1, number(value), size=10)
    return canvas.svg()


def shares(results: Results, figure: Figure, libgc: Cell) -> list[Series]:
    """Each peer's figure as a share of libgc's, on the workloads that Tidemark and libgc ran."""
    ours = share(column(results, figure, suite.TIDEMARK), libgc)
    workloads = [workload for workload in suite.OVERALL if ours(workload)]
    if not workloads:
        return []
    series = []
    for name, contender, colour in (
        ("Tidemark", suite.TIDEMARK, BLUE),
        ("mimalloc, freed by hand", suite.MIMALLOC, GREEN),
        ("glibc malloc, freed by hand", suite.MALLOC, GREY),
    ):
        cell = share(column(results, figure, contender), libgc)
        values = {workload.name: cell(workload) for workload in workloads}
        series.append(Series(name, colour, values | {MEAN: mean(cell, workloads)}))
    return series


def times(results: Results) -> str | None:
    if not (series := shares(results, "wall_s", fastest_libgc(results, "wall_s"))):
        return None
    subtitle = "Wall time as a share of libgc's. Shorter is better."
    return bars("Time", subtitle, series, ("libgc, fastest setting", 1))


def memory(results: Results) -> str | None:
    if not (series := shares(results, "peak_mib", column(results, "peak_mib", suite.LIBGC))):
        return None
    subtitle = "Peak resident memory as a share of libgc's. Shorter is better."
    return bars("Memory", subtitle, series, ("libgc, default setting", 1))


def pauses(results: Results) -> str | None:
    """The service's longest stall in each setting, beside that of libgc in the plain one."""

    def stall(contender: suite.Contender) -> float | None:
        return results.median("longest_stall_ms", suite.SERVICE, contender)

    libgc = stall(service.REFERENCE)
    if not libgc or not any(map(stall, suite.SETTINGS)):
        return None
    measured = [contender for contender in service.IN_SETTINGS if stall(contender)]
    series = [
        Series(
            name,
            colour,
            {c.setting or "plain": stall(c) for c in measured if c.as_libgc == as_libgc},
        )
        for name, colour, as_libgc in (
            ("Tidemark", BLUE, False),
            ("Tidemark as libgc.so.1", GREY, True),
        )
    ]
    subtitle = "Milliseconds, in each setting of a service with 256 MiB live. Shorter is better."
    reference = f"libgc, parallel, in the plain setting: {number(libgc)} ms"
    return bars("Longest stall", subtitle, series, (reference, libgc))


def write(results: Results, folder: Path) -> None:
    """Writes each chart that there are figures for."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw in (("times.svg", times), ("memory.svg", memory), ("pauses.svg", pauses)):
        if svg := draw(results):
            (folder / name).write_text(svg)
