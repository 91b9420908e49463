"""Which analyses of variance a panel's ratings allow without filling anything in."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from .anova import Effect, is_balanced, repeated_measures
from .assumptions import Normality, brown_forsythe_p, check_normality
from .panel import Block, Panel, complete_blocks, mean_of_present
from .significance import Test, corrected, friedman
from .study import counted, listed

_MOST_BLOCKS = 4


@dataclass
class Model:
    conditions: list[str]
    items: list[str]
    listeners: list[str]
    left_out: list[str]  # for lack of a rating
    effects: dict[str, Effect]
    r_squared: float
    normality: Normality
    brown_forsythe_p: float
    friedman: Test | None
    simple_effects: list[Test]  # of condition, on each item
    notes: list[str]
    residuals: np.ndarray = field(repr=False)


def _usable_factors(factors: dict[str, list[str]], notes: list[str]) -> dict[str, list[str]]:
    """The between-listener factors whose every combination has at least two listeners."""
    usable: dict[str, list[str]] = {}
    for name, labels in factors.items():
        if len(set(labels)) < 2:
            continue
        tried = {**usable, name: labels}
        sizes = Counter(zip(*tried.values(), strict=True))
        if len(sizes) == math.prod(len(set(v)) for v in tried.values()) and min(sizes.values()) > 1:
            usable = tried
        else:
            notes.append(
                f"{name.capitalize()} is not in the model: each {' and '.join(tried)} needs at "
                "least two listeners."
            )
    sizes = Counter(zip(*usable.values(), strict=True))
    if sizes and not is_balanced(list(sizes.values())):
        shown = listed(f"{' '.join(key)}: {size}" for key, size in sorted(sizes.items()))
        remedy = (
            "A general approximation that allows unequal covariances is used instead."
            if min(sizes.values()) > 2
            else "With under three listeners in a group there is no valid test: take p as a guide."
        )
        notes.append(
            f"The groups differ in size by more than 10% ({shown}), for which Attachment 4 holds "
            f"neither the Huynh-Feldt nor the multivariate test valid. {remedy}"
        )
    return usable


def prescribed_test(subject: str, effect: Effect, listeners: int) -> Test | None:
    if not effect.prescribed:
        return None
    ratio, df1, df2, p = effect.prescribed
    size = effect.partial_eta_squared
    return Test(subject, str(effect.method), listeners, ratio, p, (df1, df2), size)


def _simple_effects(
    scores: np.ndarray, items: list[str], between: dict[str, list[str]]
) -> list[Test]:
    tests = []
    for item, own in zip(items, np.moveaxis(scores.mean(3), 2, 0), strict=True):
        effect = repeated_measures(own, ["condition"], between).effects["condition"]
        if test := prescribed_test(item, effect, len(own)):
            tests.append(test)
    return corrected(tests)


def _fit(panel: Panel, block: Block) -> Model | None:
    # From here on the axes are listener, condition, item, playback.
    scores = panel.scores[:, :, block.items][..., block.conditions].transpose(0, 3, 2, 1)
    heard = np.isfinite(scores).any((1, 2))
    playbacks = np.array(panel.playbacks)[heard.any(0)]
    scores, heard = scores[..., heard.any(0)], heard[:, heard.any(0)]
    factors, notes = {"group": [group or "(none)" for group in panel.groups]}, []
    if heard.sum(1).max() == 1:
        factors["playback"] = playbacks[heard.argmax(1)].tolist()
        scores = mean_of_present(scores, 3)[..., None]
    whole = np.isfinite(scores).all((1, 2, 3))
    trials = np.isfinite(scores).all(1, keepdims=True)
    if 2 * whole.sum() < trials.any((1, 2, 3)).sum() or whole.sum() < 2:
        scores = mean_of_present(np.where(trials, scores, np.nan), (2, 3))[..., None, None]
        whole = trials.any((1, 2, 3))
        notes.append(
            "Too few listeners rated everything, so only conditions are tested, on each "
            "listener's mean over the trials that they completed."
        )
    if whole.sum() < 2 or scores[0].size < 2:
        return None
    scores, listeners = scores[whole], np.array(panel.listeners)
    left_out = listeners[~whole].tolist()
    if left_out:
        notes.append(
            f"Missing ratings keep {counted(len(left_out), 'listener')} out of this model "
            f"({listed(left_out)})."
        )
    between = _usable_factors({n: np.array(v)[whole].tolist() for n, v in factors.items()}, notes)
    anova = repeated_measures(scores, ["condition", "item", "playback"], between)
    items = [panel.items[i] for i in block.items]
    cells = [" ".join(labels) for labels in zip(*between.values(), strict=True)]
    return Model(
        [panel.conditions[c] for c in block.conditions],
        items,
        listeners[whole].tolist(),
        left_out,
        anova.effects,
        anova.r_squared,
        check_normality(anova.residuals),
        brown_forsythe_p(scores.mean((1, 2, 3)), cells),
        friedman(scores.mean((2, 3))),
        _simple_effects(scores, items, between) if min(scores.shape[1:3]) > 1 else [],
        notes,
        anova.residuals,
    )


def fit_models(panel: Panel) -> list[Model]:
    """One for a fully crossed design. Otherwise one for each of its largest crossed blocks."""
    models = [_fit(panel, block) for block in complete_blocks(panel)[:_MOST_BLOCKS]]
    return [model for model in models if model]
