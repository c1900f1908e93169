"""Choosing among forest settings by successive halving, with trees as the resource.

A few trees are enough to score a setting, because the cost of having few is known. The squared
error of a mean of B independent trees is ``a + v / B``. Scoring a small forest and its two halves
gives v, and so the score that the full forest would have. Without that correction, settings with
noisy trees, which gain most from averaging, would be dropped first.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from sklearn.utils.parallel import Parallel, delayed

from ._candidates import Params, SearchSpace, distinct, identity
from ._folds import Split, take_rows
from ._progress import Progress

_SCREENING_ROWS = 3000  # held-out rows that are enough to screen on; further folds wait
_SCREENING_WORK = 12_000  # training rows times trees in a screening fit
_SCREENING_TREES = (4, 12)
_CLIMBS = 3
_FINALISTS = 5
_GROWTH = 3  # the final round has this many times the trees
_STEPS_PER_ROUND = 100
SEARCH_STEPS = (_CLIMBS + 2) * _STEPS_PER_ROUND  # of progress: screening, climbs, final round


@dataclass
class Trial:
    """One setting scored with some number of trees. Folds that it skipped hold NaN."""

    params: Params
    round: int
    n_trees: int
    folds: Sequence[int]
    scores: NDArray[np.float64]
    fit_times: NDArray[np.float64]
    score_times: NDArray[np.float64]

    @property
    def merit(self) -> float:
        """The mean score, with an undefined one counted as the worst."""
        mean = float(self.scores[self.folds].mean())
        return -np.inf if np.isnan(mean) else mean


@dataclass
class Judge:
    """Scores settings of one kind of forest on fixed splits, and keeps the record."""

    forest: Any  # the class
    n_estimators: int  # the size of forest whose score is wanted
    seed: int
    scorer: Callable[..., float]
    X: Any
    y: NDArray[Any]
    splits: list[Split]
    weights: NDArray[np.float64] | None = None
    n_jobs: int | None = None
    progress: Progress | None = None
    trials: list[Trial] = field(default_factory=list)

    def run(
        self, candidates: list[Params], n_trees: int, folds: Sequence[int], round: int = 0
    ) -> list[Trial]:
        """Score each candidate on the folds, and return the trials in the same order."""
        jobs = [(params, self.splits[fold]) for params in candidates for fold in folds]
        # With fewer fits than workers, the spare workers grow trees within the fits.
        workers = effective_n_jobs(self.n_jobs)
        threads = max(1, workers // max(len(jobs), 1))
        worker = copy.copy(self)
        worker.progress, worker.trials = None, []  # what goes to a worker must pickle
        results = Parallel(n_jobs=workers, prefer="threads", return_as="generator")(
            delayed(worker._evaluate)(params, n_trees, split, threads) for params, split in jobs
        )
        table = np.full((len(candidates), 3, len(self.splits)), np.nan)
        for done, result in enumerate(results):
            table[done // len(folds), :, folds[done % len(folds)]] = result
            self._advance(done / len(jobs), (done + 1) / len(jobs))
        if not jobs:
            self._advance(0, 1)
        trials = [
            Trial(params, round, n_trees, list(folds), *columns)
            for params, columns in zip(candidates, table, strict=True)
        ]
        self.trials += trials
        return trials

    def _advance(self, start: float, end: float) -> None:
        if self.progress is not None:
            self.progress.advance(int(end * _STEPS_PER_ROUND) - int(start * _STEPS_PER_ROUND))

    def _evaluate(
        self, params: Params, n_trees: int, split: Split, threads: int
    ) -> tuple[float, float, float]:
        train, test = split
        fit_options, score_options = (
            {} if self.weights is None else {"sample_weight": self.weights[rows]} for rows in split
        )
        start = time.perf_counter()
        forest = self.forest(n_estimators=n_trees, n_jobs=threads, random_state=self.seed, **params)
        forest.fit(take_rows(self.X, train), self.y[train], **fit_options)
        fitted = time.perf_counter()

        X_test, y_test = take_rows(self.X, test), self.y[test]
        score = float(self.scorer(forest, X_test, y_test, **score_options))
        if n_trees < self.n_estimators:
            trees, halves = forest.estimators_, 0.0
            for half in trees[: n_trees // 2], trees[n_trees // 2 :]:
                forest.estimators_ = half
                halves += self.scorer(forest, X_test, y_test, **score_options) / 2
            score += (score - halves) * (1 - n_trees / self.n_estimators)
        return score, fitted - start, time.perf_counter() - fitted


def search(space: SearchSpace, judge: Judge, halving: bool) -> list[Trial]:
    """Screen the starting settings, climb from the leader, and let the best few compete.

    Returns the trials from which the winner is to be taken.
    """
    all_folds = range(len(judge.splits))
    n_trees, folds = _screening_plan(judge) if halving else (judge.n_estimators, all_folds)
    screened = judge.run(space.starters(), n_trees, folds)

    moves: list[Params] = []
    for _ in range(_CLIMBS):
        leader = max(screened, key=lambda trial: trial.merit)
        seen = {identity(trial.params) for trial in screened}
        fresh = [p for p in distinct(space.steps(leader.params, moves)) if identity(p) not in seen]
        trials = judge.run(fresh, n_trees, folds)
        screened += trials
        moves = [
            {name: value for name, value in trial.params.items() if _differs(name, trial, leader)}
            for trial in _best_first(trials)
            if trial.merit > leader.merit
        ]

    final_trees = min(_GROWTH * n_trees, judge.n_estimators)
    if final_trees == n_trees and len(folds) == len(all_folds):
        judge.run([], final_trees, all_folds)
        return screened
    finalists = [trial.params for trial in _best_first(screened)[:_FINALISTS]]
    return judge.run(finalists, final_trees, all_folds, round=1)


def _differs(name: str, first: Trial, second: Trial) -> bool:
    return repr(first.params[name]) != repr(second.params[name])


def _best_first(trials: list[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: -trial.merit)


def _screening_plan(judge: Judge) -> tuple[int, range]:
    """Return the trees and folds for screening. More rows average the noise of fewer trees."""
    n_train = max(len(train) for train, _ in judge.splits)
    pairs = int(np.clip(_SCREENING_WORK / n_train, *_SCREENING_TREES)) // 2
    # Count from the last split, which for a time series has the most training rows.
    held_out = np.cumsum([len(test) for _, test in reversed(judge.splits)])
    n_folds = min(int(np.searchsorted(held_out, _SCREENING_ROWS)) + 1, len(held_out))
    return min(2 * pairs, judge.n_estimators), range(len(held_out) - n_folds, len(held_out))


def tabulate(trials: list[Trial]) -> dict[str, Any]:
    """Lay the trials out as scikit-learn's ``cv_results_``. Later rounds rank first."""
    results: dict[str, Any] = {
        "iter": np.array([trial.round for trial in trials]),
        "n_resources": np.array([trial.n_trees for trial in trials]),
        "params": [dict(trial.params) for trial in trials],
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
    standings = [(-trial.round, -trial.merit) for trial in trials]
    ordered = sorted(standings)
    results["rank_test_score"] = np.array([ordered.index(s) + 1 for s in standings], dtype=np.int32)
    return results
