"""The parts of the report that tell how the results came about."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ...files.report import ABSENT, Html, bullets, caution, facts, figure, folded_table, number, tag
from . import plots
from .findings import Findings
from .records import TOPICS
from .study import Plan, Study, counted, listed, natural
from .wording import digits_for, interval

_MOST_PLOTTED_LISTENERS = 100


def listener_parts(study: Study, found: Findings) -> Iterator[Html]:
    screening = found.screening
    yield tag("p", screening.explanation)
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
    groups = {answer.listener: answer.group for answer in found.answers}
    rows = [
        [
            v.listener,
            groups[v.listener],
            v.answers,
            f"{v.reference_low} of {v.reference_rated}" if v.reference_rated else "",
            f"{v.anchor_high} of {v.anchor_rated}" if v.anchor_rated else "",
            number(found.agreement[v.listener]) if found.agreement else "",
            tag("span", "excluded", style="bad")
            if v.reasons
            else "kept"
            if v.answers
            else "no answers",
        ]
        for v in screening.verdicts
    ]
    header = ["Listener", "Group", "Answers", "Reference too low", "Mid anchor too high"]
    yield folded_table("Table of listeners", [*header, "Correlation", "Outcome"], rows)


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
    comments = [[a.listener, a.playback, a.item, a.comment] for a in found.answers if a.comment]
    tables: list[tuple[str, list[str], Sequence[Sequence[object]]]] = [
        ("Outliers", [*header, "Score", "Fences"], outliers),
        ("Missing ratings", header, found.missing),
        ("Trials with a dropout", header[:3], found.dropouts),
        ("Comments", [*header[:3], "Comment"], comments),
    ]
    yield from (
        folded_table(f"{title} ({len(rows)})", h, rows) for title, h, rows in tables if rows
    )
    if not (found.dropouts or comments):
        yield tag("p", "No dropouts and no comments on trials were recorded.")


def the_test(study: Study) -> Iterator[Html]:
    yield tag("h2", "The test")
    topics = [*TOPICS, *(topic for topic in study.about if topic not in TOPICS)]
    rows = [(topic.capitalize(), study.about.get(topic)) for topic in topics]
    for part in ("playback", "item", "condition"):
        if names := natural({getattr(answer, part) for answer in study.answers} - {""}):
            rows.insert(0, (f"{part.capitalize()}s", listed(names, 200)))
    yield facts(rows, ("Topic", "Description"))
    for title, (header, *body) in study.records.items():
        if body:
            yield folded_table(title, header, body)
    if absent := [
        f"{text} ({topic})" for topic, text in TOPICS.items() if topic not in study.about
    ]:
        yield caution("Not recorded, though the standards ask for it (--about supplies it)", absent)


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
