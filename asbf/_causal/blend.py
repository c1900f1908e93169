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

from .._common.algebra import minimise, softmax
from .._common.aliases import FloatArray
from .._common.portable import logs
from .._common.rules import DEFAULT, PLAIN
from .._forest.job import Job, Order, grow
from .._forest.seeds import draw_seeds
from .._forest.task import Task
from .._growth.kind import TreeKind
from .._inference.out_of_bag import hold_out
from .._input.training_data import TrainingData
from .._model.grown_tree import GrownTree
from .._model.last_steps import Clip, Logistic
from .._model.model import Model, TreeGroup

UNCUT = math.inf  # a leaf size that makes a tree one global polynomial
_TEMPERATURE = 4  # a log-likelihood that is lower by this much earns 1/e as many trees
_MOST_INPUTS = {1: 32, 2: 8}  # by degree
# A group is out of bag in a quarter of the trees, and a row in at least half.
_MORE_TREES_FOR_GROUPS = 3
_ALPHA = 0.05  # a child's least share of the rows: small, so that a cut can set a tail apart
_SMALLEST_LEAF = 3  # estimation rows, so that on a small table no leaf rests on one or two
_SHARE_STEPS = 256  # held-out shares are rounded to so many, so a hopeless candidate adds nothing
_FLOOR = 0.02  # on a probability, times the rarer class's share, so no mistake is infinitely bad
_LINK_REACH = 10  # values are held within it, so that no wild one decides the link's slope
_LINK_RIDGE = 0.1  # keeps that slope finite where the values part the classes


class Candidate(NamedTuple):
    """The settings of one forest."""

    degree: int
    leaf: float  # the least estimation rows in a leaf, over the root of the number of rows
    ridge: float | str = 1.0
    inputs: int | None = None  # each tree picks at most so many, by its splitting rows
    honest_fraction: float = 0.75
    prior: float = 1.0  # its weight before the data are seen

    def as_kind(self, data: TrainingData, n_inputs: int, clip: bool) -> TreeKind:
        """Return its kind of tree, for a table that offers so many inputs."""
        n_rows = len(data.y)
        kind = TreeKind(
            alpha=_ALPHA,
            honest_fraction=self.honest_fraction,
            degree=min(self.degree, 1) if sparse.issparse(data.X) else self.degree,
            ridge=self.ridge,
            clip=clip,
            min_samples_leaf=max(_SMALLEST_LEAF, int(min(self.leaf * math.sqrt(n_rows), n_rows))),
            max_features=1.0,
            rules=None if self.ridge == "auto" else PLAIN,
        )
        if not self.degree or sparse.issparse(data.X) or self.ridge == "auto":
            return kind
        if self.inputs and n_inputs > 2:  # Trees screen only if they must.
            return replace(kind, max_inputs=min(self.inputs, n_inputs - 1))
        return replace(kind, max_inputs=_MOST_INPUTS[self.degree])


