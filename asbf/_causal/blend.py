"""Forests of several settings, which share the trees by their out-of-bag likelihood.

A study needs up to fifteen tuned models, so a short list of candidates takes the place of
`ASBFRegressorCV`'s search. On noisy targets the best score is partly luck, so no single winner
takes all the trees: the shares are exponential weights.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from .._common.aliases import FloatArray, Matrix
from .._estimators.regressor import ASBFRegressor
from .._estimators.single_tree import ASBFTreeRegressor, draw_seeds
from .._inference.out_of_bag import hold_out
from .._input.training_data import TrainingData
from .._prediction.average import average_trees

UNCUT = math.inf  # a leaf size that makes a tree one global polynomial
_TEMPERATURE = 4  # a log-likelihood that is lower by this much earns 1/e as many trees
_MOST_INPUTS = {1: 32, 2: 8}  # by degree
# A group is out of bag in a quarter of the trees, and a row in at least half.
_MORE_TREES_FOR_GROUPS = 3


class Candidate(NamedTuple):
    """The settings of one forest."""

    degree: int
    leaf: float  # the least estimation rows in a leaf, over the root of the number of rows
    ridge: float | str = 1.0
    inputs: int | None = None  # each tree picks at most so many, by its splitting rows
    honest_fraction: float = 0.75
    prior: float = 1.0  # its weight before the data are seen


class _Forest(ASBFRegressor):
    """Grows a candidate. No parameter offers capped or screened inputs under a numeric ridge.

    On mostly zero X its polynomials are linear, in the inputs that the trees pick by default.
    """

    candidate: Candidate
    design: Any

    def _plan_options(self, data: TrainingData) -> dict[str, Any]:
        degree, inputs = self.candidate.degree, self.candidate.inputs
        if not degree or sparse.issparse(data.X) or self.ridge == "auto":
            return {}
        most, available = _MOST_INPUTS[degree], len(self.design.columns)
        if inputs and available > 2:
            most = min(inputs, available - 1)  # Trees screen only if they must.
        return {"polynomial": (degree, self.design), "max_inputs": most}


class Blend:
    """Tries each candidate on the data, and then grows or weighs them by their shares.

    With ``chances``, y is 0 or 1. A polynomial's value then passes through a fitted logistic
    curve, since a straight line would reach 0 or 1 where the chance is merely small or large.
    """

    def __init__(
        self,
        data: TrainingData,
        candidates: Sequence[Candidate],
        n_trial_trees: int,
        seed: int,
        *,
        chances: bool = False,
        n_jobs: int | None = 1,
        advance: Callable[[], object] = lambda: None,
    ) -> None:
        data = replace(data, X=data.X_by_density)
        self.data, self.candidates, self.chances, self.n_jobs = data, candidates, chances, n_jobs
        self.advance, self.tables = advance, dict[str, Any]()
        self.design = ASBFRegressor(degree="auto", ridge="auto")._make_plan(data).design
        trial_seed, *self.seeds = draw_seeds(seed, 1 + len(candidates))
        n_trial_trees *= 1 if data.groups is None else _MORE_TREES_FOR_GROUPS
        self.trials, self.links = list[ASBFRegressor](), list[tuple[float, float] | None]()
        self.values = np.empty((len(candidates), len(data.y)))
        for candidate, values in zip(candidates, self.values, strict=True):
            # All grow from one seed, so that luck favours none.
            forest = self._grow(candidate, n_trial_trees, trial_seed)
            values[:] = hold_out(forest._grown_trees(), data, n_jobs)[:, 0]
            self.trials.append(forest)
            self.links.append(_fit_link(values, data) if chances and forest.degree_ else None)
            values[:] = _linked(values, self.links[-1])
            advance()
        priors = np.log([candidate.prior for candidate in candidates])
        self.shares = softmax(priors + self._evidence() / _TEMPERATURE)

    def held_out(self) -> FloatArray:
        """Return the trials' blended out-of-bag predictions."""
        y = self.data.scaled_y[:, 0]
        mean = np.average(y, weights=self.data.weights) * self.data.scale[0]
        values = np.where(np.isnan(self.values), mean, self.values)
        return np.sum(values * (self._count(256) / 256)[:, None], axis=0)

    def grow(self, n_trees: int) -> list[ASBFTreeRegressor]:
        """Return so many fresh trees, of each candidate as many as it has earned."""
        trees = []
        for candidate, count, seed in zip(
            self.candidates, self._count(n_trees), self.seeds, strict=True
        ):
            trees += self._grow(candidate, int(count), seed).estimators_ if count else []
            self.advance()
        return trees

    def predict(self, X: Matrix, n_trees: int) -> FloatArray:
        """Predict with shares of so many trees. A trial that has enough of them serves again."""
        total = np.zeros(X.shape[0])
        for place, count in enumerate(self._count(n_trees)):
            forest = self.trials[place]
            if count > len(forest):
                forest = self._grow(self.candidates[place], int(count), self.seeds[place])
            if count:
                values = average_trees(forest._trees(), X, self.n_jobs)[:, 0]
                total += count / n_trees * _linked(values, self.links[place])
        return total

    def _count(self, n_trees: int) -> NDArray[np.intp]:
        """Round the shares to whole trees, which also hides their last bits from the result."""
        ends = np.rint(n_trees * np.cumsum(self.shares).round(9)).astype(np.intp)
        return np.diff(ends, prepend=0)

    def _grow(self, candidate: Candidate, n_trees: int, seed: int) -> ASBFRegressor:
        n_rows = len(self.data.y)
        forest = _Forest(
            n_trees,
            alpha=0.05,
            honest_fraction=candidate.honest_fraction,
            degree="auto" if candidate.degree else 0,
            ridge=candidate.ridge,
            clip=not self.chances,
            min_samples_leaf=max(3, int(min(candidate.leaf * math.sqrt(n_rows), n_rows))),
            max_features=1.0,
            n_jobs=self.n_jobs,
            random_state=seed,
        )
        forest.candidate, forest.design = candidate, self.design
        forest._fit_data(self.data, self.tables)
        return forest

    def _evidence(self) -> FloatArray:
        """Return each log-likelihood less the best, on the rows that all trials could leave out."""
        data, known = self.data, ~np.isnan(self.values).any(axis=0)
        if not known.any():
            return np.zeros(len(self.values))
        y, values = data.y[known, 0], self.values[:, known]
        weights = np.ones(len(y)) if data.weights is None else data.weights[known]
        weights = weights / weights.mean()
        misses = y / data.scale[0] - values / data.scale[0]
        errors = np.mean(weights * misses**2, axis=1)
        if self.chances:
            # With a floor, no one mistake is infinitely bad.
            floor = max(0.02 * min(y.mean(), 1 - y.mean()), 1e-9)
            totals = np.sum(weights * np.log(np.where(y, values, 1 - values).clip(floor)), axis=1)
        else:
            totals = -len(y) / 2 * np.log(np.maximum(errors, 1e-300))
        # Groups, survey weights and uneven noise make a lead less sure than the likelihood takes
        # it to be. It is discounted by its variance over the variance that it would otherwise have.
        best = int(totals.argmax())
        gaps, groups = misses - misses[best], None if data.groups is None else data.groups[known]
        terms = weights * gaps * misses[best]
        if groups is not None:
            terms = np.array([np.bincount(groups, each) for each in terms])
        assumed = errors[best] * np.sum(weights * gaps**2, axis=1) + 1e-300
        return np.asarray(
            (totals - totals[best]) / np.maximum(np.sum(terms**2, axis=1) / assumed, 1)
        )


def _fit_link(values: FloatArray, data: TrainingData) -> tuple[float, float]:
    """Return the intercept and slope of a logistic curve that does not fall."""
    known = ~np.isnan(values)
    weights = np.ones(len(values)) if data.weights is None else data.weights / data.weights.mean()
    y = data.y[:, 0]
    if len(np.unique(y[known])) == 2:
        # On this scale a line that fits well has a slope near 1, which the penalty hardly moves.
        unit = y.var()
        model = LogisticRegression(C=10, solver="newton-cholesky")
        model.fit(values[known, None].clip(-10, 10) / unit, y[known], weights[known])
        if (slope := round(model.coef_[0, 0], 5)) > 0:
            return round(model.intercept_[0], 5), slope / unit
    treated, untreated = weights[y == 1].sum(), weights[y == 0].sum()
    return math.log(max(treated, 1e-300) / max(untreated, 1e-300)), 0.0


def _linked(values: FloatArray, link: tuple[float, float] | None) -> FloatArray:
    return values if link is None else expit(link[0] + link[1] * values.clip(-10, 10))
