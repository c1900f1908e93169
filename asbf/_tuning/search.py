"""Choosing among forest settings by successive halving, with trees as the resource."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from .candidates import Params, SearchSpace, distinct, identity
from .second_forest import try_pairs
from .trials import Judge, Trial, is_mix

_SCREENING_ROWS = 2000  # held-out rows that are enough to screen on; further folds wait
_SCREENING_WORK = 3000  # training rows times trees in a screening fit
_SCREENING_TREES = (4, 6)
_CLIMBS = 3
_FINALISTS, _FEW_FINALISTS = 5, 3
_LARGE_LEAF = 20
_MOST_OF_A_KIND = 2  # finalists of one degree and honesty
_GROWTH = 2  # a finalist gets this many times the trees
# The rough share of the time that has passed after the start, each first forest, each climb and
# the finalists.
_MILESTONES = (0.0, 0.25, 0.4, 0.55, 0.65, 0.75, 0.8, 0.85, 1.0)


def search(
    space: SearchSpace,
    judge: Judge,
    halving: bool,
    second_forest: bool,
    report: Callable[[float], object],
) -> list[list[Trial]]:
    """Screen the starting settings, climb from the leader, and let the best few compete.

    Returns the trials of each round. ``report`` is told the share of the work that is done.
    """

    def reporter(stage: int) -> Callable[[float], object]:
        start, end = _MILESTONES[stage : stage + 2]
        return lambda done: report(start + done * (end - start))

    def run(stage: int, candidates: list[Params], trees: int, folds: Sequence[int]) -> list[Trial]:
        return judge.run(candidates, trees, folds, reporter(stage))

    all_folds = range(len(judge.splits))
    n_trees, folds = _screening_plan(judge) if halving else (judge.n_estimators, all_folds)
    final_trees = min(_GROWTH * n_trees, judge.n_estimators)
    screened = run(0, space.starters(), n_trees, folds)

    pairs: list[Trial] = []
    for place, first in enumerate(_firsts(screened) if second_forest else ()):
        pairs += try_pairs(judge, first, space.seconds(first), final_trees, reporter(1 + place))
        if not any(_beats(pair, _best_first(screened)[0]).mean() > 0.5 for pair in pairs):
            break  # The residuals are mostly noise.
    # Small changes to one forest seldom make up for a loss on nearly every fold.
    is_settled = halving and any(
        _beats(pair, _best_first(screened)[0]).mean() > 0.75 for pair in pairs
    )

    moves: list[Params] = []
    for climb in range(0 if is_settled else _CLIMBS):
        leader = _best_first(screened)[0]
        seen = {identity(trial.params) for trial in screened}
        fresh = [p for p in distinct(space.steps(leader.params, moves)) if identity(p) not in seen]
        trials = run(4 + climb, fresh, n_trees, folds)
        screened += trials
        moves = [
            _changes(leader, trial) for trial in _best_first(trials) if trial.merit > leader.merit
        ]
        # Small leaves are costly, and the pairs have had their share of the time.
        if not moves or (pairs and not _has_large_leaves(_best_first(screened)[0].params)):
            break

    if final_trees == n_trees and len(folds) == len(all_folds):
        return [screened + pairs]
    finalists = _finalists(screened)
    if is_settled:
        finalists = finalists[:1]
    elif not _has_large_leaves(finalists[0]):
        finalists = finalists[:_FEW_FINALISTS]
    else:
        # Such trees are cheap, and they lead on noisy data, where the scores lie close together.
        final_trees = min(2 * final_trees, judge.n_estimators)
    if is_mix(screened[0].params):  # Few trees cannot show what a mix is worth.
        finalists = distinct([*finalists, screened[0].params])
    return [screened, run(4 + _CLIMBS, finalists, final_trees, all_folds) + pairs]


def _has_large_leaves(params: Params) -> bool:
    size = params["min_samples_leaf"]
    return size != "auto" and (size >= _LARGE_LEAF or size < 1)


def _firsts(trials: list[Trial]) -> list[Params]:
    """Return the best honest setting of each splitter, as they leave different residuals."""
    best: dict[str, Params] = {}
    for trial in _best_first(trials):
        if trial.params["honest"]:
            best.setdefault(trial.params["splitter"], trial.params)
    return list(best.values())


def _beats(pair: Trial, single: Trial) -> NDArray[np.bool_]:
    """Tell on which of the single forest's folds the pair is a real one, and scores higher."""
    return (pair.scores > single.scores)[single.folds] & (pair.step > 0)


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
