"""Simulated listeners' ratings, and the analysis of them without a subprocess."""

import functools
import json

import numpy as np
from typer.testing import CliRunner

from esfera.control.cli import build_app
from esfera.listening.analysis.study import Rating

MEANS = {"reference": 100, "new": 75, "old": 60, "anchor70": 45, "anchor35": 20}
_app = functools.cache(build_app)


def simulate(listeners=12, items=4, seed=0, **fields):
    """A MUSHRA test in which everyone finds the reference. Each listener has a bias."""
    random = np.random.default_rng(seed)
    ratings = []
    for n in range(1, listeners + 1):
        bias = random.normal(0, 5)
        for item in range(1, items + 1):
            for condition, mean in MEANS.items():
                score = np.clip(round(mean + bias + random.normal(0, 7)), 0, 89)
                score = 100 if condition == "reference" else score
                ratings.append(Rating(f"L{n}", f"item{item}", condition, float(score), **fields))
    return ratings


def long_text(ratings, header="listener,item,condition,score", extra=()):
    rows = [
        [r.listener, r.item, r.condition, "" if r.score is None else f"{r.score:g}"]
        + [str(getattr(r, name)) for name in extra]
        for r in ratings
    ]
    return "\n".join([",".join([header, *extra]), *map(",".join, rows)]) + "\n"


def run(*args):
    """Raises the EsferaError that the command would print."""
    arguments = ["analyze", "--resamples", "200", *map(str, args)]
    result = CliRunner().invoke(_app(), arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def analyzed(*args):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(run("--json", *args), parse_constant=refuse)
