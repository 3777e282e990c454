#!/usr/bin/env python3
"""Checks that nothing a compiled program relies on has gone or changed.

Each baseline in packaging/abi/ holds one fact a line: the soname, an exported symbol, a prototype,
a type, a macro or an enum value. Every line must still be true. New facts pass, and --add records
them; only an edit by hand removes one.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

BASELINES = Path(__file__).with_name("abi")
HEADER = Path(__file__).resolve().parent.parent / "include/gc.h"


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def library_facts(library: Path) -> set[str]:
    sonames = re.findall(r"SONAME\s+(\S+)", output("objdump", "--private-headers", library))
    facts = {f"soname {soname}" for soname in sonames}
    for line in output("nm", "--dynamic", "--defined-only", "--portability", library).splitlines():
        name, kind, _address, *size = line.split()
        if kind in "TWi":
            facts.add(f"function {name}")
        else:  # A copy relocation fixes a variable's size in the program that uses it.
            facts.add(f"variable {name}, {int(size[0], 16) if size else 0} bytes")
    return facts


def macro_facts() -> set[str]:
    """The header's macros, less its private ones, whose names end in an underscore."""
    macros = re.findall(r"(?m)^#define (GC_\w+)(.*)$", output("gcc", "-dM", "-E", HEADER))
    return {f"macro {name}{body}" for name, body in macros if not name.endswith("_")}


def declaration_facts(scratch: Path) -> set[str]:
    """Enum values, prototypes and typedefs, as the compiler understands them."""
    source, program, prototypes = scratch / "probe.c", scratch / "probe", scratch / "prototypes"
    text = " ".join(output("gcc", "-E", "-P", HEADER).split())
    enumerators = set(re.findall(r"\bGC_[A-Z0-9_]+\b", text))
    prints = "".join(f'printf("enum {name} = %ld\\n", (long){name});' for name in enumerators)
    source.write_text(f'#include <stdio.h>\n#include "{HEADER}"\nint main(void) {{ {prints} }}\n')
    output("gcc", "-aux-info", prototypes, source, "-o", program)
    declared = re.findall(r"extern (.*\bgc_\w+ \(.*);", prototypes.read_text())
    typedefs = re.findall(r"typedef ([^;{}]*\bgc_[^;{}]*);", text)
    return {
        *output(program).splitlines(),
        *(f"prototype {prototype}" for prototype in declared),
        *(f"typedef {without_parameter_names(typedef)}" for typedef in typedefs),
    }


def without_parameter_names(typedef: str) -> str:
    return re.sub(r"(?<=[ *])(?!gc_)\w+(?=[,)])", "", typedef)


def compare(baseline: Path, facts: set[str], add: bool) -> bool:
    promised = set(baseline.read_text().splitlines())
    for fact in sorted(promised - facts):
        print(f"{baseline.name}: gone or changed: {fact}", file=sys.stderr)
    if new := facts - promised:
        if add:
            baseline.write_text("".join(f"{fact}\n" for fact in sorted(promised | new)))
        action = "added" if add else "not recorded yet; run packaging/abi.py --add"
        print(f"{baseline.name}: {len(new)} new, {action}")
    return promised <= facts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--add", action="store_true", help="record what is new")
    parser.add_argument("--build", type=Path, default=Path("build"), help="where the libraries are")
    parser.add_argument("--baselines", type=Path, default=BASELINES)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        header = macro_facts() | declaration_facts(Path(scratch))
    libraries = {
        "libtidemark.txt": library_facts(arguments.build / "libtidemark.so") | header,
        "libgc.txt": library_facts(arguments.build / "boehm/libgc.so.1"),
    }
    kept = [
        compare(arguments.baselines / name, facts, arguments.add)
        for name, facts in libraries.items()
    ]
    return 0 if all(kept) else 1


if __name__ == "__main__":
    sys.exit(main())
