"""Esfera's own addresses: one for every key, and those of the meters and the status."""

from __future__ import annotations

import functools
import typing
from collections.abc import Iterator
from typing import Any

from ...dsp.errors import EsferaError
from ...renderer.inspection import current_value
from ...renderer.live import Live
from ...renderer.model.keys import COUNTS, KEYS, START_UP_ONLY, Change, Key, check
from ...renderer.model.sources import SILENT_DB
from ..readings import MEASURES, STATUS, meter_value
from .endpoints import Endpoint, Ranges, clamp, fires, number, numbers, span, with_part
from .packets import Args, as_text, shown

_TAGS = {"float": "f", "int": "i", "bool": "i", "text": "s", "trigger": ""}
_FADER_DB = 60.0


def _one_value(key: Key, args: Args) -> Any:
    kind = key.kinds[0]
    if kind == "text":
        if key.choices and len(args) == 1 and not isinstance(args[0], str):
            raise EsferaError(f"it takes a name, not {shown(args)}. Use {', '.join(key.choices)}.")
        return as_text(args)
    value = number(args)
    if kind == "bool":
        return value != 0
    # A fader pulled right down may report anything.
    return max(value, SILENT_DB) if key.low == SILENT_DB else value


def _unsets(key: Key, args: Args) -> bool:
    """What a query answers for an unset key unsets it, so a controller can replay its state."""
    if not key.stored or key.default is not None:
        return False
    zero_is_a_value = key.name == "source.N.distance"
    return args in (("",), ("none",)) or (args == as_args(key, None) and not zero_is_a_value)


def _write(live: Live, key: Key, index: int, args: Args) -> list[Change]:
    if key.kinds == ("trigger",):
        return [Change(key, index, None)] if fires(args) else []
    if not args:
        raise EsferaError(f"it needs an argument. {key.about}.")
    if _unsets(key, args):
        value: Any = None
    elif len(key.kinds) == 1:
        value = _one_value(key, args)
    elif key.kinds[0] == "text":
        value = (as_text(args[: 1 - len(key.kinds)]), *args[1 - len(key.kinds) :])
    else:
        value = numbers(args, len(key.kinds))
    return [check(key, index, value, live.session.folders)]


def as_args(key: Key, value: Any) -> Args:
    if value is None:
        return tuple("" if kind == "text" else 0 for kind in key.kinds)
    return value if isinstance(value, tuple) else (value,)


def _ranges(key: Key) -> Ranges:
    if key.choices:
        return ({"VALS": list(key.choices)},)
    if key.kinds == ("bool",):
        return span(0, 1)
    if key.low is not None and key.high is not None:
        return span(key.low, key.high, len(key.kinds))
    return ()


def _to_fader(key: Key, value: Any) -> float:
    if key.choices:
        return key.choices.index(value) / max(len(key.choices) - 1, 1) if value else 0.0
    low, high = _fader_range(key)
    return clamp(((value or 0) - low) / (high - low), 0.0, 1.0)


def _from_fader(key: Key, share: float) -> Any:
    if not 0 <= share <= 1:
        raise EsferaError(f"/norm takes 0 to 1, not {share:g}. Leave /norm off for real units.")
    if key.choices:
        return key.choices[round(share * (len(key.choices) - 1))]
    if share == 0 and key.low == SILENT_DB:
        return SILENT_DB
    low, high = _fader_range(key)
    value = low + share * (high - low)
    return value if key.kinds[0] == "float" else round(value)


def _fader_range(key: Key) -> tuple[float, float]:
    """A level's fader ends at 0 dB, so that 1.0 is never a surprise."""
    if key.unit == "dB" and (key.low or 0) < 0:
        return -_FADER_DB, 0.0
    return (0, 1) if key.kinds[0] == "bool" else typing.cast(Any, (key.low, key.high))


def _for_key(live: Live, key: Key, outputs: int) -> Iterator[Endpoint]:
    def read(index: int) -> Args:
        return as_args(key, current_value(live.session, key, index))

    def write_fader(index: int, args: Args) -> list[Change]:
        values = [_from_fader(key, share) for share in numbers(args, len(key.kinds))]
        return _write(live, key, index, tuple(values))

    count = outputs if key.path[0] == "output" else COUNTS.get(key.path[0])
    endpoint = Endpoint(
        "/" + "/".join(key.path),
        key.about,
        "".join(_TAGS[kind] for kind in key.kinds),
        None if key.name in START_UP_ONLY else functools.partial(_write, live, key),
        read if key.readable else None,
        range(1, count + 1) if count else (0,),
        ranges=_ranges(key),
        unit=key.unit,
        coalesce=key.readable or key.name == "transport.seek",
    )
    yield endpoint
    if endpoint.ranges and endpoint.write:
        yield endpoint._replace(
            address=f"{endpoint.address}/norm",
            types="f" * len(key.kinds),
            write=write_fader,
            read=lambda index: tuple(_to_fader(key, value) for value in read(index)),
            ranges=span(0, 1, len(key.kinds)),
            unit="",
        )


def _angle(live: Live, section: str, place: int, name: str) -> Iterator[Endpoint]:
    """One angle of a rotation, for trackers and faders that send them apart."""
    key = KEYS[f"{section}.ypr"]

    def write(degrees: float) -> list[Change]:
        return [Change(key, 0, with_part(place, degrees))]

    def read(index: int) -> Args:
        return (current_value(live.session, key)[place],)

    address, about = f"/{section}/{name}", f"One angle of /{section}/ypr"
    yield Endpoint(
        address, about, "f", lambda n, a: write(number(a)), read, ranges=span(-180, 180), unit="deg"
    )
    yield Endpoint(
        f"{address}/norm",
        about,
        "f",
        lambda n, args: write(_from_fader(key, number(args))),
        lambda n: (_to_fader(key, read(n)[0]),),
        ranges=span(0, 1),
    )


def native_endpoints(live: Live, outputs: int) -> Iterator[Endpoint]:
    for key in KEYS.values():
        if "list" not in key.kinds:
            yield from _for_key(live, key, outputs)
    for section in ("field", "listener"):
        for place, name in enumerate(("yaw", "pitch", "roll")):
            yield from _angle(live, section, place, name)

    def meter(measure: str, output: int) -> Args:
        return (meter_value(live.session, measure, output - 1 if output else None),)

    def status(name: str, index: int) -> Args:
        return (STATUS[name].read(live, live.status),)

    for measure, (about, unit) in MEASURES.items():
        read = functools.partial(meter, measure)
        each = range(1, outputs + 1)
        yield Endpoint(f"/meter/N/{measure}", about, "f", None, read, each, unit=unit)
        yield Endpoint(f"/meter/programme/{measure}", about, "f", None, read, unit=unit)
    for name, reading in STATUS.items():
        read = functools.partial(status, name)
        yield Endpoint(f"/status/{name}", reading.about, reading.kind, None, read)
