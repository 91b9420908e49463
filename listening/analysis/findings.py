"""The whole analysis of a study, one attribute at a time."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from ...dsp.errors import EsferaError, suggest
from . import comparisons
from .assumptions import agreement, cronbach_alpha
from .choices import Tally, count_choices
from .comparisons import Contrast, Test
from .descriptive import Outlier, Summary, find_outliers, normalize, summarize
from .models import Model, fit_models
from .panel import Gap, build_panel, find_gaps, natural
from .power import SampleSize, estimate_sample_size
from .resampling import bootstrap
from .screening import Screening, screen
from .study import Choice, Plan, Rating, Study, counted, distinct, grouped, listed

FACTORS = ("item", "group", "playback")


@dataclass
class Findings:
    attribute: str
    given: list[Rating]  # all, as they were read
    answered: list[Choice]
    screening: Screening
    dropouts: list[tuple[str, str, str]]  # listener, playback and item
    ratings: list[Rating] = field(default_factory=list)  # those analysed, normalised if asked
    missing: list[Gap] = field(default_factory=list)
    agreement: dict[str, float] = field(default_factory=dict)
    cronbach_alpha: float = math.nan
    conditions: dict[str, Summary] = field(default_factory=dict)  # the best first
    # By factor and its level: all conditions together, and each condition.
    levels: dict[str, dict[str, Summary]] = field(default_factory=dict)
    cells: dict[str, dict[str, dict[str, Summary]]] = field(default_factory=dict)
    outliers: list[Outlier] = field(default_factory=list)
    models: list[Model] = field(default_factory=list)
    contrasts: dict[str, list[Contrast]] = field(default_factory=dict)  # planned, zero, pairs
    pairs_by_playback: dict[str, list[Contrast]] = field(default_factory=dict)
    rank_tests: dict[str, list[Test]] = field(default_factory=dict)
    sample_size: SampleSize | None = None
    choices: dict[str, list[Tally]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def kept(self) -> list[str]:
        return [verdict.listener for verdict in self.screening.verdicts if not verdict.reasons]


def _describe(found: Findings, plan: Plan) -> None:
    by_condition = grouped(found.ratings, lambda rating: rating.condition)
    summaries = {}
    for name in natural(rating.condition for rating in found.given):
        ratings = by_condition.get(name, [])
        summary = summaries[name] = summarize(ratings)
        summary.bootstrap_mean, summary.bootstrap_median = bootstrap(
            ratings, plan.resamples, plan.seed
        )
    order = sorted(summaries, key=lambda n: -summaries[n].mean if summaries[n].n else math.inf)
    found.conditions = {name: summaries[name] for name in order}
    for factor in FACTORS:
        by_level = grouped(found.ratings, lambda r: getattr(r, factor))  # noqa: B023
        if len(by_level) > 1:
            found.levels[factor] = {name: summarize(by_level[name]) for name in natural(by_level)}
            found.cells[factor] = {}
            for level in found.levels[factor]:
                cells = grouped(by_level[level], lambda rating: rating.condition)
                found.cells[factor][level] = {n: summarize(cells[n]) for n in order if n in cells}
    found.outliers = find_outliers(found.ratings)


def _infer(found: Findings, study: Study, plan: Plan) -> None:
    panel = build_panel(found.ratings, [name for name, s in found.conditions.items() if s.n])
    found.cronbach_alpha = cronbach_alpha(panel)
    found.models = fit_models(panel)
    names = natural(rating.condition for rating in study.ratings)
    asked = [comparisons.parse_contrast(text, names) for text in plan.contrasts]
    planned = [sides for sides in asked if {*sides[0], *sides[1]} <= set(panel.conditions)]
    differences = panel.conditions if study.method in ("bs1116", "comparison", "pairs") else []
    found.contrasts = {
        "planned": comparisons.contrast_family(panel, planned),
        "zero": comparisons.contrast_family(panel, [([name], []) for name in differences]),
        "pairs": [],
    }
    if study.method != "pairs":  # whose conditions are pairs already
        found.contrasts["pairs"] = comparisons.compare_pairs(
            panel, found.ratings, study.reference, plan
        )
        # Conditions can differ in opposite directions on two playbacks, which pooling would hide.
        for playback in found.levels.get("playback", ()):
            own = [rating for rating in found.ratings if rating.playback == playback]
            found.pairs_by_playback[playback] = comparisons.compare_pairs(
                build_panel(own, panel.conditions), own, study.reference, plan
            )
    found.warnings += [
        f"Analysis of variance: {note}" for m in found.models[:1] for note in m.notes
    ]
    if len(found.contrasts["planned"]) < len(asked):
        found.warnings.append(
            "A planned contrast was left out: under two listeners rated all its conditions on "
            "the same item."
        )
    if len(panel.conditions) > comparisons.MOST_CONDITIONS_PAIRED:
        found.warnings.append(
            f"With over {comparisons.MOST_CONDITIONS_PAIRED} conditions, pairs are compared only "
            "with the hidden reference, if there is one. Ask for others with --contrast."
        )
    groups, group_pairs = comparisons.compare_groups(panel)
    playbacks = comparisons.compare_playbacks(panel)
    found.rank_tests = {"groups": groups, "group_pairs": group_pairs, "playbacks": playbacks}
    assert study.scale
    found.sample_size = estimate_sample_size(
        next(filter(None, found.contrasts.values()), []), plan.difference or study.scale.span / 10
    )


def _cautions(found: Findings, study: Study, plan: Plan) -> list[str]:
    said, kept = [], len(found.kept)
    if not kept:
        said.append(
            "Every listener was excluded. --no-screening keeps those whom the rules remove."
        )
    elif kept < 10:
        said.append(
            f"Only {counted(kept, 'listener')} in the analysis. BS.1284-2 asks for at least 10 "
            "expert or 20 other listeners."
        )
    if found.missing:
        who = natural(gap.listener for gap in found.missing)
        said.append(
            f"{counted(len(found.missing), 'rating')} missing, from {listed(who)}. "
            "Nothing was filled in."
        )
    if found.dropouts:
        fate = "were left out" if plan.skip_dropouts else "count (--skip-dropouts leaves them out)"
        said.append(f"{counted(len(found.dropouts), 'trial')} had a dropout. Their answers {fate}.")
    repeats = Counter((r.listener, r.playback, r.item, r.condition) for r in found.ratings)
    if repeated := sum(count > 1 for count in repeats.values()):
        said.append(
            f"In {counted(repeated, 'case')} a listener rated one condition of an item more than "
            "once. Summaries use every rating, and tests the listener's mean."
        )
    items = {frozenset(cells) for cells in found.cells.get("item", {}).values()}
    if len(items) > 1:
        said.append(
            "Not every condition was rated with every item, so the conditions' means cover "
            "different material. Comparisons use only the items that their conditions share."
        )
    if found.ratings and not found.models:
        said.append(
            "No analysis of variance: it needs two listeners who each rated the same conditions."
        )
    systems = [s.median for n, s in found.conditions.items() if s.n and n != study.reference]
    if study.method == "mushra" and study.scale:
        high = sum(median >= study.scale.at(80) for median in systems)
        if 2 * high > len(systems):
            said.append(
                f"{high} of {len(systems)} conditions besides the reference have their median in "
                "the top fifth of the scale. BS.1534-3, section 2, warns that such a test may "
                "not be valid."
            )
    return said


def _analyze_attribute(study: Study, attribute: str, plan: Plan) -> Findings:
    given = [rating for rating in study.ratings if rating.attribute == attribute]
    answered = [choice for choice in study.choices if choice.attribute == attribute]
    answers: list[Rating | Choice] = [*given, *answered]
    panel = build_panel(given) if given else None  # first, since it refuses what is too large
    usable = [r for r in given if r.score is not None and not (r.dropout and plan.skip_dropouts)]
    screening = screen(study, usable, natural(answer.listener for answer in answers), plan)
    dropouts = distinct((a.listener, a.playback, a.item) for a in answers if a.dropout)
    found = Findings(attribute, given, answered, screening, dropouts)
    kept = set(found.kept)
    found.choices = count_choices(
        [c for c in answered if c.listener in kept and not (c.dropout and plan.skip_dropouts)]
    )
    if panel:
        found.missing, found.agreement = find_gaps(panel, given), agreement(panel)
        found.ratings = [rating for rating in usable if rating.listener in kept]
        if plan.normalize:
            found.ratings = normalize(found.ratings)
        _describe(found, plan)
    if found.ratings:
        _infer(found, study, plan)
    found.warnings[:0] = [*study.warnings, *_cautions(found, study, plan)]
    return found


def analyze(study: Study, plan: Plan) -> list[Findings]:
    """Attributes answer different questions, so each is screened and analysed by itself."""
    answers: list[Rating | Choice] = [*study.ratings, *study.choices]
    listeners = natural(answer.listener for answer in answers)
    for name in plan.exclude:
        if name not in listeners:
            raise EsferaError(f"--exclude {name}: no such listener. {suggest(name, listeners)}")
    attributes = distinct(answer.attribute for answer in answers)
    return [_analyze_attribute(study, attribute, plan) for attribute in attributes]
