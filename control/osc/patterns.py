"""OSC address patterns, matched in time proportional to their length."""

from __future__ import annotations

import functools
import re
from typing import Any

from ...dsp.errors import EsferaError

Tree = dict[str, Any]
"""Each part of an address leads to a Tree. The key "" holds what an address ends in."""

_TOKEN = re.compile(r"\*+|\[[^\]]+\]|\{[^}]*\}|[^\[\]{}]")


def is_pattern(address: str) -> bool:
    return not set(address).isdisjoint("*?[]{}")


def _in_set(letter: str, members: str) -> bool:
    negated = members.startswith("!")
    ranges = re.findall(r"(.)(?:-(.))?", members[negated:], re.DOTALL)
    return any(low <= letter <= (high or low) for low, high in ranges) != negated


def _matches(tokens: list[str], name: str) -> bool:
    reached = {0}
    for token in tokens:
        if token[0] == "*":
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


def expand(pattern: str, tree: Tree) -> list[Any]:
    """What the addresses that match the pattern end in."""
    parts = pattern[1:].split("/")
    tokens = [_TOKEN.findall(part) for part in parts]
    if list(map("".join, tokens)) != parts:
        raise EsferaError("a bracket in the pattern has no partner. Close it.")
    nodes = [tree]
    for part in tokens:
        fits = functools.cache(functools.partial(_matches, part))  # names repeat under each number
        nodes = [child for node in nodes for name, child in node.items() if name and fits(name)]
    return [node[""] for node in nodes if "" in node]
