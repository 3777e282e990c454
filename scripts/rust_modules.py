"""Reads a crate's tree of modules, and finds the module that defines what a path names.

This is as much of Rust's name resolution as the check of structure needs. Macros aren't expanded,
and a `use` inside a function counts for its whole module.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Iterator

from rust_tokens import after_group, after_visibility, product_tokens

RustPath = tuple[str, ...]

DEFINING_KEYWORDS = {"struct", "enum", "union", "trait", "type", "fn"}
# After any other token, `impl` begins a type, as in `-> impl Iterator`.
BEFORE_AN_ITEM = {"{", "}", ";", "]"}


@dataclass(eq=False)
class Module:
    file: Path
    parent: Module | None
    children: dict[str, Module] = field(default_factory=dict)
    definitions: set[str] = field(default_factory=set)
    # What each `use`, public or not, has bound to a name, and the modules that it takes whole.
    bindings: dict[str, RustPath] = field(default_factory=dict)
    globs: list[RustPath] = field(default_factory=list)
    # The paths in private `use` items and in code. A name that stands alone is a path too.
    mentions: set[RustPath] = field(default_factory=set)
    # The types that have an inherent `impl` here.
    implemented: set[RustPath] = field(default_factory=set)

    def walk(self) -> Iterator[Module]:
        yield self
        for child in self.children.values():
            yield from child.walk()

    def root(self) -> Module:
        return self.parent.root() if self.parent else self


@dataclass(frozen=True)
class Definition:
    """An item of `module`, or without a name the module itself."""

    module: Module
    name: str | None = None


def resolve(
    module: Module, path: RustPath, pending: frozenset[Definition] = frozenset()
) -> Definition | None:
    """Follows a path through any re-exports. Returns None if it names nothing in the crate.

    `pending` holds the look-ups that are under way, since imports may lead back to themselves.
    """
    found: Definition | None = Definition(module)
    for name in path:
        if found is None or found.name is not None:
            break
        found = look_up(found.module, name, pending)
    return found


def look_up(module: Module, name: str, pending: frozenset[Definition]) -> Definition | None:
    keywords = {"crate": module.root(), "super": module.parent, "self": module}
    if named := keywords.get(name) or module.children.get(name):
        return Definition(named)
    wanted = Definition(module, name)
    if name in module.definitions:
        return wanted
    if wanted in pending:
        return None
    bound = module.bindings.get(name)
    paths = [bound] if bound else [(*glob, name) for glob in module.globs]
    return next(filter(None, (resolve(module, path, pending | {wanted}) for path in paths)), None)


def read_crate(root_file: Path) -> Module:
    """Reads the modules that `root_file` declares, and theirs. Test-only ones are left out."""
    root = Module(root_file, None)
    read_module(root, product_tokens(root_file.read_text()), root_file.parent)
    return root


def read_module(module: Module, tokens: list[str], folder: Path) -> None:
    """Fills in `module` from its tokens. The files of its children lie in `folder`."""
    position, depth = 0, 0
    while position < len(tokens):
        is_public = tokens[position] == "pub"
        position = after_visibility(tokens, position)
        token, previous = tokens[position], tokens[position - 1] if position else ";"
        if token == "mod":
            position = read_child(module, tokens, position + 1, folder)
        elif token == "use" and tokens[position + 1] != "<":
            position = read_use(module, tokens, position + 1, (), is_public)
        elif token == "impl" and previous in BEFORE_AN_ITEM:
            module.implemented.update(inherent_type(tokens, position + 1))
            position += 1
        elif token.isidentifier():
            if depth == 0 and is_defined_at(tokens, position):
                module.definitions.add(token)
            path, position = read_path(tokens, position)
            if is_reference(module, path, previous):
                module.mentions.add(path)
        else:
            depth += (token == "{") - (token == "}")
            position += 1


def is_defined_at(tokens: list[str], position: int) -> bool:
    """Tells whether the name at `position` is that of a new item."""
    before = ["", "", *tokens[max(position - 2, 0):position]][-2:]
    if before[1] in ("const", "static") or before == ["static", "mut"]:
        return tokens[position + 1] == ":"
    return before[1] in DEFINING_KEYWORDS or before == ["macro_rules", "!"]


def is_reference(module: Module, path: RustPath, previous: str) -> bool:
    """Tells a path from a field, a method, or a variable that has a child module's name."""
    return len(path) > 1 or previous not in (".", "::") and path[0] not in module.children


def read_path(tokens: list[str], start: int) -> tuple[RustPath, int]:
    """Returns the path at `start`, and the position after it."""
    end = start + 1
    while tokens[end:end + 1] == ["::"] and tokens[end + 1].isidentifier():
        end += 2
    return tuple(tokens[start:end:2]), end


def read_child(module: Module, tokens: list[str], start: int, folder: Path) -> int:
    """Reads the module whose name is at `start`, and returns the position after its item."""
    name = tokens[start]
    if tokens[start + 1] == "{":
        file, end = module.file, after_group(tokens, start + 1)
        body = tokens[start + 2:end - 1]
    else:
        file, end = folder / f"{name}.rs", start + 2
        file = file if file.exists() else folder / name / "mod.rs"
        body = product_tokens(file.read_text())
    module.children[name] = Module(file, module)
    read_module(module.children[name], body, folder / name)
    return end


def read_use(module: Module, tokens: list[str], start: int, path: RustPath, is_public: bool) -> int:
    """Reads one tree of a `use` item, which continues `path`. Returns the position after it."""
    position = start
    while tokens[position] not in ("{", "}", "*", ",", ";", "as"):
        if tokens[position] not in ("::", "self"):
            path += (tokens[position],)
        position += 1
    if tokens[position] == "{":
        position += 1
        while tokens[position] != "}":
            position = read_use(module, tokens, position, path, is_public)
            position += tokens[position] == ","
        return position + 1
    if not is_public:
        module.mentions.add(path)
    if tokens[position] == "*":
        module.globs.append(path)
        return position + 1
    if tokens[position] == "as":
        module.bindings[tokens[position + 1]] = path
        return position + 2
    module.bindings[path[-1]] = path
    return position


def inherent_type(tokens: list[str], start: int) -> list[RustPath]:
    """Returns the type of the `impl` whose header is at `start`, or nothing if it is a trait's."""
    if tokens[start] == "<":
        start = after_group(tokens, start)
    path, position = read_path(tokens, start)
    if tokens[position] == "<":
        position = after_group(tokens, position)
    return [path] if tokens[position] in ("{", "where") else []
