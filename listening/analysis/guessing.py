"""The scale, the hidden reference and the mid anchor, where a table does not state them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...dsp.errors import EsferaError, suggest
from ...files.tables import parse_number
from .reading import Reading, plain
from .study import DIFFERENCE_GRADES, QUALITY_SCALE, Scale, Study, listed, natural

_REFERENCE = re.compile(r"(hidden)?ref(erence)?|ref(erence)?hidden|hr|referencia(oculta)?")
_MID_ANCHOR = re.compile(
    r"(anchor|ancla|lp|lowpass)(70|7|7k|7khz|7000|7000hz)|mid(range)?anchor|anchormid"
)
_ANCHOR = re.compile(r".*(anchor|ancla).*|lp35(00)?")
_USUAL_SCALES = (
    Scale(1, 5),
    Scale(0, 10),
    Scale(-3, 3),
    DIFFERENCE_GRADES,
    QUALITY_SCALE,
    Scale(-60, 60),
)


def is_control(name: str) -> bool:
    return any(pattern.fullmatch(plain(name)) for pattern in (_REFERENCE, _MID_ANCHOR, _ANCHOR))


def _find(
    conditions: Sequence[str], option: str, said: str | None, pattern: re.Pattern[str]
) -> str | None:
    if said is None:
        found = [name for name in conditions if pattern.fullmatch(plain(name))]
    elif not (found := [name for name in conditions if name == said]):
        found = [name for name in conditions if name.casefold() == said.casefold()]
        if not found:
            raise EsferaError(f"{option} {said}: no such condition. {suggest(said, conditions)}")
    if len(found) > 1:
        raise EsferaError(f"{listed(found)} could each be meant for {option}. Name one with it.")
    return found[0] if found else None


def _parse_scale(text: str) -> Scale:
    ends = [parse_number(end) for end in re.split(r":|\.\.|\s+to\s+|(?<=\d)-", text)]
    if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] >= ends[1]:
        raise EsferaError(f"--scale {text}: this is not LOW:HIGH. Write, say, 1:5 or 0:100.")
    return Scale(ends[0], ends[1])


def _guess_scale(study: Study) -> Scale:
    """A few strays, such as 999 for no answer, do not widen the scale: they are refused."""
    scores = np.array([rating.score for rating in study.ratings if rating.score is not None])
    for scale in _USUAL_SCALES:
        strays = scores[(scores < scale.low) | (scores > scale.high)]
        # Strays close to a short scale more likely belong to the next one.
        far = np.abs(strays - scale.at(50)) > 3 * scale.span
        mushra = scale == QUALITY_SCALE and np.median(scores) > 10
        if 20 * len(strays) <= len(scores) and (mushra or far.all()):
            return scale
    return Scale(float(scores.min()), float(max(scores.max(), scores.min() + 1)))


def settle_scale_and_controls(study: Study, reading: Reading) -> None:
    conditions = natural(rating.condition for rating in study.ratings)
    stated = study.scale is not None  # by a format that also states the roles
    if reading.reference or not stated:
        study.reference = _find(conditions, "--reference", reading.reference, _REFERENCE)
    if reading.mid_anchor or not stated:
        study.mid_anchor = _find(conditions, "--mid-anchor", reading.mid_anchor, _MID_ANCHOR)
    # --only may have left them out.
    study.reference, study.mid_anchor = (
        name if name in conditions else None for name in (study.reference, study.mid_anchor)
    )
    if reading.scale:
        study.scale = _parse_scale(reading.scale)
    elif study.scale is None:
        study.scale = _guess_scale(study)
        study.notes.append(f"The scale was taken to be {study.scale} (--scale sets it).")
    for rating in study.ratings:
        if rating.score is not None and not study.scale.low <= rating.score <= study.scale.high:
            raise EsferaError(
                f"{rating.place}: the score {rating.score:g} is outside the scale {study.scale}. "
                "Correct it, leave it empty if it is missing, or give the scale with --scale."
            )
    named = reading.reference or reading.mid_anchor
    likely = not stated and (reading.scale or study.scale == QUALITY_SCALE)
    if study.method == "rating" and (study.reference or study.mid_anchor) and (named or likely):
        study.method = "mushra"
