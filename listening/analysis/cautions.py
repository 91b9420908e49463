"""What a reader must bear in mind about the findings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from .comparisons import MOST_CONDITIONS_PAIRED
from .findings import Findings
from .study import Plan, Study, counted, listed, natural

_FEWEST_EXPERTS, _FEWEST_LISTENERS = 10, 20  # BS.1284-2, section 4


def _about_the_panel(study: Study, plan: Plan, found: Findings) -> Iterator[str]:
    kept = found.screening.kept
    lay = {answer.listener for answer in found.answers if answer.group == "non-expert"}
    experts = len(set(kept) - lay)
    if not kept:
        remedy = " --no-screening keeps those whom the rules remove." * found.screening.applied
        yield f"No listener is left to analyse.{remedy}"
    elif experts < _FEWEST_EXPERTS and len(kept) < _FEWEST_LISTENERS:
        others = f", {len(kept) - experts} of them non-expert" * (experts < len(kept))
        yield (
            f"Only {counted(len(kept), 'listener')} in the analysis{others}. BS.1284-2 asks for "
            f"at least {_FEWEST_EXPERTS} expert or {_FEWEST_LISTENERS} other listeners."
        )
    if silent := [v.listener for v in found.screening.verdicts if not v.answers]:
        yield f"No usable answer came from {listed(silent)}."
    if plan.screening and study.method == "mushra" and not (study.reference or study.mid_anchor):
        yield "Nobody could be post-screened without the hidden reference or the mid anchor."


def _about_the_answers(study: Study, plan: Plan, found: Findings) -> Iterator[str]:
    if found.missing:
        who = listed(natural(gap.listener for gap in found.missing))
        yield f"{counted(len(found.missing), 'rating')} missing, from {who}. Nothing was filled in."
    if found.dropouts:
        fate = "were left out" if plan.skip_dropouts else "count (--skip-dropouts leaves them out)"
        yield f"{counted(len(found.dropouts), 'trial')} had a dropout. Their answers {fate}."
    repeats = Counter((r.listener, r.playback, r.item, r.condition) for r in found.ratings)
    if repeated := sum(count > 1 for count in repeats.values()):
        yield (
            f"In {counted(repeated, 'case')} a listener rated one condition of an item more than "
            "once. Summaries use every rating, and tests the listener's mean."
        )
    if len({frozenset(cells) for cells in found.cells.get("item", {}).values()}) > 1:
        yield (
            "Not every condition was rated with every item, so the conditions' means cover "
            "different material. Comparisons use only the items that their conditions share."
        )
    if study.method == "mushra" and study.scale:
        medians = [s.median for n, s in found.conditions.items() if s.n and n != study.reference]
        high = sum(median >= study.scale.at(80) for median in medians)
        if 2 * high > len(medians):
            yield (
                f"{high} of {len(medians)} conditions besides the reference have their median in "
                "the top fifth of the scale. BS.1534-3, section 2, warns that such a test may "
                "not be valid."
            )


def _about_the_tests(plan: Plan, found: Findings) -> Iterator[str]:
    if not found.models:
        yield (
            "No analysis of variance: it needs two listeners who each rated the same conditions "
            "or items, two or more of them."
        )
    else:
        yield from (f"Analysis of variance: {note}" for note in found.models[0].notes)
    if len(found.contrasts["planned"]) < len(plan.contrasts):
        yield (
            "A planned contrast was left out: under two listeners rated all its conditions on "
            "the same item."
        )
    if sum(summary.n > 0 for summary in found.conditions.values()) > MOST_CONDITIONS_PAIRED:
        yield (
            f"With over {MOST_CONDITIONS_PAIRED} conditions, pairs are compared only with the "
            "hidden reference, if there is one. Ask for others with --contrast."
        )
    if plan.normalize and (found.contrasts["zero"] or found.levels.keys() - {"item"}):
        yield (
            "Normalising gives all listeners the same mean, so groups and playbacks are not "
            "tested overall. Tests against zero and between playbacks use the ratings as given."
        )


def cautions(study: Study, plan: Plan, found: Findings) -> list[str]:
    return [
        *study.warnings,
        *_about_the_panel(study, plan, found),
        *_about_the_answers(study, plan, found),
        *(_about_the_tests(plan, found) if found.ratings else ()),
    ]
