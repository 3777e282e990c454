"""Prints a page of nested tables, lists and links, for w3m to lay out."""

import sys

WORDS = "tide mark sweep block cell root stack heap region entry marker pause".split()


def sentence(seed: int, length: int) -> str:
    return " ".join(WORDS[(seed + place * place) % len(WORDS)] for place in range(length))


def table(seed: int, depth: int) -> str:
    def cell(index: int) -> str:
        if depth and index == 4:
            return table(seed + 1, depth - 1)
        return f'<a href="#s{seed + index}">{sentence(index, 2)}</a> <b>{sentence(seed, 5)}</b>'

    rows = ("".join(f"<td>{cell(row * 3 + column)}" for column in range(3)) for row in range(4))
    return "<table border=1><tr>" + "<tr>".join(rows) + "</table>"


for section in range(int(sys.argv[1])):
    print(f'<h2 id="s{section}">{sentence(section, 3)}</h2><p>{sentence(section, 80)}</p>')
    print("<ul>", *(f"<li>{sentence(item, 9)}" for item in range(5)), "</ul>", table(section, 2))
