"""Checks that a file holds Chrome trace events that nest, and prints what is in it."""

import json
import sys
from collections import defaultdict
from decimal import Decimal
from typing import Any

Event = dict[str, Any]


def end(event: Event) -> Any:
    return event["ts"] + event["dur"]


def check_nesting(slices: list[Event]) -> None:
    """Viewers drop a slice that only partly overlaps another on its track."""
    around: list[Event] = []
    for event in sorted(slices, key=lambda event: (event["ts"], -event["dur"])):
        around = [outer for outer in around if end(outer) > event["ts"]]
        assert event["dur"] >= 0 and all(end(event) <= end(outer) for outer in around), event
        around.append(event)


def main(path: str) -> None:
    with open(path, encoding="ascii") as file:
        events = json.load(file, parse_float=Decimal)["traceEvents"]
    assert len({event["pid"] for event in events}) == 1
    tracks: dict[int, list[Event]] = defaultdict(list)
    for event in events:
        if event["ph"] == "X":
            tracks[event["tid"]].append(event)
    for slices in tracks.values():
        check_nesting(slices)

    [named] = [event["tid"] for event in events if event["ph"] == "M"]
    collections = tracks.pop(named, [])
    counters = [event["args"] for event in events if event["ph"] == "C"]
    assert len(counters) >= 2 * len(collections)
    assert all(counter["used"] <= counter["resident"] for counter in counters)

    print(len(collections), "collections on", len(tracks), "threads")
    print("live bytes at the end:", *(counter["live"] for counter in counters[-1:]))
    for name in sorted({event["name"] for event in events if event["ph"] == "X"}):
        print(name)


if __name__ == "__main__":
    main(sys.argv[1])
