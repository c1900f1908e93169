"""A second forest, fitted to what the first leaves unexplained and added to it.

An honest forest smooths, and on clean data its leave-one-out residuals still hold signal. The step
that scales the second forest comes from held-out folds. Its own leave-one-out values would
understate it, since each row's y has pushed its neighbours' residuals the other way.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.aliases import FloatArray
from .._common.parallel import count_workers, run_tasks
from .._estimators.base import Fit
from .._estimators.regressor import ASBFRegressor
from .._forest.seeds import draw_seeds
from .._inference.out_of_bag import hold_out
from .._input.training_data import TrainingData
from .._model.average import average_trees
from .._model.last_steps import Clip
from .._model.model import Model
from .candidates import Params
from .scoring import output_units
from .trials import Judge, Trial, grow

MAX_STEP = 2.0
_STANDARD_ERRORS = 3  # by which a step must differ from 0


class Pair(NamedTuple):
    """What a search has fitted: a forest, and perhaps a second that counts ``step`` times."""

    first: ASBFRegressor
    second: ASBFRegressor | None
    step: float
    bounds: Clip | None  # of their sum

    @property
    def forests(self) -> list[ASBFRegressor]:
        return [self.first] if self.second is None else [self.first, self.second]

    def model(self) -> Model:
        """Return their model, with any edits that the user has made to them."""
        return self.join(lambda forest: forest._model())

    def as_fit(self) -> Fit:
        """Return the search's record."""
        return Fit(self.join(lambda forest: forest._fit.model), self)

    def join(self, model_of: Callable[[ASBFRegressor], Model]) -> Model:
        """Return one model, given that of each forest."""
        first = model_of(self.first)
        if self.second is None:
            return first
        added = replace(model_of(self.second).groups[0], weight=self.step)
        return Model(first.schema, (*first.groups, added), self.bounds)


class _Halves(NamedTuple):
    """Two independent pairs of forests' predictions of a fold, as (2, rows, outputs)."""

    first: FloatArray
    seconds: list[FloatArray]  # one for each setting of the second forest
    bounds: Clip | None
    fit_times: list[float]


def fit_second(
    first: ASBFRegressor, params: Params, seed: int, data: TrainingData
) -> ASBFRegressor:
    """Return a forest as large as the first, fitted to its residuals on its training data."""
    remainder = _residuals(first, slice(None), data)
    return grow(params, len(first), _second_seeds(seed)[0], first.n_jobs, remainder)


def _residuals(forest: ASBFRegressor, trees: slice, data: TrainingData) -> TrainingData:
    """Return the data with y less these trees' held-out prediction, or 0 where there is none."""
    grown = forest._model().grown[trees]
    data = replace(data, groups=grown[0].sample.sampling.groups)  # They may be copies of rows.
    held_out = hold_out(grown, data, forest.n_jobs)
    with np.errstate(over="ignore"):
        return replace(data, y=np.nan_to_num(data.y - held_out))


def _second_seeds(seed: int) -> list[int]:
    """Return seeds that divide the rows independently of the first forest's."""
    return draw_seeds(seed ^ 1 << 31, 2)


def bounds_of(params: Params, data: TrainingData) -> Clip | None:
    """Return the range that `clip` holds the sum of two forests to."""
    return Clip(data.y.min(axis=0), data.y.max(axis=0)) if params["clip"] else None


def add(first: FloatArray, second: FloatArray, step: float, bounds: Clip | None) -> FloatArray:
    """Join two forests' predictions, whose last axis is the outputs."""
    with np.errstate(over="ignore"):
        total = first + step * second
    return np.nan_to_num(total) if bounds is None else bounds.apply(total)


def try_pairs(
    judge: Judge,
    first: Params,
    seconds: list[Params],
    n_trees: int,
    report: Callable[[float], object],
) -> list[Trial]:
    """Score one first forest with each second one, on all folds."""
    n_trees += n_trees % 2
    folds = list(range(len(judge.splits)))
    threads = max(1, count_workers(judge.n_jobs) // len(folds))
    results: list[_Halves] = []

    def collect(result: _Halves) -> None:
        results.append(result)
        report(len(results) / len(folds))

    tasks = [(judge, first, seconds, n_trees, fold, threads) for fold in folds]
    run_tasks(_predict_fold, tasks, judge.n_jobs, collect)
    trials = []
    for place, second in enumerate(seconds):
        step = _fit_step(judge, results, place, n_trees)
        table = np.empty((3, len(folds)))
        for fold, result in enumerate(results):
            start = time.perf_counter()
            halves = add(result.first, result.seconds[place], step, result.bounds)
            whole = add(_mean(result.first), _mean(result.seconds[place]), step, result.bounds)
            score = judge.score_predictions(fold, whole)
            of_half = sum(judge.score_predictions(fold, half) for half in halves) / 2
            score += (score - of_half) * (1 - n_trees / judge.n_estimators)
            table[:, fold] = score, result.fit_times[place], time.perf_counter() - start
        trials.append(Trial(first, n_trees, folds, table[0], table[1], table[2], second, step))
    return trials


def _mean(halves: FloatArray) -> FloatArray:
    return halves[0] / 2 + halves[1] / 2


def _predict_fold(
    judge: Judge,
    first: Params,
    seconds: list[Params],
    n_trees: int,
    number: int,
    threads: int,
    stop: object,
) -> _Halves:
    """Grow the halves apart, so that their difference shows all that more trees would average."""
    start, fold, half = time.perf_counter(), judge.fold(number), n_trees // 2
    forest = grow(first, n_trees, judge.seed, threads, fold.data, judge.shares_of(first))
    parts = slice(half), slice(half, None)
    remainders = [_residuals(forest, part, fold.data) for part in parts]
    firsts = [average_trees(forest._model().trees[part], fold.test.matrix, 1) for part in parts]
    shared_time = time.perf_counter() - start
    predictions, times = [], []
    for params in seconds:
        start = time.perf_counter()
        halves = [
            grow(params, half, seed, threads, data)._model().trees
            for seed, data in zip(_second_seeds(judge.seed), remainders, strict=True)
        ]
        predictions.append(np.array([average_trees(each, fold.test.matrix, 1) for each in halves]))
        times.append(shared_time + time.perf_counter() - start)
    return _Halves(np.array(firsts), predictions, bounds_of(first, fold.data), times)


def _fit_step(judge: Judge, results: list[_Halves], place: int, n_trees: int) -> float:
    """Return the step of least squared error, for forests of the wanted size, or 0 if it is luck.

    A product of one half with the other is free of the trees' own noise, and one of a half with
    itself has all of it. The wanted size lies between the two.
    """
    units = output_units(judge.y, judge.weights)
    noise = n_trees / 2 / judge.n_estimators
    gain = size = variance = 0.0
    for (_, rows), result in zip(judge.splits, results, strict=True):
        weights = np.ones(len(rows)) if judge.weights is None else judge.weights[rows]
        weights = weights / weights.max()
        errors = judge.y[rows] / units - result.first / units
        second = result.seconds[place] / units
        partner = (noise * second + (1 - noise) * second[::-1]) * (weights / weights.sum())[:, None]
        by_row = (errors * partner).sum(axis=(0, 2))
        gain += float(by_row.sum())
        variance += float((by_row**2).sum())
        size += float((second * partner).sum())
    is_real = gain > _STANDARD_ERRORS * np.sqrt(variance) and size > 0
    return min(gain / size, MAX_STEP) if is_real else 0.0
