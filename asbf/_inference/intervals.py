"""Weights, quantiles and intervals, from the out-of-bag residuals of a query's neighbours.

Residuals and the sums made of them are over y's scale. For the mean, a local quadratic is fitted to
the residuals, and its value b at the query estimates the bias of the prediction p:

    low  = min(p, p + t b) - z * sqrt(v_forest + t v_bias + v_trees)
    high = max(p, p + t b) + z * sqrt(v_forest + t v_bias + v_trees)

The trust t is the share of b squared that exceeds chance, as shown by the same fits to residuals
with random signs. On average t v_bias is at least twice v_forest, or all of v_bias. v_forest and
v_bias are the sandwich variances of local fits, and v_trees is a share of that between the trees.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import Stop, count_workers, current_stop, run_tasks
from .._input.training_data import TrainingData
from .._model.grown_tree import GrownTree, range_of
from .._model.importances import shares_explained
from .._model.last_steps import Clip
from .._polynomial.basis import NUMBER_KIND, standardise
from .._polynomial.design import Design, learn_design
from .._tree import Predictor
from .neighbours import Neighbours, local_fits
from .node_rows import NodeRows
from .quantiles import LocalQuantiles

Result = TypeVar("Result")

# A leaf has too few rows for tails or curvature, so a tree offers its lowest node with this many.
QUANTILE_ROWS = 20
BIAS_ROWS = 20
# The local polynomials read the most important features, and are quadratic in the first few.
LOCAL_FEATURES = 12
LOCAL_INPUTS = 20
CURVED_INPUTS = 6
# Trees disagree most where the mean has detail too fine for the local fits. This share of their
# variance is taken to be error that no number of trees averages away. It was set by simulation.
LASTING_SHARE = 0.03
# A bias that is lost in the luck of the draw is taken to be this share of that luck.
UNSEEN_SHARE = 0.4

_PROBES, _FLIPS = 200, 20  # training rows, and sets of signs, that test for bias
_HUGE = 1e300
_VALUES_PER_TASK = 2**18
_WEIGHTS_PER_BLOCK = 2**21


def check_quantiles(quantiles: Any) -> FloatArray:
    """Return the levels as a vector."""
    try:
        levels = np.atleast_1d(quantiles)
    except ValueError:
        levels = np.empty(0)
    numbers = levels.ndim == 1 and len(levels) and levels.dtype.kind in "fiu"
    if not (numbers and ((levels >= 0) & (levels <= 1)).all()):
        raise ValueError(
            f"quantiles must be a number from 0 to 1, or a list of such numbers. Got {quantiles!r}."
        )
    return levels.astype(np.float64)


def tail_share(confidence_level: Any) -> float:
    """Return the probability that an interval leaves on each side."""
    if not (isinstance(confidence_level, Real) and 0 < float(confidence_level) < 1):
        raise ValueError(
            "confidence_level must be a number between 0 and 1, such as 0.95. "
            f"Got {confidence_level!r}."
        )
    return (1 - float(confidence_level)) / 2


def forest_weights(
    nodes: Sequence[NodeRows], data: TrainingData, X: Matrix, n_jobs: int | None
) -> sparse.csr_matrix:
    """Return each query's weights on the rows that were given to ``fit``."""

    def work(X: Matrix, stop: threading.Event) -> Any:
        return sparse.vstack([block.sorted_indices() for _, block in _blocks(nodes, X, 1, stop)])

    weights = sparse.vstack(over_queries(work, X, len(nodes), n_jobs), format="csr")
    indices = weights.indices
    if data.kept is not None:
        indices = data.kept.astype(indices.dtype)[indices]
    return sparse.csr_matrix((weights.data, indices, weights.indptr), (X.shape[0], data.n_given))


class LocalKind(NamedTuple):
    """A polynomial that is fitted near each query."""

    least: int  # the rows of the node that each tree offers
    n_inputs: int  # the most that it reads
    n_curved: int  # the most of those in which it is quadratic


class LocalInputs(NamedTuple):
    """What those polynomials read."""

    design: Design
    n_numbers: int  # how many of the first inputs are numbers
    table: FloatArray  # of the training rows


