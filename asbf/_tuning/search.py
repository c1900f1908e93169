"""Choosing among forest settings by successive halving, with trees as the resource."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from .candidates import Params, SearchSpace, distinct, identity
from .trials import Judge, Trial

_SCREENING_ROWS = 2000  # held-out rows that are enough to screen on; further folds wait
_SCREENING_WORK = 20_000  # training rows times trees in a screening fit
_SCREENING_TREES = (4, 10)
_CLIMBS = 3
_FINALISTS = 5
_MOST_OF_A_KIND = 3  # finalists of one degree and honesty
_GROWTH = 3  # a finalist gets about this many times the trees, counted over all its folds
# The rough share of the time that has passed after the start, each climb and the final round.
_MILESTONES = (0.0, 0.25, 0.45, 0.55, 0.6, 1.0)


def search(
    space: SearchSpace, judge: Judge, halving: bool, report: Callable[[float], object]
) -> list[list[Trial]]:
    """Screen the starting settings, climb from the leader, and let the best few compete.

    Returns the trials of each round. ``report`` is told the share of the work that is done.
    """

    def run(stage: int, candidates: list[Params], trees: int, folds: Sequence[int]) -> list[Trial]:
        start, end = _MILESTONES[stage : stage + 2]
        return judge.run(
            candidates, trees, folds, lambda done: report(start + done * (end - start))
        )

    all_folds = range(len(judge.splits))
    n_trees, folds = _screening_plan(judge) if halving else (judge.n_estimators, all_folds)
    screened = run(0, space.starters(), n_trees, folds)

    moves: list[Params] = []
    for climb in range(_CLIMBS):
        leader = _best_first(screened)[0]
        seen = {identity(trial.params) for trial in screened}
        fresh = [p for p in distinct(space.steps(leader.params, moves)) if identity(p) not in seen]
        trials = run(1 + climb, fresh, n_trees, folds)
        screened += trials
        moves = [
            _changes(leader, trial) for trial in _best_first(trials) if trial.merit > leader.merit
        ]

    pairs = _GROWTH * n_trees * len(folds) // len(all_folds) // 2
    final_trees = min(max(2 * pairs, n_trees), judge.n_estimators)
    if final_trees == n_trees and len(folds) == len(all_folds):
        return [screened]
    return [screened, run(1 + _CLIMBS, _finalists(screened), final_trees, all_folds)]


def _changes(old: Trial, new: Trial) -> Params:
    return {name: v for name, v in new.params.items() if repr(v) != repr(old.params[name])}


def _best_first(trials: list[Trial]) -> list[Trial]:
    return sorted(trials, key=lambda trial: -trial.merit)


def _finalists(trials: list[Trial]) -> list[Params]:
    """Take the best, but not only the leader's near-copies, which share its luck."""
    seen: Counter[tuple[object, ...]] = Counter()
    varied, rest = [], []
    for trial in _best_first(trials):
        kind = trial.params["degree"], trial.params["honest"]
        seen[kind] += 1
        if seen[kind] <= _MOST_OF_A_KIND:
            varied.append(trial.params)
        else:
            rest.append(trial.params)
    return (varied + rest)[:_FINALISTS]


def _screening_plan(judge: Judge) -> tuple[int, range]:
    """Return the trees and folds for screening. More rows average the noise of fewer trees."""
    n_train = max(len(train) for train, _ in judge.splits)
    pairs = int(np.clip(_SCREENING_WORK / n_train, *_SCREENING_TREES)) // 2
    # Count from the last split, which for a time series has the most training rows.
    held_out = np.cumsum([len(test) for _, test in reversed(judge.splits)])
    n_folds = min(int(np.searchsorted(held_out, _SCREENING_ROWS)) + 1, len(held_out))
    return min(2 * pairs, judge.n_estimators), range(len(held_out) - n_folds, len(held_out))
