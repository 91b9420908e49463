"""Which trials a listener meets, and in what order. A seed decides everything."""

from __future__ import annotations

import hashlib
import itertools
import random
import secrets

from .definition import Definition, Item
from .results import REFERENCE, Trial

MOST_TRIALS = 2000


def seed_for(test: Definition, code: str) -> int:
    """Drawn afresh, unless the definition has a seed from which all listeners' follow."""
    if test.seed is None:
        return secrets.randbits(48)
    text = f"{test.seed} {code} {test.on_headphones}"
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])


def _groups(test: Definition, item: Item) -> list[list[str]]:
    """The conditions that share a page."""
    names = test.tested_in(item)
    if test.method in ("mushra", "multiple"):
        return [[REFERENCE, *names] if test.uses_reference else names]
    if test.method == "single":
        return [[name] for name in names]
    if test.uses_reference:
        return [[REFERENCE, name] for name in names]
    return [list(pair) for pair in itertools.combinations(names, 2)]


def trial_count(test: Definition) -> int:
    return test.repeats * sum(len(_groups(test, item)) for item in test.items)


def _trial(test: Definition, item: Item, group: list[str], dice: random.Random) -> Trial:
    stimuli = dice.sample(group, len(group))
    against = None if test.method in ("single", "multiple") else group[0]
    if test.method == "paired":
        stimuli = group if test.uses_reference else stimuli
        against = stimuli[0]
    elif test.method == "abx":
        stimuli.append(dice.choice(group))
    return Trial(item=item.name, stimuli=stimuli, against=against)


def plan_trials(test: Definition, seed: int) -> list[Trial]:
    """Goes round the items in fresh orders, so that none comes twice in succession."""
    dice, queues = random.Random(seed), []
    for item in test.items:
        groups = _groups(test, item) * test.repeats
        queues.append([_trial(test, item, g, dice) for g in dice.sample(groups, len(groups))])
    trials: list[Trial] = []
    for turn in itertools.zip_longest(*queues):
        waiting = [trial for trial in turn if trial]
        dice.shuffle(waiting)
        while len(waiting) > 1 and trials and waiting[0].item == trials[-1].item:
            dice.shuffle(waiting)
        trials += waiting
    if test.training == "none":
        return trials
    item = dice.choice([i for i in test.items if i.name != trials[0].item] or test.items)
    practice = _trial(test, item, dice.choice(_groups(test, item)), dice)
    return [practice.model_copy(update={"training": True}), *trials]


def familiarisation(test: Definition, seed: int) -> list[Trial]:
    """A page per item, on which all its versions can be played under shuffled numbers."""
    dice, pages = random.Random(f"familiarisation {seed}"), []
    for item in test.items if test.training == "full" else ():
        names, against = test.tested_in(item), REFERENCE if test.uses_reference else None
        dice.shuffle(names)
        pages.append(Trial(item=item.name, stimuli=names, against=against, training=True))
    return pages
