"""The parts of the report that tell how the results came about."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ...files.report import Html, figure, table, tag
from . import plots
from .findings import Findings
from .markup import bullets, long_table
from .records import TOPICS
from .study import Choice, Plan, Rating, Study, counted, grouped, listed
from .wording import ABSENT, digits_for, interval, number

_MOST_PLOTTED_LISTENERS = 100


def listener_parts(study: Study, found: Findings) -> Iterator[Html]:
    screening = found.screening
    yield tag("p", screening.explanation)
    if screening.applied and screening.waived_items:
        yield tag(
            "p",
            "Over 25% of the listeners rated the mid anchor too high on these items, so they count "
            f"against nobody: {', '.join(screening.waived_items)}.",
        )
    if reasons := [
        f"{v.listener}: {'; '.join(v.reasons)}." for v in screening.verdicts if v.reasons
    ]:
        yield tag("p", "Excluded:")
        yield bullets(reasons)
    if found.agreement and len(screening.verdicts) <= _MOST_PLOTTED_LISTENERS:
        caption = "Each listener, as a cross if excluded. The correlation excludes nobody."
        caption += " The dashed line is the standard's limit." * screening.applied
        yield figure(plots.listener_plot(study, found), caption)
    if math.isfinite(found.cronbach_alpha):
        yield tag(
            "p",
            f"Cronbach's alpha of the listeners kept is {found.cronbach_alpha:.2f}. "
            "Near 1, they use the scale in the same way.",
        )
    answers: list[Rating | Choice] = [*(found.given or found.answered)]
    own = grouped(answers, lambda answer: answer.listener)
    rows = [
        [
            v.listener,
            own[v.listener][0].group,
            sum(getattr(answer, "score", 0) is not None for answer in own[v.listener]),
            f"{v.reference_low} of {v.reference_rated}" if v.reference_rated else "",
            f"{v.anchor_high} of {v.anchor_rated}" if v.anchor_rated else "",
            number(found.agreement[v.listener]) if found.agreement else "",
            tag("span", "excluded", style="bad") if v.reasons else "kept",
        ]
        for v in screening.verdicts
    ]
    header = ["Listener", "Group", "Answers", "Reference too low", "Mid anchor too high"]
    yield long_table("Table of listeners", [*header, "Correlation", "Outcome"], rows)


def irregularities(study: Study, found: Findings) -> Iterator[Html]:
    digits, header = digits_for(study), ["Listener", "Playback", "Item", "Condition"]
    yield tag("h3", "Outliers, missing ratings, dropouts and comments")
    if found.given:
        yield tag(
            "p",
            f"Outliers: {len(found.outliers)} of {counted(len(found.ratings), 'rating')} lie over "
            "1.5 interquartile ranges beyond the quartiles of their condition and item. They stay "
            "in the analysis, since the standard removes one only when it is shown to be an error. "
            f"Missing ratings: {len(found.missing) or 'none'}.",
        )
    outliers = [
        [
            r.listener,
            r.playback,
            r.item,
            r.condition,
            number(r.score, digits),
            interval(ends, digits),
        ]
        for r, ends in found.outliers
    ]
    answers: list[Rating | Choice] = [*(found.given or found.answered)]
    comments = [[a.listener, a.playback, a.item, a.comment] for a in answers if a.comment]
    tables: list[tuple[str, list[str], Sequence[Sequence[object]]]] = [
        ("Outliers", [*header, "Score", "Fences"], outliers),
        ("Missing ratings", header, found.missing),
        ("Trials with a dropout", header[:3], found.dropouts),
    ]
    yield from (long_table(f"{title} ({len(rows)})", h, rows) for title, h, rows in tables if rows)
    if comments:
        shown = long_table(f"Comments ({len(comments)})", [*header[:3], "Comment"], comments)
        yield tag("div", shown, style="comments")
    if not (found.dropouts or comments):
        yield tag("p", "No dropouts and no comments were recorded.")


def the_test(study: Study) -> Iterator[Html]:
    yield tag("h2", "The test")
    topics = [*TOPICS, *(topic for topic in study.about if topic not in TOPICS)]
    rows = [[TOPICS.get(t, t.capitalize()), study.about[t]] for t in topics if t in study.about]
    answers: list[Rating | Choice] = [*(study.ratings or study.choices)]
    for part in ("playback", "item", "condition"):
        if names := sorted({getattr(answer, part) for answer in answers} - {""}):
            rows.insert(0, [f"{part.capitalize()}s", listed(names, 200)])
    yield tag("div", table(["Topic", "Description"], rows), style="prose")
    for title, (header, *body) in study.records.items():
        if body:
            yield long_table(title, header, body)
    if absent := [
        f"{text} ({topic})" for topic, text in TOPICS.items() if topic not in study.about
    ]:
        yield tag(
            "div",
            tag("strong", "Not recorded."),
            " The standards ask a report to state these too. Supply them with --about.",
            bullets(absent),
            style="caution",
        )


def treatment(study: Study, plan: Plan) -> Iterator[Html]:
    yield tag("h2", "Treatment of the data")
    lines = [f"Read from {listed(path.resolve().name for path in study.sources)}.", *study.notes]
    if study.ratings:
        lines += [
            "Ratings were normalised by equation 1 of BS.1284-2, after post-screening."
            if plan.normalize
            else "Ratings were not normalised.",
            "Medians and quartiles follow BS.1534-3, section 4.1.2. Confidence intervals use "
            "Student's t, with the listener as the unit. Sums of squares are of type III.",
            f"Bootstrap percentile intervals and permutation tests use {plan.resamples} resamples "
            f"and the seed {plan.seed}.",
            f"A dash ({ABSENT}) marks what the ratings are too few or too alike to give.",
        ]
    yield bullets(lines)
