"""Checks two rules of structure in Rust crates, each named by its root file, such as src/lib.rs.

1. The files of a crate import each other in no circle, so each can be understood from those below.
2. No type has inherent methods in more than three files. One that needs more has several jobs.

A file imports another if it names something that is defined there, in a `use` or in a path in its
code. A `pub use` only passes a name on, so it counts for the files that go on to use the name.
Items and modules under `#[cfg(test)]` are ignored.
"""

import argparse
import sys
from collections import defaultdict, deque
from pathlib import Path
from typing import Iterator

from rust_modules import Definition, Module, read_crate, resolve

MOST_FILES_OF_A_TYPE = 3

Imports = dict[Path, set[Path]]


def imports_of(crate: Module) -> Imports:
    imports: Imports = {module.file: set() for module in crate.walk()}
    for module in crate.walk():
        found = filter(None, (resolve(module, path) for path in module.mentions))
        imports[module.file] |= {definition.module.file for definition in found} - {module.file}
    return imports


def shortest_routes(imports: Imports, start: Path) -> dict[Path, list[Path]]:
    """Maps each file that `start` leads to by one import or more to a shortest route there."""
    routes: dict[Path, list[Path]] = {}
    queue = deque([[start]])
    while queue:
        route = queue.popleft()
        for file in sorted(imports[route[-1]] - routes.keys()):
            routes[file] = [*route, file]
            queue.append(routes[file])
    return routes


def circles(imports: Imports) -> Iterator[str]:
    """Describes each set of files that all lead to each other, with its shortest circle."""
    routes = {file: shortest_routes(imports, file) for file in imports}
    tangles = {
        tuple(sorted(other for other in routes[file] if file in routes[other])) for file in imports
    }
    for tangle in sorted(tangles - {()}):
        circle = min((routes[file][file] for file in tangle), key=len)
        fault = "import circle: " + " -> ".join(map(str, circle))
        if others := [str(file) for file in tangle if file not in circle]:
            fault += f" (tangled with {', '.join(others)})"
        yield fault


def scattered_types(crate: Module) -> Iterator[str]:
    homes: dict[Definition, set[Path]] = defaultdict(set)
    for module in crate.walk():
        for definition in filter(None, (resolve(module, path) for path in module.implemented)):
            homes[definition].add(module.file)
    for definition, files in homes.items():
        if len(files) > MOST_FILES_OF_A_TYPE:
            yield (
                f"scattered type: `{definition.name}` has methods in {len(files)} files, and may "
                f"have them in {MOST_FILES_OF_A_TYPE}: {', '.join(map(str, sorted(files)))}"
            )


def faults(root_files: list[Path], exempt: list[list[Path]]) -> Iterator[str]:
    """Describes the faults of the crates. `exempt` has the pairs of files given to --allow."""
    crates = [read_crate(file) for file in root_files]
    imports = {file: found for crate in crates for file, found in imports_of(crate).items()}
    for importer, imported in exempt:
        if imported in imports.get(importer, ()):
            imports[importer].remove(imported)
        else:
            yield f"needless --allow: {importer} doesn't import {imported}"
    yield from circles(imports)
    for crate in crates:
        yield from sorted(scattered_types(crate))


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("root_files", nargs="+", type=Path, metavar="ROOT_FILE")
    parser.add_argument(
        "--allow", nargs=2, type=Path, action="append", default=[], metavar=("FROM", "TO"),
        help="let one file import another although that closes a circle",
    )
    arguments = parser.parse_args()
    try:
        found = list(faults(arguments.root_files, arguments.allow))
    except OSError as error:
        parser.error(str(error))
    for fault in found:
        print(fault, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
