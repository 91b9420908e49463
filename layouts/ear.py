"""The speakers file of the EBU ADM Renderer."""

from __future__ import annotations

import math

from ..files.documents import Document
from .builtin import nominal_place
from .draft import Draft, fields_of
from .layout import Layout


def _entries(document: Document) -> list[object]:
    data = document.data
    entries = data if isinstance(data, list) else fields_of(data).get("speakers")
    return entries if isinstance(entries, list) else []


def is_ear(document: Document) -> bool:
    return any("names" in fields_of(entry) for entry in _entries(document))


def read_ear(document: Document) -> Layout:
    draft = Draft(document.path)
    under = () if isinstance(document.data, list) else ("speakers",)
    for index, fields in enumerate(map(fields_of, _entries(document))):
        line = document.lines.get((*under, str(index)))
        if unknown := fields.keys() - {"channel", "names", "position", "gain_linear"}:
            problem = f"unknown key '{min(unknown)[:40]}'."
            raise draft.error(f"{problem} Use channel, names, position and gain_linear.", line)
        names = fields.get("names") or [""]
        labels = [str(name).strip() for name in (names if isinstance(names, list) else [names])]
        gain = draft.number(fields.get("gain_linear") or 1, "gain_linear", line)
        if gain <= 0:
            raise draft.error("gain_linear is not above 0. Mute the output in the scene.", line)
        from_zero = draft.number(fields.get("channel"), "channel", line)
        entry = {
            "channel": from_zero + 1,
            "gain": round(20 * math.log10(gain), 4),
            "label": " ".join(labels),
        }
        if position := fields_of(fields.get("position")):
            for ours, theirs in (("azimuth", "az"), ("elevation", "el"), ("distance", "r")):
                entry[ours] = draft.number(position.get(theirs), f"the position's {theirs}", line)
        elif nominal := nominal_place(labels[0]):
            entry["azimuth"], entry["elevation"] = nominal
        else:
            problem = f"'{labels[0][:40]}' is not a BS.2051 label such as M+030."
            raise draft.error(f"{problem} Correct it, or add a position.", line)
        lfe = all(label.upper().startswith("LFE") for label in labels)
        draft.add("subwoofers" if lfe else "speakers", line, **entry)
    # A loudspeaker without a position is at no known distance, so it needs no correction.
    speakers = draft.keys["speakers"]
    farthest = max((s["distance"] for s in speakers if "distance" in s), default=1.0)
    for speaker in speakers:
        speaker.setdefault("distance", farthest)
    return draft.finish()
