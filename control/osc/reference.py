"""Prints docs/osc-reference.md, the manual's list of every address."""

from __future__ import annotations

from typing import Any, cast

from ...renderer.live import Live
from ...renderer.model.keys import KEYS
from .endpoints import Endpoint
from .namespace import all_endpoints

_HEAD = """# OSC and key reference

Generated from the scene model by `python -m esfera.control.osc.reference`. The rules that all
addresses share are in [Remote control](control.md).

A setting's address is also its key: `/upmix/method` is `upmix.method` for `--set`, and
`upmix: {method: ...}` in a [scene](scenes.md). N is a number from 1. Types are `f` float, `i`
integer or switch, and `s` text. Access is `r` to query, `w` to set, and `n` where `/norm` may be
appended.
"""


def _range(endpoint: Endpoint) -> str:
    texts = [
        ", ".join(limits["VALS"]) if "VALS" in limits else f"{limits['MIN']:g} to {limits['MAX']:g}"
        for limits in endpoint.ranges
    ]
    return f"{'; '.join(dict.fromkeys(texts))} {endpoint.unit}".strip()


def _default(endpoint: Endpoint) -> str:
    key = KEYS.get(endpoint.address[1:].replace("/", "."))
    if key is None or key.default is None:
        return ""
    values: tuple[Any, ...] = key.default if isinstance(key.default, tuple) else (key.default,)
    return " ".join(value if isinstance(value, str) else f"{value:g}" for value in values)


def reference() -> str:
    lines = [_HEAD]
    for title, endpoints in all_endpoints(cast(Live, None), outputs=1).items():
        lines += [f"## {title}\n", "| Address | Types | Access | Range | Default | Meaning |"]
        lines.append("|---" * 6 + "|")
        addresses = {endpoint.address for endpoint in endpoints}
        for endpoint in endpoints:
            if endpoint.address.endswith("/norm"):
                continue
            access = "r" * bool(endpoint.read) + "w" * bool(endpoint.write or not endpoint.read)
            access += "n" * (f"{endpoint.address}/norm" in addresses)
            cells = (endpoint.types, access, _range(endpoint), _default(endpoint), endpoint.about)
            lines.append(f"| `{endpoint.address}` | {' | '.join(cells)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference(), end="")
