"""The choice among a few settings and second forests, with the default as the one to beat."""

from __future__ import annotations

from collections.abc import Callable
from itertools import takewhile

import numpy as np

from .._common.rules import (
    FINAL_CHALLENGERS,
    FINAL_POINTS,
    FINAL_TREES,
    PAIR_CAUTION,
    SCREENING_ROWS,
    SCREENING_TREES,
    SEARCH_CAUTION,
)
from .candidates import Params, SearchSpace, distinct, identity
from .trials import Judge, Trial


def search(
    space: SearchSpace,
    judge: Judge,
    halving: bool,
    second_forest: bool,
    report: Callable[[float], object],
) -> list[list[Trial]]:
    """Screen the candidates, and let the best few and the second forests challenge the default.

    Returns the trials of each round. ``report`` is told the share of the work that is done.
    """
    n_wanted, all_folds = judge.request.n_trees, range(len(judge.splits))
    n_trees, folds, final_trees = n_wanted, all_folds, n_wanted
    if halving:
        n_trees, folds = min(SCREENING_TREES, n_wanted), _screening_folds(judge)
        final_trees = min(FINAL_TREES, n_wanted)
    defaults = {identity(params) for params in space.defaults()}
    twins = _honest_twins(space, judge) if n_trees < n_wanted else set()
    entries = [(params, ()) for params in space.candidates() if identity(params) not in twins]
    screened = judge.run(entries, n_trees, folds, lambda done: report(done / 2))

    ranked = [trial.params for trial in sorted(screened, key=lambda trial: -trial.merit)]
    points = [params for params in ranked if identity(params) in defaults]
    ahead = takewhile(lambda params: identity(params) not in defaults, ranked)
    leaders = list(ahead)[:FINAL_CHALLENGERS]
    honest = (p for p in ranked if _is_true(p["honest"]) or identity(p | {"honest": True}) in twins)
    firsts = [next(honest)] if second_forest else []
    is_scored = final_trees == n_trees and folds == all_folds
    finalists = firsts if is_scored else distinct([*points[:FINAL_POINTS], *leaders, *firsts])
    seconds = {identity(first): space.seconds(first) for first in firsts}
    last = judge.run(
        [(params, seconds.get(identity(params), ())) for params in finalists],
        final_trees,
        all_folds,
        lambda done: report((1 + done) / 2),
    )
    rounds = [screened + last[len(finalists) :]] if is_scored else [screened, last]
    _pass_over(rounds[-1], defaults)
    return rounds


def _is_true(honest: object) -> bool:
    return honest != "auto" and bool(honest)


def _honest_twins(space: SearchSpace, judge: Judge) -> set[tuple[str, ...]]:
    """Return the honest candidates that need no trial, as the default's pilot chose them anyway."""

    def is_honest(params: Params) -> bool:
        mix = judge.mix(params)
        kinds = zip(mix.ladder.values(), mix.shares, strict=True)
        return all(kind.honest for kind, share in kinds if share)

    defaults = () if "honest" in space.grid else space.defaults()
    return {identity(params | {"honest": True}) for params in defaults if is_honest(params)}


def _pass_over(trials: list[Trial], defaults: set[tuple[str, ...]]) -> None:
    """Mark the challengers whose gain on the best default may be the luck of the folds."""
    points = [t for t in trials if t.second is None and identity(t.params) in defaults]
    best = max(points, key=lambda trial: trial.merit)
    for trial in trials if np.isfinite(best.merit) else ():
        if trial.merit > best.merit and len(trial.folds) > 1:
            gains = trial.scores - best.scores
            standard_error = gains.std(ddof=1) / np.sqrt(len(gains))
            caution = PAIR_CAUTION if trial.step else SEARCH_CAUTION
            trial.is_passed_over = bool(gains.mean() < caution * standard_error)


def _screening_folds(judge: Judge) -> range:
    """Count from the last split, which for a time series has the most training rows."""
    held_out = np.cumsum([len(test) for _, test in reversed(judge.splits)])
    n_folds = min(int(np.searchsorted(held_out, SCREENING_ROWS)) + 1, len(held_out))
    return range(len(held_out) - n_folds, len(held_out))