class Blend:
    """Tries each candidate on the data, and then grows or weighs them by their shares.

    If ``is_probability``, y is 0 or 1. A polynomial's value then passes through a fitted logistic
    curve, since a line would reach 0 or 1 where the probability is merely small or large.
    """

    def __init__(
        self,
        data: TrainingData,
        candidates: Sequence[Candidate],
        n_trial_trees: int,
        seed: int,
        *,
        is_probability: bool = False,
        n_jobs: int | None = 1,
        advance: Callable[[], object] = lambda: None,
    ) -> None:
        data = replace(data, X=data.by_density(DEFAULT.sparse_share))
        self.data, self.n_jobs, self.advance = data, n_jobs, advance
        self.is_probability = is_probability
        self.job = Job(data, Task(), DEFAULT, n_jobs)
        n_inputs = self.job.plan(TreeKind()).n_offered
        self.kinds = [option.as_kind(data, n_inputs, not is_probability) for option in candidates]
        trial_seed, *self.seeds = draw_seeds(seed, 1 + len(candidates))
        if data.groups is not None:
            n_trial_trees *= _MORE_TREES_FOR_GROUPS
        self.trials, self.links = list[list[GrownTree]](), list[Logistic | None]()
        self.values = np.empty((len(candidates), len(data.y)))
        for place, values in enumerate(self.values):
            # All grow from one seed, so that luck favours none.
            trees = self._grow(place, trial_seed, n_trial_trees)
            values[:] = hold_out(trees, data, n_jobs)[:, 0]
            link = None
            if is_probability and candidates[place].degree:
                link = _fit_link(values, data)
                values[:] = link.apply(values)
            self.trials.append(trees)
            self.links.append(link)
            advance()
        priors = logs([candidate.prior for candidate in candidates])
        self.shares = softmax(priors + self._log_likelihoods() / _TEMPERATURE)

    def held_out(self) -> FloatArray:
        """Return the trials' blended out-of-bag predictions."""
        y = self.data.scaled_y[:, 0]
        mean = np.average(y, weights=self.data.weights) * self.data.scale[0]
        values = np.where(np.isnan(self.values), mean, self.values)
        return np.sum(values * (self._count(_SHARE_STEPS) / _SHARE_STEPS)[:, None], axis=0)

    def grow(self, n_trees: int, bounds: Clip | None = None) -> tuple[Model, list[dict[str, Any]]]:
        """Return so many fresh trees, as the candidates have earned, and the settings of each.

        The ``bounds`` hold their mean.
        """
        trees, settings = [], []
        for place, count in enumerate(self._count(n_trees)):
            trees += self._grow(place, self.seeds[place], count)
            settings += [self.job.plan(self.kinds[place]).description] * count
            self.advance()
        trees = [replace(tree, y_range=bounds or tree.y_range) for tree in trees]
        return Model.mean_of(self.data.schema, trees), settings

    def model(self, n_trees: int) -> Model:
        """Return the blend in shares of so many trees. A trial that has enough serves again."""
        groups = []
        for place, count in enumerate(self._count(n_trees)):
            trees = self.trials[place]
            if count > len(trees):
                trees = self._grow(place, self.seeds[place], count)
            if count:
                groups.append(TreeGroup(tuple(trees), count / n_trees, self.links[place]))
        return Model(self.data.schema, tuple(groups))

    def _grow(self, place: int, seed: int, n_trees: int) -> list[GrownTree]:
        seeds = draw_seeds(seed, n_trees)
        return grow(self.job, [Order(self.kinds[place], tree_seed) for tree_seed in seeds])

    def _count(self, n_trees: int) -> NDArray[np.intp]:
        """Round the shares to whole trees."""
        ends = np.rint(n_trees * np.cumsum(self.shares).round(9)).astype(np.intp)
        return np.diff(ends, prepend=0)

    def _log_likelihoods(self) -> FloatArray:
        """Return each log-likelihood less the best, on the rows that all trials could leave out."""
        data, known = self.data, ~np.isnan(self.values).any(axis=0)
        if not known.any():
            return np.zeros(len(self.values))
        y, values = data.y[known, 0], self.values[:, known]
        weights = np.ones(len(y)) if data.weights is None else data.weights[known]
        weights = weights / weights.mean()
        misses = y / data.scale[0] - values / data.scale[0]
        errors = np.mean(weights * misses**2, axis=1)
        if self.is_probability:
            floor = max(_FLOOR * min(y.mean(), 1 - y.mean()), 1e-9)
            totals = np.sum(weights * logs(np.where(y, values, 1 - values).clip(floor)), axis=1)
        else:
            totals = -len(y) / 2 * logs(np.maximum(errors, 1e-300))
        # Groups, survey weights and uneven noise make a lead less sure than the likelihood takes
        # it to be. It is discounted by its variance over the variance that it would otherwise have.
        best = int(totals.argmax())
        gaps, groups = misses - misses[best], None if data.groups is None else data.groups[known]
        terms = weights * gaps * misses[best]
        if groups is not None:
            terms = np.array([np.bincount(groups, row) for row in terms])
        assumed = errors[best] * np.sum(weights * gaps**2, axis=1) + 1e-300
        return np.asarray(
            (totals - totals[best]) / np.maximum(np.sum(terms**2, axis=1) / assumed, 1)
        )


def _fit_link(values: FloatArray, data: TrainingData) -> Logistic:
    """Return a logistic curve that does not fall."""
    known, y = ~np.isnan(values), data.y[:, 0]
    weights = np.ones(len(values)) if data.weights is None else data.weights / data.weights.mean()
    arms = logs([max(weights[y == arm].sum(), 1e-300) for arm in (0, 1)])
    level = Logistic(float(arms[1] - arms[0]), 0.0)
    if len(np.unique(y[known])) < 2:
        return level
    # On this scale a line that fits well has a slope near 1, which the penalty hardly moves.
    centre, unit, y, weights = y.mean(), y.var(), y[known], weights[known]
    x = (values[known].clip(-_LINK_REACH, _LINK_REACH) - centre) / unit

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        of_zero, of_one = softmax(np.stack([np.zeros(len(x)), point[0] + point[1] * x]), axis=0)
        likelihoods, errors = np.where(y, of_one, of_zero), weights * (of_one - y)
        value = _LINK_RIDGE / 2 * point[1] * point[1] - (weights * logs(likelihoods + 1e-300)).sum()
        return value, np.array([errors.sum(), (errors * x).sum() + _LINK_RIDGE * point[1]])

    bends = unit * np.array([weights.sum(), (weights * x * x).sum()]) + _LINK_RIDGE
    intercept, slope = minimise(loss, np.array([level.intercept, 0]), 1 / bends).tolist()
    return Logistic(intercept - slope * centre / unit, slope / unit) if slope > 0 else level
