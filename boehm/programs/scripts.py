"""The scripts that run on real libgc programs, and the command line that both drivers share."""

import argparse
import shlex
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Script:
    """A command whose output is the same in every run.

    It runs in the folder of what rules.mk has compiled. In `template`, {source} is this folder and
    {size} is `test_size` or `bench_size`. A script that lacks one is left out of that driver.
    """

    name: str
    template: str
    test_size: int | str | None = None
    bench_size: int | str | None = None
    # Allocations between forced collections: as few as the time for the tests allows.
    stress: int = 1000
    env: Mapping[str, str] = field(default_factory=dict)
    # Whether the program is one that rules.mk installs only with LARGE=1.
    large: bool = False

    @property
    def is_missing(self) -> bool:
        return self.large and not shutil.which(shlex.split(self.template)[0])


def guile(name: str) -> str:
    return f"""guile -c '(load-compiled "{name}.go")' {{size}}"""


def ecl(name: str) -> str:
    return f"ecl --norc --shell {{source}}/ecl/{name}.lisp {{size}}"


NIX = "nix-instantiate --eval --store dummy:// --arg rounds {size} {source}/nix/packages.nix"
CRYSTAL_RUN = "crystal run {source}/crystal/fibers.cr -- {size}"
CRYSTAL_CHECK = "crystal build --no-codegen {source}/crystal/{size}.cr"
ASYMPTOTE = "asy -noV -u rounds={size} {source}/asymptote/curves.asy"
POKE = "poke --no-init-file -L {source}/poke/records.pk {size}"
MACAULAY2 = "M2 --script {source}/macaulay2/ideals.m2 {size}"
LILYPOND = (
    "lilypond --silent -dno-print-pages -e '(define-public bars {size})' {source}/lilypond/canon.ly"
)
# Left alone, Nix starts with a heap so large that it seldom collects.
SMALL_HEAP = {"GC_INITIAL_HEAP_SIZE": "1M"}

SCRIPTS = [
    Script("guile-maps", guile("maps"), 2, 12, stress=5000),
    Script("guile-threads", guile("threads"), 3, stress=2000),
    Script("guile-weak", guile("weak"), 3000),
    Script("guile-continuations", guile("continuations"), 11),
    Script("guile-compiler", guile("compiler"), "ice-9/getopt-long", "ice-9/pretty-print", 40000),
    Script("ecl-lists", ecl("lists"), 3, 50, stress=5000),
    Script("ecl-bignums", ecl("bignums"), 500, 2500),
    Script("ecl-threads", ecl("threads"), 3, stress=2000),
    Script("neko-trees", "neko trees.n {size}", 13, 17, stress=2000),
    Script("crystal-documents", "./documents {size}", 5, 200, stress=5000),
    Script("crystal-fibers", "./fibers {size}", 300, stress=2000),
    Script("crystal-compiler", CRYSTAL_RUN, 9, stress=100000),
    Script("crystal-checker", CRYSTAL_CHECK, None, "documents"),
    Script("nix-packages", NIX, 2, 30, stress=5000, env=SMALL_HEAP),
    Script("nix-default-heap", NIX, None, 30),
    Script("asymptote-curves", ASYMPTOTE, 1, 8, stress=20000),
    Script("w3m-tables", "w3m -dump -cols 120 page-{size}.html", 50, 600, stress=5000),
    Script("poke-records", POKE, 10, 300, stress=10000),
    Script("parser3-catalog", "parser3 {source}/parser3/catalog.p {size}", 6, 100, stress=5000),
    Script("objc-tries", "./tries {size}", 2, 20, stress=5000),
    Script("macaulay2-ideals", MACAULAY2, 6, 25, stress=200000, large=True),
    Script("lilypond-canon", LILYPOND, 2, 8, stress=100000, large=True),
]


@dataclass(frozen=True)
class Workspace:
    """The build tree. Commands run in its folder of compiled scripts, which is also their home."""

    build: Path

    @property
    def folder(self) -> Path:
        return self.build / "boehm" / "programs"

    @property
    def launcher(self) -> str:
        return str(self.build / "tidemark-run")

    def command(self, script: Script, size: int | str | None) -> list[str]:
        source = Path(__file__).resolve().parent
        return [word.format(source=source, size=size) for word in shlex.split(script.template)]

    def env(self, script: Script) -> dict[str, str]:
        home = str(self.folder)
        return {"HOME": home, "XDG_CACHE_HOME": home, "LC_ALL": "C.UTF-8", **script.env}


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", help="only scripts whose name starts with one of these")
    parser.add_argument("--build", type=Path, default="build", help="the build tree")
    return parser


def choose(scripts: Sequence[Script], names: Sequence[str]) -> list[Script]:
    """The scripts that the command line names. Ends the program if a name matches none.

    A script whose large program is missing is skipped, unless it was asked for by name.
    """
    for name in names:
        if not any(script.name.startswith(name) for script in scripts):
            sys.exit(f"no script {name}; there are: {' '.join(s.name for s in scripts)}")
    named = [script for script in scripts if not names or script.name.startswith(tuple(names))]
    missing = [script.name for script in named if script.is_missing]
    if missing:
        message = f"{', '.join(missing)}: not installed (add LARGE=1 to the make command)"
        if names:
            sys.exit(message)
        print(f"skipping {message}", file=sys.stderr)
    return [script for script in named if script.name not in missing]
