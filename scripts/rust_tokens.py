"""Splits Rust source into tokens, without comments, literals or test-only items."""

import re
from typing import Iterator

TOKEN = re.compile(
    r"""
      (?P<comment> //[^\n]* )
    | (?P<literal> [bc]?r(?P<hashes>\#*)".*?"(?P=hashes)
                 | [bc]?"(?:\\.|[^"\\])*"
                 | b?'(?:\\.[^']*|[^'\\])' )
    | /\* | '?\w+ | :: | -> | \S
    """,
    re.VERBOSE | re.DOTALL,
)
COMMENT_EDGE = re.compile(r"/\*|\*/")
CLOSER = {"(": ")", "[": "]", "{": "}", "<": ">"}
CFG_TEST = ["#", "[", "cfg", "(", "test", ")", "]"]
ITEM_KEYWORDS = {"mod", "use", "impl", "fn", "const", "static", "struct", "enum", "trait", "type"}


def tokenize(source: str) -> Iterator[str]:
    """Yields the tokens of `source`. Each string or character literal comes as an empty one."""
    position = 0
    while match := TOKEN.search(source, position):
        position = match.end()
        if match[0] == "/*":
            position = end_of_block_comment(source, position)
        elif not match["comment"]:
            yield '""' if match["literal"] else match[0]


def end_of_block_comment(source: str, position: int) -> int:
    """Finds the end of the comment that is open at `position`. Rust's block comments nest."""
    depth = 1
    for edge in COMMENT_EDGE.finditer(source, position):
        depth += 1 if edge[0] == "/*" else -1
        if depth == 0:
            return edge.end()
    return len(source)


def after_group(tokens: list[str], start: int) -> int:
    """Returns the position after the bracket that closes the one at `start`."""
    opener, depth = tokens[start], 0
    for position in range(start, len(tokens)):
        depth += (tokens[position] == opener) - (tokens[position] == CLOSER[opener])
        if depth == 0:
            return position + 1
    raise ValueError(f"a `{opener}` is never closed")


def after_visibility(tokens: list[str], start: int) -> int:
    """Returns the position after the `pub` or `pub(...)` at `start`, if there is one."""
    if tokens[start] != "pub":
        return start
    is_restricted = tokens[start + 1] == "(" and (
        tokens[start + 2] == "in" or tokens[start + 3] == ")"
    )
    return after_group(tokens, start + 1) if is_restricted else start + 1


def after_item(tokens: list[str], start: int) -> int:
    """Returns the position after the item at `start`, or `start` if no item begins there."""
    position = start
    while tokens[position] == "#":
        position = after_group(tokens, position + 1)
    position = after_visibility(tokens, position)
    if tokens[position] not in ITEM_KEYWORDS:
        return start
    while tokens[position] not in (";", "{"):
        position = after_group(tokens, position) if tokens[position] in "([" else position + 1
    return after_group(tokens, position) if tokens[position] == "{" else position + 1


def product_tokens(source: str) -> list[str]:
    """Returns the tokens of `source`, less the items that are marked `#[cfg(test)]`."""
    tokens, position = list(tokenize(source)), 0
    kept: list[str] = []
    while position < len(tokens):
        if tokens[position:position + len(CFG_TEST)] == CFG_TEST:
            position = after_item(tokens, position + len(CFG_TEST))
        else:
            kept.append(tokens[position])
            position += 1
    return kept
