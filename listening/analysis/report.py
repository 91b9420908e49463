"""The report of a listening test, with the contents of ITU-R BS.1534-3, section 10."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ...files.report import Html, figure, table, tag, write_report
from . import plots
from .descriptive import BIMODAL_ABOVE, Summary
from .findings import Findings
from .records import TOPICS
from .report_tests import choice_parts, folded, inference_parts, note
from .study import Choice, Plan, Rating, Study, counted, grouped, listed
from .wording import ABSENT, conclusions, digits_for, interval, number, overview, score_name

_MOST_ROWS = 2000
_MOST_PLOTTED_LISTENERS = 100
_STYLE = Html(
    "<style>summary { cursor: pointer; color: #0b5cad; margin: .4rem 0 } h3 { margin-top: 2rem }"
    " th, td { padding: .3rem .55rem } td { white-space: nowrap } li { margin: .25rem 0 }"
    " .prose td, .comments td { white-space: pre-line } .prose td:first-child { width: 30% }"
    " .caution { background: #fff6e0; border-left: 4px solid #e69f00; padding: .5rem 1rem }"
    " .caution ul { margin: .2rem 0 }</style>"
    # Paper cannot be clicked on.
    "<style media='print'>details::details-content { content-visibility: visible }</style>"
)
_BOXES = (
    "Boxes span the quartiles, with a black line at the median. Whiskers reach the last rating "
    "within 1.5 interquartile ranges, and circles lie beyond. The diamond is the mean, and the "
    "red bar its 95% confidence interval."
)


def _bullets(lines: Sequence[str]) -> Html:
    return tag("ul", *(tag("li", line) for line in lines))


def _long_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> Html:
    """Folded away, and without the columns that are empty."""
    filled = [i for i in range(len(header)) if any(row[i] != "" for row in rows)]
    shown = table([header[i] for i in filled], ([r[i] for i in filled] for r in rows[:_MOST_ROWS]))
    cut = note(f"The first {_MOST_ROWS} of {len(rows)} rows.") if len(rows) > _MOST_ROWS else ""
    return folded(title, shown, cut)


_SUMMARY_HEADER = ("Ratings", "Median", "Quartiles", "IQR", "Mean", "95% interval", "SD")


def _summary_cells(s: Summary, digits: int) -> list[object]:
    spread = [number(s.median, digits), interval((s.q1, s.q3), digits), number(s.iqr, digits)]
    return [s.n, *spread, number(s.mean, digits), interval(s.ci95, digits), number(s.sd, digits)]


def _bimodality(summary: Summary) -> Html:
    return tag(
        "strong" if summary.bimodality > BIMODAL_ABOVE else "span", number(summary.bimodality)
    )


def _condition_table(conditions: Mapping[str, Summary], digits: int) -> Iterator[Html]:
    yield table(
        ["Condition", *_SUMMARY_HEADER, "Bootstrap, mean", "Bootstrap, median"],
        (
            [name, *_summary_cells(s, digits)]
            + [interval(ends, digits) for ends in (s.bootstrap_mean, s.bootstrap_median)]
            for name, s in conditions.items()
        ),
    )
    yield note(
        "All intervals are 95% ones and take the listener as the unit, since one listener's "
        "ratings are not independent. Whether two conditions differ is told by the paired tests "
        "below, not by whether their intervals overlap."
    )


def _results(study: Study, found: Findings, label: str) -> Iterator[Html]:
    assert study.scale
    scale, digits, names = study.scale, digits_for(study), list(found.conditions)
    yield from _condition_table(found.conditions, digits)
    for factor, levels in found.levels.items():
        yield tag("h3", f"By {factor}")
        if factor != "item" and len(levels) <= plots.MOST_SERIES:
            plot = plots.box_plot(
                found.ratings, "condition", names, (factor, list(levels)), scale, label
            )
            yield figure(plot, f"Each condition by {factor}. Boxes as in the first figure.")
        else:
            plot = plots.box_plot(found.ratings, factor, list(levels), None, scale, label)
            yield figure(plot, f"Each {factor}, over all conditions. Boxes as in the first figure.")
        if factor == "item" and 1 < len(names) <= plots.MOST_PANELS:
            which = (
                f"the first {plots.MOST_PANELS} items"
                if len(levels) > plots.MOST_PANELS
                else "each item"
            )
            yield figure(plots.item_panels(found, scale, label), f"The conditions on {which}.")
        rows = [
            [level or "(none)", name, *_summary_cells(summary, digits), _bimodality(summary)]
            for level, cells in found.cells[factor].items()
            for name, summary in {"(all)": levels[level], **cells}.items()
        ]
        header = [factor.capitalize(), "Condition", *_SUMMARY_HEADER, "Bimodality"]
        yield _long_table(f"Table by {factor} and condition", header, rows)
    yield tag("h3", "Shape of the distributions")
    first = f" (the first {plots.MOST_PANELS})" * (len(names) > plots.MOST_PANELS)
    caption = (
        f"Each condition's ratings{first}, and the normal curve with their mean and deviation."
    )
    yield figure(plots.histograms(found, scale, label), caption)
    yield table(
        [
            "Condition",
            "Mean deviation from the median",
            "Skewness",
            "Excess kurtosis",
            "Bimodality",
        ],
        (
            [name, number(s.mad, digits), number(s.skewness), number(s.kurtosis), _bimodality(s)]
            for name, s in found.conditions.items()
        ),
    )
    yield note(
        "Bimodality above 5/9 (bold) suggests several modes, which should be analysed apart. "
        "Ratings that pile up at an end of the scale raise it too, so look at the histogram."
    )


def _listeners(study: Study, found: Findings) -> Iterator[Html]:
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
        yield _bullets(reasons)
    if found.agreement and len(screening.verdicts) <= _MOST_PLOTTED_LISTENERS:
        caption = "Each listener. Crosses are excluded; the correlation itself excludes nobody."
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
    yield _long_table("Table of listeners", [*header, "Correlation", "Outcome"], rows)


def _irregularities(study: Study, found: Findings) -> Iterator[Html]:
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
    yield from (_long_table(f"{title} ({len(rows)})", h, rows) for title, h, rows in tables if rows)
    if comments:
        shown = _long_table(f"Comments ({len(comments)})", [*header[:3], "Comment"], comments)
        yield tag("div", shown, style="comments")
    if not (found.dropouts or comments):
        yield tag("p", "No dropouts and no comments were recorded.")


def _attribute(study: Study, plan: Plan, found: Findings, several: bool) -> Iterator[Html]:
    def heading(text: str) -> Html:
        return tag(
            "h2", f"{found.attribute or '(no attribute)'}: {text.lower()}" if several else text
        )

    label = score_name(study, plan.normalize)
    yield heading("Summary")
    rated = f" Attribute: {found.attribute}." if found.attribute and not several else ""
    yield tag("p", overview(study, found), rated)
    if found.ratings and study.scale:
        plot = plots.box_plot(
            found.ratings, "condition", list(found.conditions), None, study.scale, label
        )
        yield figure(plot, f"Each condition, over all items and the listeners kept. {_BOXES}")
    if study.method in ("bs1116", "comparison", "pairs"):
        yield note(
            "A difference grade is the condition's grade less the hidden reference's: 0 is no "
            "impairment and -4 the worst."
            if study.method == "bs1116"
            else "A positive score favours the (first) named condition over the one it was judged "
            "against."
        )
    yield _bullets(conclusions(study, found))
    if found.warnings:
        yield tag("div", tag("strong", "Bear in mind"), _bullets(found.warnings), style="caution")
    if found.ratings:
        yield heading("Results")
        yield from _results(study, found, label)
        yield heading("Statistical tests")
        yield from inference_parts(study, found)
    elif found.choices:
        yield heading("Results")
        yield from choice_parts(found)
    yield heading("Listeners and post-screening")
    yield from _listeners(study, found)
    yield from _irregularities(study, found)


def _the_test(study: Study) -> Iterator[Html]:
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
            yield _long_table(title, header, body)
    if absent := [
        f"{text} ({topic})" for topic, text in TOPICS.items() if topic not in study.about
    ]:
        yield tag(
            "div",
            tag("strong", "Not recorded."),
            " The standards ask a report to state these too. Supply them with --about.",
            _bullets(absent),
            style="caution",
        )


def _treatment(study: Study, plan: Plan) -> Iterator[Html]:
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
    yield _bullets(lines)


def write_study_report(path: Path, study: Study, plan: Plan, findings: Sequence[Findings]) -> None:
    parts = [_STYLE]
    if several := len(findings) > 1:
        names = listed(found.attribute for found in findings)
        parts.append(tag("p", f"Each attribute is screened and analysed by itself: {names}."))
    for found in findings:
        parts += _attribute(study, plan, found, several)
    write_report(path, study.title, [*parts, *_the_test(study), *_treatment(study, plan)])
