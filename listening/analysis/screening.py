"""Post-screening of listeners by ITU-R BS.1534-3, section 4.1.2."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .study import Choice, Plan, Rating, Study, grouped, listed, natural

THRESHOLD = 90  # per cent of the scale
MOST_FAILURES = 15  # per cent of a listener's items
_MOST_FOOLED = 25  # per cent of an item's listeners


@dataclass
class Verdict:
    listener: str
    answers: int  # that can be used
    reference_low: int
    reference_rated: int
    anchor_high: int
    anchor_rated: int
    reasons: list[str]  # for exclusion; none if the listener stays


@dataclass
class Screening:
    applied: bool
    explanation: str
    verdicts: list[Verdict]
    waived_items: list[str]  # on which too many listeners gave the mid anchor a high score

    @property
    def excluded(self) -> list[str]:
        return [verdict.listener for verdict in self.verdicts if verdict.reasons]

    @property
    def kept(self) -> list[str]:
        return [v.listener for v in self.verdicts if v.answers and not v.reasons]


def _explanation(study: Study, plan: Plan) -> tuple[bool, str]:
    if not plan.screening:
        return False, "Post-screening was switched off."
    if study.method not in ("mushra", "rating"):
        return False, "The post-screening rules of BS.1534-3 do not apply to this method."
    if study.scale is None or not (study.reference or study.mid_anchor):
        return False, (
            "Post-screening was not possible: no condition that was read is a hidden reference "
            "or a mid anchor (name them with --reference and --mid-anchor)."
        )
    if study.method != "mushra":
        return False, (
            "Post-screening was not applied, since this does not look like a MUSHRA test. "
            "Name the hidden reference with --reference to apply it."
        )
    limit = study.scale.at(THRESHOLD)
    rules = []
    if study.reference:
        rules.append(f"the hidden reference ({study.reference}) below {limit:g}")
    if study.mid_anchor:
        rules.append(f"the mid anchor ({study.mid_anchor}) above {limit:g}")
    text = (
        f"By BS.1534-3, section 4.1.2, a listener is excluded who rated {', or '.join(rules)}"
        f"{',' if len(rules) > 1 else ''} on more than {MOST_FAILURES}% of the items."
    )
    if len(rules) == 1:
        absent = "mid anchor" if study.reference else "hidden reference"
        text += f" There is no {absent}, so its rule could not be applied."
    return True, text


def screen(
    study: Study, usable: Sequence[Rating | Choice], listeners: list[str], plan: Plan
) -> Screening:
    ratings = [answer for answer in usable if isinstance(answer, Rating)]
    answers = Counter(answer.listener for answer in usable)
    applied, explanation = _explanation(study, plan)
    limit = study.scale.at(THRESHOLD) if study.scale else 0.0

    def scores(condition: str | None) -> list[tuple[Rating, float]]:
        return [(r, r.score) for r in ratings if r.condition == condition and r.score is not None]

    waived = set()
    anchors = scores(study.mid_anchor)
    # Someone whom the experimenter left out, such as a pilot, must not decide who else stays.
    counting = [pair for pair in anchors if pair[0].listener not in plan.exclude]
    for trial, given in grouped(counting, lambda pair: (pair[0].item, pair[0].playback)).items():
        fooled = {rating.listener for rating, score in given if score > limit}
        if 100 * len(fooled) > _MOST_FOOLED * len({rating.listener for rating, _ in given}):
            waived.add(trial)

    references_of = grouped(scores(study.reference), lambda pair: pair[0].listener)
    anchors_of = grouped(anchors, lambda pair: pair[0].listener)
    verdicts = []
    for listener in listeners:
        reference, anchor = references_of.get(listener, []), anchors_of.get(listener, [])
        low = sum(score < limit for _, score in reference)
        # A waived item cannot count against anyone, but is still one of the test's items.
        high = sum(score > limit and (r.item, r.playback) not in waived for r, score in anchor)
        reasons = [
            f"rated the {what} {limit:g} on {failed} of {total} trials ({failed / total:.1%})"
            for what, failed, total in (
                ("hidden reference below", low, len(reference)),
                ("mid anchor above", high, len(anchor)),
            )
            if applied and 100 * failed > MOST_FAILURES * total
        ]
        if listener in plan.exclude:
            reasons.append("excluded by the experimenter")
        counts = answers[listener], low, len(reference), high, len(anchor)
        verdicts.append(Verdict(listener, *counts, reasons))
    names = natural(f"{item} ({playback})" if playback else item for item, playback in waived)
    if applied and names:
        explanation += (
            f" Over {_MOST_FOOLED}% of the listeners rated the mid anchor above {limit:g} on "
            f"{listed(names, 30)}, where that counts against nobody."
        )
    return Screening(applied, explanation, verdicts, names)
