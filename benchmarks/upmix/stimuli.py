"""What is compared: the study's stimuli, Esfera's upmixers and researchers' own, with sweeps."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import entry_points
from typing import Any, NamedTuple

from ...dsp.errors import EsferaError, suggest
from ...dsp.upmix import methods
from ...renderer.model.keys import find_key, parse_change
from .external import PLACEHOLDERS, External, check_placeholders
from .process import join_line
from .sphere import ORDER

ENTRY_POINTS = "esfera.upmixers"
DEFAULT = ("reference", "anchor", "foa", "toa", "dirac", "harpex-toa", "compass-toa", "focus")
MOST_STIMULI = 200
METHOD, VIA_ORDER = "upmix.method", "upmix.via_order"
_FIXED = {
    "reference": "The truth: each sound straight to its loudspeakers",
    "anchor": "The same mix on all 24 loudspeakers, decorrelated",
    "foa": "First order, decoded with no upmixing",
    "toa": "True third order, decoded",
}


class Stimulus(NamedTuple):
    name: str
    kind: str  # one of the fixed four, "upmix" or "own"
    about: str
    settings: Mapping[str, Any]  # scene keys
    external: External | None = None

    @property
    def is_upmixer(self) -> bool:
        return self.kind in ("upmix", "own")


def _built_in() -> dict[str, Stimulus]:
    known = {name: Stimulus(name, name, about, {}) for name, about in _FIXED.items()}
    for name in methods():
        about = f"First order, upmixed by {name}"
        known[name] = Stimulus(name, "upmix", f"{about} to the loudspeakers", {METHOD: name})
        via = f"{name}-toa"
        keys = {METHOD: name, VIA_ORDER: ORDER}
        known[via] = Stimulus(via, "upmix", f"{about} to third order, then decoded", keys)
    return known


def _own(name: str, method: External) -> Stimulus:
    function, line = method.function, join_line(method.arguments)
    about = f"The Python function {function}" if function else f"The command {line}"
    return Stimulus(name, "own", about, {}, method)


def _chosen(names: Sequence[str], own: Sequence[tuple[str, External]]) -> list[Stimulus]:
    known = _built_in()
    for name, method in own:
        if not re.fullmatch(r"\w[\w-]{0,39}", name):
            raise EsferaError(
                f"'{name[:60]}' cannot name a method. Use up to 40 letters, digits, - and _."
            )
        if name.lower() in (*known, "upmix", "decoder", "all"):
            raise EsferaError(f"the name '{name}' is taken. Give your method another.")
        known[name.lower()] = _own(name, method)
    for entry in entry_points(group=ENTRY_POINTS):
        known.setdefault(
            entry.name.lower(), _own(entry.name, External(function=f"{entry.module}:{entry.attr}"))
        )
    wanted = [each for name in names for each in (known if name == "all" else [name])]
    for name in wanted:
        if name not in known:
            raise EsferaError(f"--methods: nothing is called '{name}'. {suggest(name, known)}")
    return [known[name] for name in dict.fromkeys([*wanted, *(name.lower() for name, _ in own)])]


def _canonical(key: str, values: Sequence[Any], chosen: Sequence[Stimulus]) -> str:
    """Checks the key and its values, so that a slip does not cost a run."""
    owner, _, parameter = key.strip().partition(".")
    for stimulus in chosen:
        if stimulus.external and stimulus.name.lower() == owner.lower():
            if not parameter.isidentifier() or parameter in PLACEHOLDERS:
                raise EsferaError(f"'{key}' names no parameter. Write it as {owner}.smoothing.")
            return f"{stimulus.name}.{parameter}"
    name = find_key(key)[0].name
    if name == METHOD or not name.startswith(("upmix.", "decoder.")):
        raise EsferaError(
            f"the bench sets {name} itself. Use keys under upmix and decoder, and choose "
            "upmixers with --methods."
        )
    for value in values:
        parse_change(name, value)
    return name


def _concerns(key: str, stimulus: Stimulus) -> bool:
    section, part = key.split(".")[:2]
    if section == "decoder":  # even an upmixer that pans directly decodes the ambience
        return stimulus.kind not in ("reference", "anchor")
    if key == VIA_ORDER:  # those named for their order keep it
        return stimulus.kind == "upmix" and VIA_ORDER not in stimulus.settings
    if section == "upmix":
        return stimulus.kind == "upmix" and stimulus.settings[METHOD] == part
    return stimulus.name == section


def _variant(stimulus: Stimulus, values: Mapping[str, Any], swept: Sequence[str]) -> Stimulus:
    external = stimulus.external
    prefix = f"{stimulus.name}." if external else f"upmix.{stimulus.settings.get(METHOD)}."
    short = {key: key.removeprefix(prefix).removeprefix("upmix.") for key in values}
    labels = [f"{short[key]}={value}" for key, value in values.items() if key in swept]
    settings = {**stimulus.settings, **values}
    if external:
        own = {short[key]: str(settings.pop(key)) for key in values if key.startswith(prefix)}
        external = external._replace(parameters=own)
        check_placeholders(stimulus.name, external)
    name = " ".join([stimulus.name, *labels])
    return stimulus._replace(name=name, settings=settings, external=external)


def plan_stimuli(
    names: Sequence[str] = DEFAULT,
    own: Sequence[tuple[str, External]] = (),
    sweeps: Sequence[tuple[str, Sequence[Any]]] = (),
) -> list[Stimulus]:
    """A stimulus comes once for each combination of the values that concern it."""
    chosen, grid = _chosen(names, own), dict[str, list[Any]]()
    for given, values in sweeps:
        if (key := _canonical(given, values, chosen)) in grid:
            raise EsferaError(f"{key} is given twice. List all its values in one --sweep.")
        grid[key] = list({str(value): value for value in values}.values())
    keys = [[key for key in grid if _concerns(key, each)] for each in chosen]
    if idle := [key for key in grid if not any(key in some for some in keys)]:
        raise EsferaError(
            f"{idle[0]} changes none of {', '.join(each.name for each in chosen)}. "
            "Add a method that uses it to --methods."
        )
    if (count := sum(math.prod(len(grid[key]) for key in some) for some in keys)) > MOST_STIMULI:
        raise EsferaError(
            f"the sweeps make {count} stimuli, and the limit is {MOST_STIMULI}. Use fewer values."
        )
    swept = [key for key in grid if len(grid[key]) > 1]
    return [
        _variant(stimulus, dict(zip(some, values, strict=True)), swept)
        for stimulus, some in zip(chosen, keys, strict=True)
        for values in itertools.product(*(grid[key] for key in some))
    ]
