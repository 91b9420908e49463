"""The JSON of the IEM plug-in suite, which SPARTA and spaudiopy also write."""

from __future__ import annotations

import json
import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..dsp.geometry import angles, even_directions, unit_vectors
from ..dsp.harmonics import harmonics, n3d_scale, order_of
from ..dsp.native.arrays import Array
from ..files.atomic import write_text
from ..files.documents import Document
from .draft import Draft, fields_of, is_on
from .layout import MOST_OUTPUTS, Layout, imaginary_directions, mesh_of, output_count

log = logging.getLogger("esfera")

_WEIGHTS = {"none": "basic", "maxrE": "max-re", "inPhase": "in-phase"}
_LAYOUT_KEYS = ("loudspeakerlayout", "genericlayout")
_CROSSOVER_HZ = 80  # the format names a subwoofer's channel, but no frequency


def is_iem(document: Document) -> bool:
    top = fields_of(document.data)
    return any(key in top for key in _LAYOUT_KEYS) or ("decoder" in top and "speakers" not in top)


def read_iem(document: Document) -> Layout:
    top, draft = fields_of(document.data), Draft(document.path)
    section = next((key for key in _LAYOUT_KEYS if key in top), None)
    if section:
        _read_loudspeakers(draft, document, section)
    if top.get("decoder") is not None:
        _read_decoder(draft, fields_of(top["decoder"]), document.lines.get(("decoder",)))
    name = str(fields_of(top.get(section or "decoder")).get("name") or "")[:200]
    draft.keys["name"] = "" if name in ("A loudspeaker layout", "Decoder") else name
    return draft.finish()


def _read_loudspeakers(draft: Draft, document: Document, section: str) -> None:
    fields = fields_of(fields_of(document.data)[section])
    key = "loudspeakers" if "loudspeakers" in fields else "elements"
    if not isinstance(fields.get(key), list):
        raise draft.error("the layout has no list of 'Loudspeakers'. Export it again.")
    for index, element in enumerate(map(fields_of, fields[key])):
        line = document.lines.get((section, key, str(index)))
        azimuth, elevation, gain = (
            draft.number({"gain": 1, **element}.get(name), f"{name} of entry {index + 1}", line)
            for name in ("azimuth", "elevation", "gain")
        )
        if 90 < abs(elevation) <= 180:  # the plug-ins let a loudspeaker travel over the pole
            azimuth, elevation = map(float, angles(unit_vectors(azimuth, elevation)))
        place = {"azimuth": azimuth, "elevation": elevation}
        if is_on(element.get("isimaginary")):
            draft.add("imaginary", line, **place, share=gain)
            continue
        if gain != 1:
            draft.warn("a real loudspeaker's Gain is not used, as in AllRADecoder.", line)
        channel, distance = element.get("channel"), element.get("radius")
        channel = draft.number(channel, f"channel of entry {index + 1}", line)
        draft.add("speakers", line, **place, channel=channel, distance=distance)


def _read_matrix(draft: Draft, decoder: dict[str, Any], line: int | None) -> Array:
    """For SN3D input."""
    rows = decoder.get("matrix")
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) for row in rows):
        raise draft.error("the decoder has no 'Matrix' of rows. Export it again.", line)
    if len(rows) > MOST_OUTPUTS:
        raise draft.error(f"the decoder has more than {MOST_OUTPUTS} rows. Remove some.", line)
    if len({len(row) for row in rows}) > 1 or not (order := order_of(len(rows[0]))):
        raise draft.error(
            "the decoder's rows must all have 4, 9, 16, 25, 36, 49 or 64 values. Export it again.",
            line,
        )
    scaling = str(decoder.get("expectedinputnormalization")).strip().lower()
    if scaling not in ("n3d", "sn3d"):
        raise draft.error("set the decoder's 'ExpectedInputNormalization' to n3d or sn3d.", line)
    matrix = np.array([[draft.number(x, "a matrix value", line) for x in row] for row in rows])
    if np.abs(matrix).max() > 1e4:
        raise draft.error("the decoder has gains above 10000. Export it again.", line)
    return matrix * n3d_scale(order) if scaling == "n3d" else matrix