class Residuals:
    """A forest's out-of-bag residuals, and the estimates that they give for new rows.

    What follows from the training rows alone is kept, so that a later call pays only for its
    queries.
    """

    def __init__(
        self,
        grown: Sequence[GrownTree],
        nodes: Sequence[NodeRows],
        data: TrainingData,
        held_out: FloatArray,
    ) -> None:
        self.nodes, self.data = nodes, data
        self._trust: FloatArray | None = None
        self.trees = [each.tree for each in grown]
        lows, highs = zip(*((tree.low, tree.high) for tree in self.trees), strict=True)
        self.clip = range_of(grown) or Clip(np.min(lows, axis=0), np.max(highs, axis=0))
        self.known = np.asarray(~np.isnan(held_out).any(axis=1))
        if not self.known.any():
            raise ValueError(
                "No tree could leave out any training row, so there are no residuals to go by. "
                "Fit more trees, or on more rows."
            )
        self.values = np.where(self.known[:, None], data.scaled_y - held_out / data.scale, 0)

    def quantiles(self, X: Matrix, levels: FloatArray, n_jobs: int | None) -> FloatArray:
        """Return the quantiles of y, of shape (rows, outputs, levels)."""
        ascending, places = np.unique(levels, return_inverse=True)
        scales, outputs = self.data.scale, self._local_quantiles

        def work(X: Matrix, stop: threading.Event) -> FloatArray:
            with np.errstate(over="ignore"):
                centres = self.clip.apply(predict(self.trees, X, stop)) / scales
            centres = centres.clip(-_HUGE, _HUGE)
            X, centres, copies = self._drop_repeats(X, centres, stop)
            found = np.empty((X.shape[0], len(outputs), len(ascending)))
            for part, weights in self._weights(X, QUANTILE_ROWS, stop):
                for place, output in enumerate(outputs):
                    found[part, place] = output.at(weights, centres[part, place], ascending, stop)
            return self._around(np.zeros(centres.shape), found[:, :, places])[copies]

        return np.concatenate(over_queries(work, X, len(self.trees), n_jobs))

    def mean_interval(self, X: Matrix, tail: float, n_jobs: int | None) -> FloatArray:
        """Return the ends of an interval for the mean of y, of shape (rows, outputs, 2)."""
        if self._trust is None:
            self._trust = self._trust_in_bias()
        trust, lasting = self._trust, [LASTING_SHARE] * len(self.trees)

        def work(X: Matrix, stop: threading.Event) -> FloatArray:
            return self._fit_locally(X, self.values, stop)

        fits = over_queries(work, X, len(self.trees), n_jobs)
        (_, own), (bias, of_bias) = np.concatenate(fits, axis=2)
        prediction, between = tree_moments(self.trees, lasting, X, self.data.scale, n_jobs)
        variance = own + trust * of_bias + between
        margin, bias = -special.ndtri(tail) * np.sqrt(variance), trust * bias
        ends = np.minimum(bias, 0) - margin, np.maximum(bias, 0) + margin
        return self._around(self.clip.apply(prediction), np.stack(ends, axis=2))

    @cached_property
    def _local_quantiles(self) -> list[LocalQuantiles]:
        return list(map(LocalQuantiles, self.data.scaled_y.T, self.values.T))

    @cached_property
    def _local_inputs(self) -> LocalInputs:
        features = np.argsort(-shares_explained(self.trees), kind="stable")[:LOCAL_FEATURES]
        columns = self.data.X[:, features]
        columns = columns if isinstance(columns, np.ndarray) else columns.toarray()
        design = learn_design(columns, self.data.schema.n_categories[features], 2)
        design = design._replace(columns=features[design.columns].astype(np.int32))
        numbers = design.kinds == NUMBER_KIND
        design = design.take(np.argsort(~numbers, kind="stable")[:LOCAL_INPUTS])
        return LocalInputs(design, int(numbers.sum()), standardise(design, self.data.X))

    def _fit_locally(self, X: Matrix, columns: FloatArray, stop: threading.Event) -> FloatArray:
        """Fit columns of residuals near each query. Return each kind's values and variances."""
        design, n_numbers, table = self._local_inputs
        # A local fit of the leaves' own degree, on their own rows, varies about as the forest does.
        n_sloped = LOCAL_INPUTS if any(tree.degree for tree in self.trees) else 0
        kinds = LocalKind(1, n_sloped, 0), LocalKind(BIAS_ROWS, LOCAL_INPUTS, CURVED_INPUTS)
        X, queries, copies = self._drop_repeats(X, standardise(design, X), stop)
        found = np.empty((len(kinds), 2, X.shape[0], columns.shape[1]))
        for out, kind in zip(found, kinds, strict=True):
            inputs = np.ascontiguousarray(table[:, : kind.n_inputs])
            curved = min(kind.n_curved, n_numbers)
            for part, weights in self._weights(X, kind.least, stop):
                own = queries[part, : inputs.shape[1]].copy()
                out[:, part] = local_fits(
                    weights, inputs, columns, own, curved, stop, self.data.groups
                )
        return found[:, :, copies]

    def _trust_in_bias(self) -> FloatArray:
        """Return, by output, the share of the estimated bias that is more than noise.

        Residuals with random signs show how large the estimates would be by chance.
        """
        n_rows, n_outputs = self.values.shape
        units = np.arange(n_rows) if self.data.groups is None else self.data.groups
        rng = np.random.RandomState(0)
        probes = self.data.X[rng.permutation(n_rows)[:_PROBES]]
        signs = np.where(rng.random_sample((units.max() + 1, 1 + _FLIPS)) < 0.5, -1.0, 1.0)
        signs[:, 0] = 1
        columns = (signs[units, :, None] * self.values[:, None]).reshape(n_rows, -1)
        (_, own), (bias, of_bias) = self._fit_locally(probes, columns, Stop(current_stop()))
        squares = (bias**2).mean(axis=0).reshape(1 + _FLIPS, n_outputs)
        followed, noise = own[:, :n_outputs].mean(axis=0), of_bias[:, :n_outputs].mean(axis=0)
        luck = squares[1:].std(axis=0)
        # The residuals lack the noise that the forest has followed, about twice its variance.
        signal = squares[0] - (noise - 2 * followed) - luck
        # A bias as large as the forest's own error is allowed for even if it does not show.
        unseen = np.maximum(UNSEEN_SHARE * luck, 2 * followed)
        with np.errstate(over="ignore"):
            share = np.maximum(signal / (squares[0] + 1e-300), unseen / (noise + 1e-300))
        return np.asarray(share.clip(0, 1))

    def _drop_repeats(
        self, X: Matrix, values: FloatArray, stop: threading.Event
    ) -> tuple[Matrix, FloatArray, NDArray[np.intp]]:
        """Keep one of the queries that share all their leaves and these values. Say which is whose.

        Tied features make both many such queries and large leaves.
        """
        leaves = np.empty((X.shape[0], len(self.trees)), np.intp)
        Predictor(self.trees).apply(X, leaves, stop)
        keys = np.ascontiguousarray(np.hstack([leaves, values]))
        keys = keys.view((np.void, keys.itemsize * keys.shape[1]))[:, 0]
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
        return X[firsts], values[firsts], copies

    def _weights(
        self, X: Matrix, least: int, stop: threading.Event
    ) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Yield blocks of weights on the rows that have a residual."""
        for part, weights in _blocks(self.nodes, X, least, stop):
            if self.known.all():
                yield part, weights
                continue
            weights.data *= self.known[weights.indices]
            weights.eliminate_zeros()
            lonely = np.diff(weights.indptr) == 0
            if lonely.any():
                # With a handful of trees, no neighbour may have one. Then some far rows serve.
                rows = np.flatnonzero(self.known)
                rows = rows[:: 1 + len(rows) // 256]
                shares = np.zeros((1, len(self.known)))
                shares[0, rows] = 1 if self.data.weights is None else self.data.weights[rows]
                weights += sparse.csr_array(1.0 * lonely[:, None]) @ sparse.csr_array(shares)
            weights.data /= np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
            yield part, weights

    def _around(self, prediction: FloatArray, offsets: FloatArray) -> FloatArray:
        """Add offsets of shape (rows, outputs, any) to a prediction, within the trees' bounds."""
        with np.errstate(over="ignore"):
            ends = prediction[:, :, None] + offsets * self.data.scale[:, None]
        return np.clip(ends, self.clip.low[:, None], self.clip.high[:, None])


