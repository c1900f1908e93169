"""One method on one study: its conditional effects, and each average with its standard error."""

from __future__ import annotations

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

import asbf
from benchmarks import grf
from benchmarks.timing import timed

from .designs import DESIGNS, Array, Study

N_QUERIES = 500
_QUERY_SEEDS = 1_000_000  # added to a draw's seed, to give rows that no draw trains on
_Z = 1.959964


class Answer(NamedTuple):
    """What a method says of a study."""

    seconds: float  # of the fit
    effects: Array  # of the queries, like the next two
    low: Array
    high: Array
    averages: dict[str, tuple[float, float]]  # each estimate and its standard error


@cache
def truths(design: str) -> dict[str, float]:
    """Return the population's value of each average that a design has, in grf.R's order."""
    study = DESIGNS[design].draw(2_000_000, _QUERY_SEEDS - 1)
    X, effect, chance = study.X, study.effect, study.propensity
    if study.instrument is not None:
        return {"ate": effect.mean()}
    if effect.ndim == 2:
        return {"ate": effect[:, 0].mean(), "ate of the third arm": effect[:, 1].mean()}
    ranked, shares = effect[np.argsort(-X[:, 2])], np.arange(1, len(X) + 1) / len(X)
    leads = np.cumsum(ranked) / (shares * len(X)) - effect.mean()
    found = {
        "projection": np.cov(X[:, 1], effect)[0, 1] / X[:, 1].var(),
        "autoc": leads.mean(),
        "qini": (shares * leads).mean(),
        "ate": effect.mean(),
    }
    if DESIGNS[design].dose:
        return {"projection": found["projection"], "ate": effect.mean(), "overlap": effect.mean()}
    weights = {"overlap": chance * (1 - chance), "att": chance, "atc": 1 - chance}
    return found | {name: np.average(effect, weights=own) for name, own in weights.items()}


def _asbf(study: Study, queries: Array, seed: int, names: list[str]) -> Answer:
    forest = asbf.ASBFCausalForest(random_state=seed)
    if study.effect.ndim == 2:
        forest.set_params(baseline=0)
    extra = {} if study.instrument is None else {"instrument": study.instrument}
    _, seconds = timed(lambda: forest.fit(study.X, study.treatment, study.y, **extra))
    averages = {}
    for name in names:
        if name == "projection":
            line = forest.best_linear_projection([1, 2])
            averages[name] = line.coefficients[1], line.std_errors[1]
        elif name in ("autoc", "qini"):
            curve = forest.gain_curve(study.X[:, 2])
            averages[name] = getattr(curve, name), getattr(curve, f"{name}_std_error")
        else:
            arm = {"arm": 1 + (name != "ate")} if study.effect.ndim == 2 else {}
            average = forest.average_effect(estimand=name.split()[0], **arm)
            averages[name] = average.estimate, average.std_error
    return Answer(seconds, forest.predict(queries), *forest.confidence_interval(queries), averages)


def _grf(study: Study, queries: Array, seed: int, names: list[str]) -> Answer:
    function = "several_arms" if study.effect.ndim == 2 else "one_treatment"
    function = function if study.instrument is None else "instrumented"
    instrument = study.treatment if study.instrument is None else study.instrument
    table = np.column_stack([study.X, study.treatment, instrument, study.y])
    numbers = grf.call(function, table, queries, seed=seed)
    conditional, averages = np.split(numbers[1:], [-2 * len(names)])
    effects, variances = (each.T.squeeze() for each in conditional.reshape(2, -1, len(queries)))
    margin = _Z * np.sqrt(variances)
    pairs = dict(zip(names, map(tuple, averages.reshape(-1, 2)), strict=True))
    return Answer(numbers[0], effects, effects - margin, effects + margin, pairs)


METHODS = {"asbf": _asbf, "grf": _grf}


def measure(method: str, design: str, n_rows: int, seed: int) -> dict[str, float]:
    """Fit to one draw, and score at fresh rows."""
    fresh, truth = DESIGNS[design].draw(N_QUERIES, _QUERY_SEEDS + seed), truths(design)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        answer = METHODS[method](DESIGNS[design].draw(n_rows, seed), fresh.X, seed, list(truth))
    misses = np.maximum(answer.low - fresh.effect, fresh.effect - answer.high).clip(0)
    found = {
        "rmse": np.sqrt(np.mean((answer.effects - fresh.effect) ** 2)),
        "coverage": np.mean(misses == 0),
        "width": np.mean(answer.high - answer.low),
        "score": np.mean(answer.high - answer.low + 2 / 0.05 * misses),
        "seconds": answer.seconds,
    }
    for name, (estimate, error) in answer.averages.items():
        found[f"{name}: squared error"] = (estimate - truth[name]) ** 2
        found[f"{name}: covered"] = abs(estimate - truth[name]) <= _Z * error
    return {name: float(value) for name, value in found.items()}
