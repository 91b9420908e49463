"""The whole analysis of a study, one attribute at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from operator import attrgetter

from ...dsp.errors import EsferaError, suggest
from . import comparisons
from .assumptions import agreement, cronbach_alpha
from .choices import Tally, count_choices
from .comparisons import Contrast
from .descriptive import Outlier, Summary, find_outliers, normalize, summarize
from .models import Model, fit_models
from .panel import Gap, build_panel, find_gaps
from .power import SampleSize, estimate_sample_size
from .resampling import bootstrap
from .screening import Screening, screen
from .significance import Test
from .study import Choice, Plan, Rating, Study, distinct, grouped, natural

_FACTORS = ("item", "group", "playback")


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

    @property
    def answers(self) -> list[Rating | Choice]:
        return [*(self.given or self.answered)]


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
    for factor in _FACTORS:
        by_level = grouped(found.ratings, attrgetter(factor))
        if len(by_level) > 1:
            found.levels[factor] = {name: summarize(by_level[name]) for name in natural(by_level)}
            found.cells[factor] = {}
            for level in found.levels[factor]:
                cells = grouped(by_level[level], lambda rating: rating.condition)
                found.cells[factor][level] = {n: summarize(cells[n]) for n in order if n in cells}
    found.outliers = find_outliers(found.ratings)


def _infer(found: Findings, as_given: list[Rating], study: Study, plan: Plan) -> None:
    """`as_given` are the ratings that are analysed, before any normalising."""
    assert study.scale
    panel = build_panel(found.ratings, [name for name, s in found.conditions.items() if s.n])
    found.cronbach_alpha = cronbach_alpha(panel)
    found.models = fit_models(panel)
    # Normalising gives all listeners one mean on each playback. A test of that mean would then
    # see no spread between them, and call any difference significant.
    raw = build_panel(as_given, panel.conditions) if plan.normalize else panel
    for model in found.models if plan.normalize else ():
        for name in ("group", "playback", "playback:group", "group:playback"):
            model.effects.pop(name, None)
    names = natural(rating.condition for rating in study.ratings)
    asked = [comparisons.parse_contrast(text, names) for text in plan.contrasts]
    planned = [sides for sides in asked if {*sides[0], *sides[1]} <= set(panel.conditions)]
    differences = panel.conditions if study.scale.bipolar else []
    found.contrasts = {
        "planned": comparisons.contrast_family(panel, planned),
        "zero": comparisons.contrast_family(raw, [([name], []) for name in differences]),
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
    groups, group_pairs = comparisons.compare_groups(panel)
    playbacks = comparisons.compare_playbacks(raw)
    found.rank_tests = {"groups": groups, "group_pairs": group_pairs, "playbacks": playbacks}
    found.sample_size = estimate_sample_size(
        next(filter(None, found.contrasts.values()), []), plan.difference or study.scale.span / 10
    )


def _analyze_attribute(study: Study, attribute: str, plan: Plan) -> Findings:
    given = [rating for rating in study.ratings if rating.attribute == attribute]
    answered = [choice for choice in study.choices if choice.attribute == attribute]
    answers = given or answered
    ratings = [r for r in given if r.score is not None and not (r.dropout and plan.skip_dropouts)]
    choices = [c for c in answered if not (c.dropout and plan.skip_dropouts)]
    listeners = natural(answer.listener for answer in answers)
    screening = screen(study, ratings if given else choices, listeners, plan)
    dropouts = distinct((a.listener, a.playback, a.item) for a in answers if a.dropout)
    found, kept = Findings(attribute, given, answered, screening, dropouts), set(screening.kept)
    found.choices = count_choices([choice for choice in choices if choice.listener in kept])
    if given:
        panel = build_panel(given)
        found.missing, found.agreement = find_gaps(panel, given), agreement(panel)
        ratings = [rating for rating in ratings if rating.listener in kept]
        found.ratings = normalize(ratings) if plan.normalize else ratings
        _describe(found, plan)
    if found.ratings:
        _infer(found, ratings, study, plan)
    return found


def analyze(study: Study, plan: Plan) -> list[Findings]:
    """Attributes answer different questions, so each is screened and analysed by itself."""
    listeners = natural(answer.listener for answer in study.answers)
    for name in plan.exclude:
        if name not in listeners:
            raise EsferaError(f"--exclude {name}: no such listener. {suggest(name, listeners)}")
    attributes = distinct(answer.attribute for answer in study.answers)
    return [_analyze_attribute(study, attribute, plan) for attribute in attributes]
