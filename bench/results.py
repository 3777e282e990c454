"""The runs of one benchmark: saved, loaded, and reduced to medians."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from measure import median
from suite import Contender, Run, Workload

Figure = Literal[
    "wall_s", "cpu_s", "peak_mib", "end_mib", "total_mib", "longest_stall_ms", "collection_ms"
]


@dataclass
class Results:
    setup: str
    runs: list[Run] = field(default_factory=list)

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self)) + "\n")

    @staticmethod
    def load(path: Path) -> "Results":
        saved = json.loads(path.read_text())
        return Results(saved["setup"], [Run(**run) for run in saved["runs"]])

    def of(self, workload: Workload, contender: Contender) -> list[Run]:
        wanted = (workload.name, contender.name)
        return [run for run in self.runs if (run.workload, run.contender) == wanted]

    def median(self, figure: Figure, workload: Workload, contender: Contender) -> float | None:
        return median(getattr(run, figure) for run in self.of(workload, contender))

    def best(
        self, figure: Figure, workload: Workload, settings: Iterable[Contender]
    ) -> Contender | None:
        """The setting with the lowest median, among those that were run."""
        measured = [setting for setting in settings if self.of(workload, setting)]
        measured.sort(key=lambda setting: self.median(figure, workload, setting) or 0)
        return measured[0] if measured else None

    def typical(self, workload: Workload, contender: Contender) -> Run | None:
        """The run whose longest stall is the median one."""
        runs = sorted(self.of(workload, contender), key=lambda run: run.longest_stall_ms)
        return runs[len(runs) // 2] if runs else None

    def disagreements(self) -> list[str]:
        """Describes each run whose checksum differs from that of the workload's first run."""
        first: dict[str, Run] = {}
        found = []
        for run in self.runs:
            other = first.setdefault(run.workload, run)
            if run.checksum != other.checksum:
                found.append(
                    f"{run.workload}: {run.contender} computed {run.checksum}, "
                    f"but {other.contender} computed {other.checksum}"
                )
        return found
