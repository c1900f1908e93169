"""Scoring forest settings on fixed splits, and the record of those trials.

The squared error of a mean of B independent trees is ``a + v / B``, and other losses are near that.
Scoring a small forest and its two halves gives v, and so the score at any B. Without that, settings
with noisy trees, which gain most from averaging, would be dropped first.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import count_workers, run_tasks
from .._common.rules import DEFAULT, Rules
from .._estimators.regressor import ASBFRegressor
from .._forest.core import Forest, Request, choose, fit_forest, start
from .._forest.job import grow
from .._forest.ladder import STANDARD, Mix
from .._forest.seeds import draw_seeds
from .._forest.task import Task
from .._growth.kind import TreeKind
from .._input.folds import Split
from .._input.training_data import TrainingData, assemble
from .._losses.catalogue import lift_zeros, make_loss
from .._model.last_steps import Clip
from .._model.model import Model
from .candidates import Params, identity
from .scoring import AnyScorer, Scorer, SquaredError, TestRows, needs_only_predictions, output_units
from .second_forest import add, bounds_of, fit_step, residuals, second_seeds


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
    is_passed_over: bool = False  # since it has not clearly beaten the default

    @property
    def merit(self) -> float:
        """The mean score, with an undefined one counted as the worst."""
        mean = float(self.scores[self.folds].mean())
        return -np.inf if np.isnan(mean) else mean


def make_forest(params: Params, rules: Rules, **options: Any) -> ASBFRegressor:
    """Return an unfitted forest, without the warnings that are meant for a user's settings."""
    kind = ASBFRegressor if rules == DEFAULT else ASBFRegressor._under(rules)
    forest: ASBFRegressor = kind(**options)
    TreeKind(**params).set_on(forest)
    return forest


