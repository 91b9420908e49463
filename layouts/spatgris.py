"""SpatGRIS speaker setups, of all three generations."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from ..dsp.geometry import angles, unit_vectors
from ..dsp.native.arrays import Array
from .draft import Draft, fields_of, is_on
from .layout import NEAREST_METRES, Layout


class _Entry(NamedTuple):
    channel: str | None
    position: Array  # x right, y front, z up
    fields: dict[str, str]  # the attributes, in lower case


def _legacy(draft: Draft, root: ElementTree.Element) -> Iterator[_Entry]:
    for fields in (fields_of(speaker.attrib) for speaker in root.iter("Speaker")):
        azimuth, elevation, radius = (
            draft.number(fields.get(key), f"a speaker's {key}")
            for key in ("azimuth", "zenith", "radius")
        )
        # SpatGRIS reads this azimuth as clockwise from the front.
        position = unit_vectors(90 - azimuth, elevation) * radius
        yield _Entry(fields.get("outputpatch"), position, fields)


def _current(draft: Draft, root: ElementTree.Element) -> Iterator[_Entry]:
    pending = [(child, np.zeros(3)) for child in reversed(root)]
    while pending:
        element, origin = pending.pop()
        fields = fields_of(element.attrib)
        if numbered := re.fullmatch(r"SPEAKER_([0-9]+)", element.tag):
            for child in element:
                fields |= fields_of(child.attrib)
            position = [draft.number(fields.get(x), f"{x} of {element.tag[:40]}") for x in "xyz"]
            yield _Entry(numbered[1], np.array(position), fields)
        elif element.tag in ("SPEAKER", "SPEAKER_GROUP"):
            parts = fields.get("cartesian_position", "").strip("() ").split(",")
            if len(parts) != 3:
                raise draft.error(f'a {element.tag} has no CARTESIAN_POSITION="(x, y, z)". Add it.')
            at = origin + np.array([draft.number(x, "a CARTESIAN_POSITION") for x in parts])
            if element.tag == "SPEAKER":
                yield _Entry(fields.get("speaker_patch_id"), at, fields)
            elif any(draft.number(fields.get(key, 0), key) for key in ("yaw", "pitch", "roll")):
                raise draft.error("a group is rotated, which Esfera cannot read. Ungroup it.")
            else:
                pending += [(child, at) for child in reversed(element)]


def read_spatgris(text: str, path: Path) -> Layout:
    draft = Draft(path)
    if "<!DOCTYPE" in text:
        raise draft.error("it declares a DOCTYPE, which no speaker setup does. Remove that.")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise draft.error(f"not valid XML ({error}). Save it again from SpatGRIS.") from None
    if root.tag not in ("SpeakerSetup", "SPEAKER_SETUP"):
        raise draft.error(f"<{root.tag[:40]}> is not a SpatGRIS speaker setup. Choose that file.")
    cutoffs = [0.0]
    entries = _legacy if root.tag == "SpeakerSetup" else _current
    for channel, position, fields in entries(draft, root):
        right, front, up = np.clip(position, -1e6, 1e6)
        azimuth, elevation = np.round(angles([front, 0.0 - right, up]), 4) + 0.0
        gain = draft.number(fields.get("gain", 0), f"the gain of speaker {channel}")
        entry = {"channel": channel, "azimuth": azimuth, "elevation": elevation, "gain": gain}
        distance = round(float(np.linalg.norm([right, front, up])), 3)
        if fields.get("state", fields.get("io_state", "")).lower() == "muted":
            draft.warn(f"speaker {channel} is muted there, but will play. Mute its output.")
        if is_on(fields.get("direct_out_only", fields.get("directout"))):
            draft.add("subwoofers", None, **entry)
        elif distance == 0:
            raise draft.error(f"speaker {channel} stands at the listener's place. Move it.")
        else:
            draft.add("speakers", None, **entry, distance=max(distance, NEAREST_METRES))
            keys = ("freq", "highpasscutoff", "highpass_freq")
            cutoffs += [draft.number(fields[key], key) for key in keys if key in fields]
    if max(cutoffs) and draft.keys["subwoofers"]:
        draft.keys["subwoofer_crossover"] = max(cutoffs)
    elif max(cutoffs):
        draft.warn("its high-pass filters are not used, since it has no subwoofer.")
    # The positions are relative to the room's size, so they do not say how far sound travels.
    if len({speaker["distance"] for speaker in draft.keys["speakers"]}) > 1:
        draft.keys.update(align_delays=False, align_levels=False)
    return draft.finish()