def tree_moments(
    trees: Sequence[Any], lasting: Sequence[float], X: Matrix, scale: FloatArray, n_jobs: int | None
) -> tuple[FloatArray, FloatArray]:
    """Return the mean prediction, and the variance that the trees' disagreement gives its error.

    Each tree's squared distance from the mean counts for its ``lasting`` share, which no number of
    trees averages away, and for the luck of having only so many. The variance is over scale².
    """

    def work(X: Matrix, stop: threading.Event) -> FloatArray:
        mean = predict(trees, X, stop)
        squares = np.zeros(mean.shape)
        with np.errstate(over="ignore"):
            for tree, share in zip(trees, lasting, strict=True):
                distances = predict([tree], X, stop) / scale - mean / scale
                squares += (share + 1 / len(trees)) * distances**2
        return np.stack([mean, squares / max(len(trees) - 1, 1)])

    # This holds one tree's values at a time, so a part need not shrink as the trees grow in number.
    mean, variance = np.concatenate(over_queries(work, X, len(scale), n_jobs), axis=1)
    return mean, variance


def predict(trees: Sequence[Any], X: Matrix, stop: threading.Event) -> FloatArray:
    """Return the trees' mean prediction, on this thread."""
    out = np.zeros((X.shape[0], trees[0].n_outputs))
    Predictor(trees).average(X, out, stop)
    return out


def _blocks(
    nodes: Sequence[NodeRows], X: Matrix, least: int, stop: threading.Event
) -> Iterator[tuple[slice, sparse.csr_array]]:
    """Yield runs of queries with their weights, in blocks of bounded size."""
    neighbours = Neighbours(nodes, X, least, stop)
    cuts = np.flatnonzero(np.diff(np.cumsum(neighbours.bounds) // _WEIGHTS_PER_BLOCK)) + 1
    for first, end in zip([0, *cuts], [*cuts, X.shape[0]], strict=True):
        yield slice(first, end), neighbours.weigh(first, end, stop)


def over_queries(
    work: Callable[[Matrix, threading.Event], Result], X: Matrix, width: int, n_jobs: int | None
) -> list[Result]:
    """Share out the rows of X. No row's result depends on the others in its part.

    The work holds about ``width`` values for each query, such as its leaf in each tree.
    """
    even_share = max(-(-X.shape[0] // count_workers(n_jobs)), 64)
    size = max(min(_VALUES_PER_TASK // width, even_share), 1)
    results: list[Result] = []

    def work_from(first: int, stop: threading.Event) -> Result:
        return work(X[first : first + size], stop)

    tasks = [(first,) for first in range(0, X.shape[0], size)]
    run_tasks(work_from, tasks, n_jobs, results.append, in_place=True)
    return results
