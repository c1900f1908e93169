"""Scoring forest settings on fixed splits, and the record of those trials."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import count_workers, run_tasks
from .._common.rules import FEWEST_MIXED
from .._estimators.regressor import ASBFRegressor
from .._growth.kind import TreeKind
from .._input.folds import Split
from .._input.schema import Schema
from .._input.training_data import TrainingData, assemble
from .candidates import Params
from .scoring import Scorer, ScoresPredictions, TestRows


@dataclass
class Trial:
    """One setting scored with some number of trees. Folds that it skipped hold NaN."""

    params: Params
    n_trees: int
    folds: list[int]
    scores: FloatArray
    fit_times: FloatArray
    score_times: FloatArray
    second: Params | None = None  # the setting of a second forest, which is added times `step`
    step: float = 0.0

    @property
    def merit(self) -> float:
        """The mean score, with an undefined one counted as the worst."""
        mean = float(self.scores[self.folds].mean())
        return -np.inf if np.isnan(mean) else mean


def grow(
    params: Params,
    n_trees: int,
    seed: int,
    n_jobs: int | None,
    data: TrainingData,
    shares: Mapping[str, float] | None = None,
) -> ASBFRegressor:
    """Fit a forest on checked data, without the warnings that are meant for a user's settings."""
    forest = ASBFRegressor(n_trees, n_jobs=n_jobs, random_state=seed)
    TreeKind(**params).set_on(forest)
    forest._fit_data(data, data.X, shares)
    return forest


def is_mix(params: Params) -> bool:
    """Return whether a setting leaves the kinds of tree to the pilot, as the default does."""
    return all(
        params.get(name) == "auto" for name in ("splitter", "min_samples_leaf", "max_features")
    )


@dataclass(eq=False)
class _Fold:
    """One split's rows. All candidates share what is derived from its training X."""

    data: TrainingData
    test: TestRows


class _FoldCache:
    """Keeps the folds that fits are using, and the latest. A copy in another process is empty."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.alive: WeakValueDictionary[int, _Fold] = WeakValueDictionary()
        self.latest: _Fold | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _FoldCache, ()

    def get(self, number: int, make: Callable[[int], _Fold]) -> _Fold:
        with self.lock:
            fold = self.alive.get(number)
            if fold is None:
                self.latest = None  # to free its memory first
                fold = self.latest = self.alive[number] = make(number)
            return fold


@dataclass
class Judge:
    """Holds a table that was read once, and scores settings on its splits.

    All settings grow from the same seed, so that luck favours none of them.
    """

    matrix: Matrix
    schema: Schema
    y: FloatArray  # (rows, outputs)
    weights: FloatArray | None
    splits: list[Split]
    scorer: Scorer
    n_estimators: int  # the size of forest whose score is wanted
    seed: int
    n_jobs: int | None
    shares: Mapping[str, float] | None = None  # of the kinds in a mix, from one pilot for all folds
    _folds: _FoldCache = field(default_factory=_FoldCache, init=False, repr=False, compare=False)

    def run(
        self,
        candidates: list[Params],
        n_trees: int,
        folds: Sequence[int],
        report: Callable[[float], object] = lambda share: None,
    ) -> list[Trial]:
        """Return a trial for each candidate, and ``report`` the share of the fits that is done."""
        mixes = [params for params in candidates if is_mix(params)]
        if mixes and self.shares is None and n_trees < FEWEST_MIXED <= self.n_estimators:
            data = self.fold(folds[0]).data
            self.shares = grow(mixes[0], FEWEST_MIXED, self.seed, self.n_jobs, data).mix_
        n_fits = len(candidates) * len(folds)
        # With fewer fits than workers, the spare workers grow trees within the fits.
        threads = max(1, count_workers(self.n_jobs) // max(n_fits, 1))
        # Fold by fold, so that few are in memory at once. As an argument that all tasks share, the
        # judge travels to a cluster once.
        tasks = [(self, params, n_trees, fold, threads) for fold in folds for params in candidates]
        results: list[tuple[float, float, float]] = []

        def collect(result: tuple[float, float, float]) -> None:
            results.append(result)
            report(len(results) / n_fits)

        run_tasks(Judge._evaluate, tasks, self.n_jobs, collect)
        table = np.full((len(candidates), len(self.splits), 3), np.nan)
        table[:, folds] = np.reshape(results, (len(folds), len(candidates), 3)).swapaxes(0, 1)
        return [
            Trial(params, n_trees, list(folds), *columns.T)
            for params, columns in zip(candidates, table, strict=True)
        ]

    def fold(self, number: int) -> _Fold:
        """Return a split's rows."""
        return self._folds.get(number, self._cut_fold)

    def shares_of(self, params: Params) -> Mapping[str, float] | None:
        """Return what stands in for a setting's pilot."""
        return self.shares if is_mix(params) else None

    def score_predictions(self, number: int, predictions: FloatArray) -> float:
        """Score predictions of a split's test rows, if the scorer needs nothing else."""
        rows = self.splits[number][1]
        weights = None if self.weights is None else self.weights[rows]
        return cast(ScoresPredictions, self.scorer).of_predictions(
            predictions, self.y[rows], weights
        )

    def _evaluate(
        self, params: Params, n_trees: int, number: int, threads: int, stop: object
    ) -> tuple[float, float, float]:
        start = time.perf_counter()
        fold = self.fold(number)
        forest = grow(params, n_trees, self.seed, threads, fold.data, self.shares_of(params))
        fitted = time.perf_counter()
        score = self.scorer(forest, fold.test, self.n_estimators)
        return score, fitted - start, time.perf_counter() - fitted

    def _cut_fold(self, number: int) -> _Fold:
        train, test = self.splits[number]
        return _Fold(assemble(*self._take(train), self.schema), TestRows(test, *self._take(test)))

    def _take(self, rows: Any) -> tuple[Matrix, FloatArray, FloatArray | None]:
        return self.matrix[rows], self.y[rows], None if self.weights is None else self.weights[rows]


def tabulate(rounds: list[list[Trial]]) -> dict[str, Any]:
    """Lay the trials out as scikit-learn's ``cv_results_``. Later rounds rank first."""
    trials = [trial for each in rounds for trial in each]
    numbers = np.repeat(np.arange(len(rounds)), [len(each) for each in rounds])
    results: dict[str, Any] = {
        "iter": numbers,
        "n_resources": np.array([trial.n_trees for trial in trials]),
        "params": [dict(trial.params) for trial in trials],
        "second_params": [trial.second and dict(trial.second) for trial in trials],
        "step": np.array([trial.step for trial in trials]),
    }
    for name in trials[0].params:
        results[f"param_{name}"] = column = np.empty(len(trials), dtype=object)
        for row, trial in enumerate(trials):
            column[row] = trial.params[name]
    for fold in range(len(trials[0].scores)):
        results[f"split{fold}_test_score"] = np.array([trial.scores[fold] for trial in trials])
    names = {"test_score": "scores", "fit_time": "fit_times", "score_time": "score_times"}
    for key, attribute in names.items():
        values = [getattr(trial, attribute)[trial.folds] for trial in trials]
        results[f"mean_{key}"] = np.array([v.mean() for v in values])
        results[f"std_{key}"] = np.array([v.std() for v in values])
    standings = [(-number, -trial.merit) for number, trial in zip(numbers, trials, strict=True)]
    ordered = sorted(standings)
    results["rank_test_score"] = np.array([ordered.index(s) + 1 for s in standings], dtype=np.int32)
    return results
