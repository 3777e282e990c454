"""Checks the structure of snapshots, and that they show the heap of programs/scene.c."""

import json
import re
import sys
from dataclasses import dataclass, field


@dataclass(eq=False)
class Node:
    name: str
    id: int
    size: int
    edges: list[tuple[str, "str | int", "Node"]] = field(default_factory=list, repr=False)

    def leads(self) -> list[tuple[str, "str | int", str]]:
        return [(kind, name, target.name) for kind, name, target in self.edges]


def load(path: str) -> list[Node]:
    with open(path, encoding="ascii") as file:
        data = json.load(file)
    header, strings = data["snapshot"], data["strings"]
    meta = header["meta"]
    assert [key for key in data if data[key]] == ["snapshot", "nodes", "edges", "strings"]

    def records(kind: str) -> list[dict[str, int]]:
        names, numbers = meta[f"{kind}_fields"], data[f"{kind}s"]
        assert len(numbers) == len(names) * header[f"{kind}_count"]
        assert all(0 <= number < 2**32 for number in numbers)
        starts = range(0, len(numbers), len(names))
        return [dict(zip(names, numbers[at:at + len(names)])) for at in starts]

    rows, edges = records("node"), iter(records("edge"))
    nodes = [Node(strings[row["name"]], row["id"], row["self_size"]) for row in rows]
    for node, row in zip(nodes, rows):
        for _ in range(row["edge_count"]):
            edge = next(edges)
            kind, name = meta["edge_types"][0][edge["type"]], edge["name_or_index"]
            target, misaligned = divmod(edge["to_node"], len(meta["node_fields"]))
            assert not misaligned
            node.edges.append((kind, name if kind == "element" else strings[name], nodes[target]))
    assert next(edges, None) is None
    assert len({node.id for node in nodes}) == len(nodes)
    return nodes


def check_all_are_retained(nodes: list[Node]) -> None:
    reached, waiting = {nodes[0]}, [nodes[0]]
    while waiting:
        new = {target for kind, _, target in waiting.pop().edges if kind != "weak"} - reached
        reached |= new
        waiting += new
    assert len(reached) == len(nodes)


def check_scene(nodes: list[Node]) -> None:
    named = {node.name: node for node in nodes}
    roots = {str(name).split(" in ")[0]: target for _, name, target in named["(globals)"].edges}

    links = [node for node in nodes if node.name == "link"]
    assert len(links) == 1000 and {link.size for link in links} == {32}
    assert [link.leads() for link in links].count([("element", 8, "link")]) == 999
    assert roots["global chain"].name == "link"

    every_byte = bytes(range(1, 256)).decode(errors="backslashreplace")
    assert roots["global names"].name == every_byte
    assert roots["global names+8"].name == '"]}<b>\\u \u2028 \U0001f30a'
    assert named["owner"].leads() == [("property", "traced", "aside")]

    assert named["key"].leads() == [("property", "ephemeron value", "value")]
    assert roots["global weak"].leads() == [
        ("weak", "target", "key"),
        ("weak", "ephemeron value", "value"),
    ]
    assert roots["global weak+8"].leads() == []
    assert roots["global weak+16"].leads() == [("weak", "target", "link")]
    assert roots["global finalized"].leads() == [
        ("element", 16, "key"),
        ("property", "finalizer data", "data"),
    ]
    assert not [name for name in named if name.startswith("dead")]

    assert [name for _, _, name in named["(globals)"].leads()].count("shared") == 41000
    on_stacks = [str(name) for _, name, target in named["(stacks)"].leads() if target == "local"]
    assert any(re.match(r"stack slot 0x\w+ of thread \d+", name) for name in on_stacks)


def main(paths: list[str]) -> None:
    snapshots = [load(path) for path in paths]
    for nodes in snapshots:
        check_all_are_retained(nodes)
        check_scene(nodes)
    ids = {frozenset((node.name, node.id) for node in nodes) for nodes in snapshots}
    assert len(ids) == 1, "an object keeps its id from one snapshot to the next"


if __name__ == "__main__":
    main(sys.argv[1:])
