"""OSC address patterns, matched in time proportional to their length."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from ...dsp.errors import EsferaError

Tree = dict[str, Any]
"""Each part of an address leads to a Tree. The key "" marks an address that ends here."""

_TOKEN = re.compile(r"\[[^\]]+\]|\{[^}]*\}|[^\[\]{}]")


def is_pattern(address: str) -> bool:
    return not set(address).isdisjoint("*?[]{}")


def _in_set(letter: str, members: str) -> bool:
    negated = members.startswith("!")
    ranges = re.findall(r"(.)(?:-(.))?", members[negated:], re.DOTALL)
    return any(low <= letter <= (high or low) for low, high in ranges) != negated


def _matches(tokens: list[str], name: str) -> bool:
    reached = {0}
    for token in tokens:
        if token == "*":
            reached = set(range(min(reached), len(name) + 1))
        elif token[0] == "{":
            words = token[1:-1].split(",")
            reached = {at + len(w) for at in reached for w in words if name.startswith(w, at)}
        elif token[0] == "[":
            reached = {at + 1 for at in reached if name[at:] and _in_set(name[at], token[1:-1])}
        else:
            reached = {at + 1 for at in reached if name[at:] and token in ("?", name[at])}
        if not reached:
            return False
    return len(name) in reached


def expand(pattern: str, tree: Tree) -> list[str]:
    """The addresses in the tree that the pattern matches."""
    parts = pattern[1:].split("/")
    tokens = [_TOKEN.findall(part) for part in parts]
    if list(map("".join, tokens)) != parts:
        raise EsferaError("a bracket in the pattern has no partner. Close it.")
    known: dict[tuple[int, str], bool] = {}

    def walk(node: Tree, depth: int, prefix: str) -> Iterator[str]:
        if depth == len(parts):
            yield from [prefix] * ("" in node)
            return
        for name, child in node.items():
            if name and (depth, name) not in known:
                known[depth, name] = _matches(tokens[depth], name)
            if name and known[depth, name]:
                yield from walk(child, depth + 1, f"{prefix}/{name}")

    return list(walk(tree, 0, ""))