class _Outcome(NamedTuple):
    """One setting on one fold. Predictions are (parts, rows, outputs), of halves or of a whole."""

    record: tuple[float, float, float]  # the score, and the seconds to fit and to score
    first: FloatArray | None  # kept only for second forests
    seconds: list[tuple[FloatArray, float]]  # each with the time to fit both forests
    bounds: Clip | None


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
    y: FloatArray  # (rows, outputs)
    weights: FloatArray | None
    data: TrainingData  # the same, as the final forest gets them
    splits: list[Split]
    scorer: Scorer
    request: Request  # of the final forest, whose score is wanted. Its kind is not read.
    mixes: dict[tuple[str, ...], Mix] = field(default_factory=dict, init=False)
    _folds: _FoldCache = field(default_factory=_FoldCache, init=False, repr=False, compare=False)

    def mix(self, params: Params) -> Mix:
        """Return the kinds of tree that the final forest would have. One pilot serves all folds."""
        if (key := identity(params)) not in self.mixes:
            request = replace(self.request, kind=TreeKind(**params))
            [seed] = draw_seeds(request.random_state, 1)
            self.mixes[key] = choose(start(self.data, Task(), request), seed, request.n_trees)
        return self.mixes[key]

    def run(
        self,
        entries: Sequence[tuple[Params, Sequence[Params]]],
        n_trees: int,
        folds: Sequence[int],
        report: Callable[[float], object] = lambda share: None,
    ) -> list[Trial]:
        """Score each setting alone, and then with each of the second forests that come with it.

        ``report`` is told the share of the fits that is done.
        """
        is_whole, n_fits = n_trees == self.request.n_trees, len(entries) * len(folds)
        mixes = [None if is_whole else self.mix(params) for params, _ in entries]
        # With fewer fits than workers, the spare workers grow trees within the fits.
        threads = max(1, count_workers(self.request.n_jobs) // max(n_fits, 1))
        request = replace(self.request, n_trees=n_trees, n_jobs=threads)
        # Fold by fold, so that few are in memory at once. As an argument that all tasks share, the
        # judge travels to a cluster once.
        tasks = [
            (self, request, *entry, mix, fold)
            for fold in folds
            for entry, mix in zip(entries, mixes, strict=True)
        ]
        outcomes: list[_Outcome] = []

        def collect(outcome: _Outcome) -> None:
            outcomes.append(outcome)
            report(len(outcomes) / n_fits)

        def record(params: Params, rows: Any, second: Params | None, step: float) -> Trial:
            table = np.full((len(self.splits), 3), np.nan)
            table[folds] = rows
            scores, fit_times, score_times = table.T
            return Trial(params, n_trees, list(folds), scores, fit_times, score_times, second, step)

        run_tasks(Judge._evaluate, tasks, self.request.n_jobs, collect)
        singles, pairs = [], []
        for place, (params, seconds) in enumerate(entries):
            by_fold = dict(zip(folds, outcomes[place :: len(entries)], strict=True))
            singles.append(record(params, [each.record for each in by_fold.values()], None, 0.0))
            for which, second in enumerate(seconds):
                step, rows = self._score_pair(by_fold, which, n_trees)
                pairs.append(record(params, rows, second, step))
        return singles + pairs

    def _evaluate(
        self,
        request: Request,
        params: Params,
        seconds: Sequence[Params],
        mix: Mix | None,
        number: int,
        stop: object,
    ) -> _Outcome:
        began, fold = time.perf_counter(), self._folds.get(number, self._cut_fold)
        kind, test = TreeKind(**params), fold.test
        loss = make_loss(kind.criterion, kind.tweedie_power, request.rules)
        data = replace(fold.data, y=lift_zeros(fold.data.y, loss, self.data.y))
        parts = _grow_parts(data, replace(request, kind=kind), mix)
        fitted, first = time.perf_counter(), None
        if isinstance(self.scorer, AnyScorer) and not needs_only_predictions(self.scorer.scorer):
            score = self._score_forests(self.scorer, params, parts, test, request)
        else:
            first = np.array([part.model.predict(test.matrix, 1) for part in parts])
            score = self._score(number, first, _mean(first), request.n_trees)
        scored = time.perf_counter()
        record = score, fitted - began, scored - fitted
        if not seconds:
            return _Outcome(record, None, [], None)
        # Each half has its own residuals, so their difference shows all that more trees average.
        remainders = [residuals(part.model.grown, data, request.n_jobs) for part in parts]
        shared_time, added = record[1] + time.perf_counter() - scored, []
        for second in seconds:
            began, predictions = time.perf_counter(), []
            wanted = replace(request, kind=TreeKind(**second), n_trees=len(parts[0].descriptions))
            for seed, remainder in zip(
                second_seeds(request.random_state), remainders, strict=False
            ):
                wanted = replace(wanted, random_state=seed)
                forest = fit_forest(start(remainder, Task(), wanted), wanted)
                predictions.append(forest.model.predict(test.matrix, 1))
            added.append((np.array(predictions), shared_time + time.perf_counter() - began))
        return _Outcome(record, first, added, bounds_of(params, data))

    def _score_pair(
        self, by_fold: dict[int, _Outcome], which: int, n_trees: int
    ) -> tuple[float, list[tuple[float, float, float]]]:
        """Return a second forest's step, and the record of the sum on each fold."""
        tests, outcomes = [self.splits[number][1] for number in by_fold], by_fold.values()
        units = output_units(self.y, self.weights)
        weights = np.ones(len(self.y)) if self.weights is None else self.weights
        shares = [weights[rows] / weights[rows].max() for rows in tests]
        firsts: list[Any] = [each.first for each in outcomes]
        step = fit_step(
            self.y[np.concatenate(tests)] / units - np.concatenate(firsts, axis=1) / units,
            np.concatenate([each.seconds[which][0] for each in outcomes], axis=1) / units,
            np.concatenate([share / share.sum() for share in shares]),
            n_trees / len(firsts[0]) / self.request.n_trees,
        )
        records = []
        for (number, outcome), first in zip(by_fold.items(), firsts, strict=True):
            began, (second, fit_time) = time.perf_counter(), outcome.seconds[which]
            whole = add(_mean(first), _mean(second), step, outcome.bounds)
            score = self._score(number, add(first, second, step, outcome.bounds), whole, n_trees)
            # Without a step it is the first forest, which must not lose to itself by rounding.
            score = score if step else outcome.record[0]
            records.append((score, fit_time, time.perf_counter() - began))
        return step, records

    def _score(self, number: int, parts: FloatArray, whole: FloatArray, n_trees: int) -> float:
        rows = self.splits[number][1]
        y, weights = self.y[rows], None if self.weights is None else self.weights[rows]
        predictions = [whole, *parts] if len(parts) > 1 else [whole]
        scores = [self.scorer.of_predictions(each, y, weights) for each in predictions]
        return self._extrapolate(scores, n_trees)

    def _score_forests(
        self, scorer: AnyScorer, params: Params, parts: list[Forest], test: TestRows, of: Request
    ) -> float:
        """Score by a function of the user's, which may look inside the forests."""
        if len(parts) > 1:
            first, last = parts
            model = Model.mean_of(first.model.schema, first.model.grown + last.model.grown)
            descriptions = first.descriptions + last.descriptions
            parts = [first._replace(model=model, descriptions=descriptions), *parts]
        scores = []
        for part in parts:
            options = {"n_estimators": len(part.descriptions), "random_state": of.random_state}
            forest = make_forest(params, of.rules, n_jobs=of.n_jobs, **options)
            forest._adopt(*forest._describe(part))
            scores.append(scorer.of_forest(forest, test))
        return self._extrapolate(scores, of.n_trees)

    def _extrapolate(self, scores: list[float], n_trees: int) -> float:
        """Return the final forest's score, given a small one's and then any of its halves'."""
        whole, *halves = scores
        gain = whole - sum(halves) / 2 if halves else 0
        kept = n_trees / self.request.n_trees
        score = whole + gain * (1 - kept)
        # By luck, the noise can seem to be more than the whole error.
        return min(score, -gain * kept) if isinstance(self.scorer, SquaredError) else score

    def _cut_fold(self, number: int) -> _Fold:
        train, test = self.splits[number]
        data = assemble(*self._take(train), self.data.schema)
        return _Fold(data, TestRows(test, *self._take(test)))

    def _take(self, rows: Any) -> tuple[Matrix, FloatArray, FloatArray | None]:
        return self.matrix[rows], self.y[rows], None if self.weights is None else self.weights[rows]


def _grow_parts(data: TrainingData, request: Request, mix: Mix | None) -> list[Forest]:
    """Return two independent halves that each follow the mix, or else a forest with its own."""
    started = start(data, Task(), request)
    if mix is None:
        return [fit_forest(started, request)]
    job, halves = started.job, []
    described = job.plan(mix.ladder[STANDARD]).description
    for seeds in np.reshape(draw_seeds(request.random_state, request.n_trees), (2, -1)).tolist():
        orders = mix._replace(seed=seeds[0]).order_trees(seeds)
        model = Model.mean_of(data.schema, grow(job, orders))
        descriptions = [job.plan(order.kind).description for order in orders]
        halves.append(Forest(model, mix.by_name, described, descriptions, data.y.shape[1]))
    return halves


def _mean(parts: FloatArray) -> FloatArray:
    return np.asarray((parts / len(parts)).sum(axis=0))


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
    standings = [
        (-number, trial.is_passed_over, -trial.merit)
        for number, trial in zip(numbers, trials, strict=True)
    ]
    ordered = sorted(standings)
    results["rank_test_score"] = np.array([ordered.index(s) + 1 for s in standings], dtype=np.int32)
    return results
