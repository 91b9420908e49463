"""The report of a listening test, with the contents of ITU-R BS.1534-3, section 10."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ...files.report import (
    Html,
    bullets,
    caution,
    figure,
    folded_table,
    note,
    number,
    table,
    tag,
    write_report,
)
from . import plots
from .cautions import cautions
from .descriptive import BIMODAL_ABOVE, Summary
from .findings import Findings
from .report_method import irregularities, listener_parts, the_test, treatment
from .report_tests import choice_parts, inference_parts
from .study import Plan, Study, listed
from .wording import conclusions, digits_for, interval, overview, score_name

_BOXES = (
    "Boxes span the quartiles, with a black line at the median. Whiskers reach the last rating "
    "within 1.5 interquartile ranges, and circles lie beyond. The diamond is the mean, and the "
    "red bar its 95% confidence interval."
)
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
        yield folded_table(f"Table by {factor} and condition", header, rows)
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
            [
                name,
                number(s.mean_absolute_deviation, digits),
                number(s.skewness),
                number(s.excess_kurtosis),
                _bimodality(s),
            ]
            for name, s in found.conditions.items()
        ),
    )
    yield note(
        "Bimodality above 5/9 (bold) suggests several modes, which should be analysed apart. "
        "Ratings that pile up at an end of the scale raise it too, so look at the histogram."
    )


def _attribute(study: Study, plan: Plan, found: Findings, several: bool) -> Iterator[Html]:
    label = score_name(study, plan.normalize)
    if several:
        yield tag("h1", found.attribute or "(no attribute)")
    yield tag("h2", "Summary")
    yield tag("p", overview(study, found))
    if found.ratings and study.scale:
        plot = plots.box_plot(
            found.ratings, "condition", list(found.conditions), None, study.scale, label
        )
        pooled = "items and playbacks" if "playback" in found.levels else "items"
        yield figure(plot, f"Each condition, over all {pooled} and the listeners kept. {_BOXES}")
    if study.method in ("bs1116", "comparison", "pairs"):
        yield note(
            "A difference grade is the condition's grade less the hidden reference's: 0 is no "
            "impairment and -4 the worst."
            if study.method == "bs1116"
            else "A positive score favours the (first) named condition over the one it was judged "
            "against."
        )
    yield bullets(conclusions(study, found))
    if warnings := cautions(study, plan, found):
        yield caution("Bear in mind", warnings)
    if found.ratings:
        yield tag("h2", "Results")
        yield from _results(study, found, label)
        yield tag("h2", "Statistical tests")
        yield from inference_parts(study, found)
    elif found.choices:
        yield tag("h2", "Results")
        yield from choice_parts(found)
    yield tag("h2", "Listeners and post-screening")
    yield from listener_parts(study, found)
    yield from irregularities(study, found)


def save_report(study: Study, plan: Plan, findings: Sequence[Findings], path: Path) -> None:
    parts = [tag("p", study.about["purpose"])] if "purpose" in study.about else []
    if several := len(findings) > 1:
        names = listed(found.attribute for found in findings)
        parts.append(tag("p", f"Each attribute is screened and analysed by itself: {names}."))
    for found in findings:
        parts += _attribute(study, plan, found, several)
    if several:
        parts.append(tag("h1", "All attributes"))
    write_report(path, study.title, [*parts, *the_test(study), *treatment(study, plan)])