def _read_decoder(draft: Draft, decoder: dict[str, Any], line: int | None) -> None:
    matrix = _read_matrix(draft, decoder, line)
    named = str(decoder.get("weights") or "none").strip().lower()
    weights = {theirs.lower(): ours for theirs, ours in _WEIGHTS.items()}.get(named)
    if weights is None:
        raise draft.error(f"set the decoder's 'Weights' to one of {', '.join(_WEIGHTS)}.", line)
    routing = decoder.get("routing") or list(range(1, len(matrix) + 1))
    if not isinstance(routing, list) or len(routing) != len(matrix):
        raise draft.error(f"'Routing' must list {len(matrix)} outputs, one for each row.", line)
    channels = [draft.number(channel, "an output in 'Routing'", line) for channel in routing]
    if not draft.keys["speakers"]:
        for channel, row in zip(channels, matrix, strict=True):
            if row.any():
                draft.add("speakers", line, channel=channel, **_aim(row))
        draft.keys["estimated"] = True
        channels, matrix = [s["channel"] for s in draft.keys["speakers"]], matrix[matrix.any(1)]
    wanted = [speaker["channel"] for speaker in draft.keys["speakers"]]
    if sorted(wanted) == sorted(channels):
        draft.keys["decoder"] = {
            "matrix": matrix[[channels.index(channel) for channel in wanted]].tolist(),
            "weights": "basic" if is_on(decoder.get("weightsalreadyapplied")) else weights,
        }
    elif len(set(wanted)) == len(wanted):
        draft.warn(
            "the decoder feeds other outputs than the layout lists, so it is not used.", line
        )
    if (channel := draft.number(decoder.get("subwooferchannel") or 0, "'SubwooferChannel'")) > 0:
        draft.add("subwoofers", line, channel=channel)
        draft.keys["subwoofer_crossover"] = _CROSSOVER_HZ


def _aim(row: Array) -> dict[str, float]:
    """The middle of the directions that a row of a decoder plays loudest."""
    directions = even_directions(4000)
    gains = row @ harmonics(order_of(len(row)) or 0, directions)
    azimuth, elevation = angles((gains / (np.abs(gains).max() + 1e-30)) ** 8 @ directions)
    return {
        "azimuth": round(float(azimuth), 1) + 0.0,
        "elevation": round(float(elevation), 1) + 0.0,
    }


def _elements(layout: Layout) -> list[dict[str, object]]:
    """With the imaginary loudspeakers that Esfera adds, since AllRADecoder needs a closed hull."""
    rows = [(s.azimuth, s.elevation, s.distance, False, s.channel, 1.0) for s in layout.speakers]
    points, kept = imaginary_directions(layout), mesh_of(layout).kept
    for index, (azimuth, elevation) in enumerate(np.round(angles(points), 4).T.tolist()):
        share = float(kept[index]) if index < len(kept) else 1.0
        rows.append((azimuth, elevation, 1.0, True, output_count(layout) + index + 1, share))
    keys = ("Azimuth", "Elevation", "Radius", "IsImaginary", "Channel", "Gain")
    return [dict(zip(keys, row, strict=True)) for row in rows]


def write_iem(layout: Layout, path: Path) -> None:
    names = {"Name": layout.name, "Description": "Written by Esfera."}
    data: dict[str, Any] = dict(names)
    if not layout.estimated:
        data["LoudspeakerLayout"] = {**names, "Loudspeakers": _elements(layout)}
    with_subwoofer = layout.decoder and layout.subwoofer_crossover and len(layout.subwoofers) == 1
    if stored := layout.decoder:
        data["Decoder"] = {
            **names,
            "ExpectedInputNormalization": "n3d",
            "Weights": next(theirs for theirs, ours in _WEIGHTS.items() if ours == stored.weights),
            "WeightsAlreadyApplied": False,
            "Matrix": (stored.matrix / n3d_scale(order_of(len(stored.matrix[0])) or 0)).tolist(),
            "Routing": [speaker.channel for speaker in layout.speakers],
            **({"SubwooferChannel": layout.subwoofers[0].channel} if with_subwoofer else {}),
        }
    write_text(path, json.dumps(data, indent=2, ensure_ascii=False) + "\n")
    lost = {
        "subwoofers": layout.subwoofers and not with_subwoofer,
        "crossover frequency": with_subwoofer and layout.subwoofer_crossover != _CROSSOVER_HZ,
        "low band's matrix": stored and stored.low_matrix,
        "trims": any(speaker.gain for speaker in layout.speakers),
        "alignment switches": not (layout.align_delays and layout.align_levels),
    }
    if parts := [part for part, present in lost.items() if present]:
        log.warning("%s: IEM JSON has no place for the %s. YAML has.", path, ", ".join(parts))
