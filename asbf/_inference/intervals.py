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

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from numbers import Real
from threading import Event
from typing import Any, TypeVar

import numpy as np
from scipy import sparse, special

from .._common.aliases import FloatArray, Matrix
from .._common.parallel import Stop, count_workers, current_stop, run_tasks
from .._input.arrays import check_sparse
from .._input.training_data import TrainingData
from .._model.grown_tree import GrownTree, range_of
from .._model.importances import shares_explained
from .._model.last_steps import Clip
from .._polynomial.basis import NUMBER_KIND, standardise
from .._polynomial.design import Design, learn_design
from .._tree import Predictor
from .neighbours import Neighbours, local_fits
from .node_rows import NodeRows
from .quantiles import LocalQuantiles, join_anchors

Result = TypeVar("Result")
_Estimator = Callable[[Matrix], FloatArray]
_Blocks = Iterator[tuple[slice, sparse.csr_array]]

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
LEVEL_TOLERANCE = 0.005  # a finer quantile counts as this one, so that dense grids of levels work
STEEPENING = 2  # y may go this many times the trend past an edge. A 50% interval reaches the trend.
# Slopes are read between these shares of a column's values, counted from the edge. The first
# stretch follows a bend, and the second avoids the edge itself, where a forest flattens.
STRETCHES = (0, 0.15), (0.05, 0.5)
EDGE_ROWS, STEEP_SHARE = 64, 0.95  # slopes vary by row, so this share of so many is allowed for
SLOPE_ERRORS = 1.5  # standard errors are taken off each slope, so that chance widens little
ANCHORS = 0, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 1  # shares of the rows; closer where few lie

_PROBES, _FLIPS = 200, 20  # training rows, and sets of signs, that test for bias
_HUGE, _FAR = 1e300, 1e100  # values, and distances in ranges of a column, that cannot overflow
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

    def work(X: Matrix, stop: Event) -> Any:
        return sparse.vstack([block.sorted_indices() for _, block in _blocks(nodes, X, 1, stop)])

    weights = sparse.vstack(over_queries(work, X, len(nodes), n_jobs), format="csr")
    indices = weights.indices
    if data.kept is not None:
        indices = data.kept.astype(indices.dtype)[indices]
    return sparse.csr_matrix((weights.data, indices, weights.indptr), (X.shape[0], data.n_given))


class Residuals:
    """A forest's out-of-bag residuals, and the estimates that they give for new rows.

    What follows from the training rows alone is kept, so that a later call pays only for its
    queries.
    """

    def __init__(
        self, grown: Sequence[GrownTree], nodes: list[NodeRows], data: TrainingData, oob: FloatArray
    ) -> None:
        self.nodes, self.data, self.trees = nodes, data, [member.tree for member in grown]
        lows, highs = zip(*((tree.low, tree.high) for tree in self.trees), strict=True)
        self.clip = range_of(grown) or Clip(np.min(lows, axis=0), np.max(highs, axis=0))
        self.shares, self.edges = shares_explained(self.trees), _column_ranges(data.X)
        signs = np.broadcast_arrays(*(0 if t.directions is None else t.directions for t in grown))
        self.directions = np.where(np.ptp(signs, axis=0), 0, signs[0]) + np.zeros(len(self.shares))
        self._slopes: dict[tuple[int, int], FloatArray] = {}
        self.known = np.asarray(~np.isnan(oob).any(axis=1))
        if not self.known.any():
            raise ValueError(
                "No tree could leave out any training row, so there are no residuals to go by. "
                "Fit more trees, or on more rows."
            )
        self.values = np.where(self.known[:, None], data.scaled_y - oob / data.scale, 0)
        self.n_units = round(data.information(self.known).sum(), 1)
        are_amounts = (data.y % 1 == 0).all(axis=0) | np.isfinite(grown[0].loss.floor(data.y))
        self.outputs = list(map(LocalQuantiles, data.scaled_y.T, self.values.T, are_amounts))

    def check_tail(self, tail: float, asked: str) -> None:
        """Refuse a tail that is smaller than a new row's chance of passing all the others."""
        if tail * (self.n_units + 1) < 1 - 1e-9:
            least = np.ceil(1e6 / (self.n_units + 1)) / 1e6
            units = "rows" if self.data.groups is None else "groups of rows"
            raise ValueError(
                f"{asked} cannot be given by {self.n_units:g} {units} (counted by their weight). "
                f"The highest confidence_level is {1 - 2 * least:g}, and quantiles can have levels "
                f"from {least:g} to {1 - least:g}. Ask for less, or fit on more {units}."
            )

    def quantiles(self, X: Matrix, levels: FloatArray, n_jobs: int | None) -> FloatArray:
        """Return the quantiles of y, of shape (rows, outputs, levels)."""
        ascending, places = np.unique(levels, return_inverse=True)
        for level in ascending[(ascending > 0) & (ascending < 1)]:
            self.check_tail(max(min(level, 1 - level), LEVEL_TOLERANCE), f"The level {level:g}")

        def work(X: Matrix, stop: Event) -> FloatArray:
            X, centres, copies = self._drop_repeats(X, self._centres(X, stop), stop)
            ends = np.empty((*centres.shape, len(ascending)))
            for part, weights in self._weights(X, QUANTILE_ROWS, stop):
                for place, output in enumerate(self.outputs):
                    ends[part, place] = output.at(weights, centres[part, place], ascending, stop)
            return ends[copies]

        def local_ends(X: Matrix) -> FloatArray:
            return np.concatenate(over_queries(work, X, len(self.trees), n_jobs))

        return self._estimate(local_ends, X, ascending, n_jobs)[:, :, places]

    def mean_interval(self, X: Matrix, tail: float, n_jobs: int | None) -> FloatArray:
        """Return the ends of an interval for the mean of y, of shape (rows, outputs, 2)."""
        trust, z = self._trust_in_bias, -special.stdtrit(max(self.n_units - 1, 1), tail)

        def local_ends(X: Matrix) -> FloatArray:
            fits = over_queries(partial(self._fit_locally, self.values), X, len(self.trees), n_jobs)
            (_, of_forest), (bias, of_bias) = np.concatenate(fits, axis=2)
            centres, between = self._moments(X, n_jobs)
            margin, bias = z * np.sqrt(of_forest + trust * of_bias + between), trust * bias
            return np.dstack([centres + bias.clip(max=0) - margin, centres + bias.clip(0) + margin])

        return self._estimate(local_ends, X, np.array([tail, 1 - tail]), n_jobs)

    def _estimate(
        self, local_ends: _Estimator, X: Matrix, levels: FloatArray, n_jobs: int | None
    ) -> FloatArray:
        """Order the neighbours' ends by any constraints, and widen them beyond the data."""

        def centres_at(X: Matrix) -> FloatArray:
            return np.concatenate(over_queries(self._centres, X, 1, n_jobs))[:, :, None]

        centres, scale = centres_at(X), self.data.scale[:, None]
        if len(columns := np.flatnonzero(self.directions)):
            moved = (_with_values(X, columns, anchor) for anchor in self._anchors)
            ends = join_anchors([(centres_at(at), local_ends(at)) for at in moved], centres, levels)
        else:
            ends = local_ends(X)
        (fall, rise), outward = self._reach(X)[..., None], 2 * levels - 1
        least, low, high = np.transpose([output.bounds for output in self.outputs])[..., None]
        with np.errstate(over="ignore"):
            tree_low, tree_high = np.array(self.clip)[..., None] / scale
            ends = ends.clip(np.minimum(tree_low, least), tree_high)  # Poisson's y can be zero.
            ends += outward * np.where(outward < 0, fall, rise)
            ends = ends.clip(np.minimum(low, centres), np.maximum(high, centres))
            return np.nan_to_num(ends * scale)

    def _reach(self, X: Matrix) -> FloatArray:
        """Return how far y may fall and rise past the columns' edges, as (2, rows, outputs)."""
        reach = np.zeros((2, X.shape[0], len(self.outputs)))
        has_trend = (self.shares > 0) & (self.data.schema.n_categories == 0)
        for side, edges, ends in zip((-1, 1), self.edges / 2, _column_ranges(X) / 2, strict=True):
            for column in np.flatnonzero(has_trend & (side * ends > side * edges)).tolist():
                if (column, side) not in self._slopes:
                    self._slopes[column, side] = self._edge_slopes(column, side)
                past = side * (_dense(X[:, [column]]) / 2 - edges[column])
                with np.errstate(over="ignore"):
                    past = np.fmax(past / np.ptp(self.edges[:, column] / 2), 0).clip(0, _FAR)
                reach += past * self._slopes[column, side][:, None]
        return reach

    def _edge_slopes(self, column: int, side: int) -> FloatArray:
        """Return how far y may fall and rise over one more range of a column, as (2, outputs)."""
        outward = side * _dense(self.data.X[:, [column]])[:, 0] / 2  # Halves cannot overflow.
        values = np.unique(outward[~np.isnan(outward)])[::-1]
        first, last = (np.transpose(STRETCHES) * (len(values) - 1)).astype(int)
        edge, span = values[0], values[0] - values[-1]
        # A last stretch lies beyond the edge, where under clip=False the prediction goes on.
        stops = np.c_[[values[last + 1], values[first]], [edge, edge + min(span, _HUGE)]]
        rows = np.argsort(-outward, kind="stable")[:EDGE_ROWS]
        places = 2 * side * np.repeat(stops.clip(None, max(edge, _HUGE)), len(rows))[:, None]
        moved = _with_values(self.data.X[np.tile(rows, stops.size)], [column], places)
        (start, end), variances = np.reshape(self._moments(moved), (2, *stops.shape, len(rows), -1))
        changes, errors = np.stack([start - end, end - start]), np.sqrt(variances.sum(axis=0))
        steep = np.quantile(changes - SLOPE_ERRORS * errors, STEEP_SHARE, axis=2)[:, :-1]
        slopes = steep / np.maximum((stops[1] - stops[0])[:-1, None] / span, 1 / _FAR)
        reach = STEEPENING * slopes.max(axis=1).clip(0) - changes[:, -1].mean(axis=1)
        keeps_order = np.array([[-side], [side]]) * self.directions[column] >= 0
        return np.where(keeps_order, reach.clip(0), 0)

    def _centres(self, X: Matrix, stop: Event) -> FloatArray:
        return self._scaled(predict(self.trees, X, stop))

    def _moments(self, X: Matrix, n_jobs: int | None = 1) -> tuple[FloatArray, FloatArray]:
        lasting = [LASTING_SHARE] * len(self.trees)
        mean, variance = tree_moments(self.trees, lasting, X, self.data.scale, n_jobs)
        return self._scaled(mean), variance

    def _scaled(self, means: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return (self.clip.apply(means) / self.data.scale).clip(-_HUGE, _HUGE)

    @cached_property
    def _anchors(self) -> FloatArray:
        """The constrained columns of some training rows, from the lowest in them to the highest."""
        table = _dense(self.data.X[:, np.flatnonzero(self.directions)])
        ranks = table.argsort(0, kind="stable").argsort(0) * self.directions[self.directions != 0]
        order = np.argsort(ranks.sum(axis=1), kind="stable")
        return table[order[np.multiply(ANCHORS, len(order) - 1).astype(int)]]

    @cached_property
    def _local_inputs(self) -> tuple[Design, FloatArray]:
        """The inputs of the local polynomials, numbers first, and the training rows' values."""
        features = np.argsort(-self.shares, kind="stable")[:LOCAL_FEATURES]
        columns = _dense(self.data.X[:, features])
        design = learn_design(columns, self.data.schema.n_categories[features], 2)
        design = design._replace(columns=features[design.columns].astype(np.int32))
        design = design.take(np.argsort(design.kinds != NUMBER_KIND, kind="stable")[:LOCAL_INPUTS])
        table = standardise(design, self.data.X)
        # Beyond the data a local polynomial stays as it is at the edge, and `_reach` takes over.
        return design._replace(lows=table.min(axis=0), highs=table.max(axis=0)), table

    def _fit_locally(self, columns: FloatArray, X: Matrix, stop: Event) -> FloatArray:
        """Fit columns of residuals near each query. Return each kind's values and variances."""
        design, table = self._local_inputs
        # A local fit of the leaves' own degree, on their own rows, varies about as the forest does.
        n_sloped = LOCAL_INPUTS if any(tree.degree for tree in self.trees) else 0
        n_numbers = int(np.count_nonzero(design.kinds == NUMBER_KIND))
        kinds = (1, n_sloped, 0), (BIAS_ROWS, LOCAL_INPUTS, min(CURVED_INPUTS, n_numbers))
        X, queries, copies = self._drop_repeats(X, standardise(design, X), stop)
        fits = np.empty((len(kinds), 2, X.shape[0], columns.shape[1]))
        for out, (least_rows, n_inputs, n_curved) in zip(fits, kinds, strict=True):
            inputs, groups = np.ascontiguousarray(table[:, :n_inputs]), self.data.groups
            for part, weights in self._weights(X, least_rows, stop):
                points = queries[part, :n_inputs].copy()
                out[:, part] = local_fits(weights, inputs, columns, points, n_curved, stop, groups)
        return fits[:, :, copies]

    @cached_property
    def _trust_in_bias(self) -> FloatArray:
        """By output, the share of the estimated bias that is more than noise.

        Residuals with random signs show how large the estimates would be by chance.
        """
        n_rows, n_outputs = self.values.shape
        units = np.arange(n_rows) if self.data.groups is None else self.data.groups
        rng = np.random.RandomState(0)
        probes = self.data.X[rng.permutation(n_rows)[:_PROBES]]
        signs = np.where(rng.random_sample((units.max() + 1, 1 + _FLIPS)) < 0.5, -1.0, 1.0)
        signs[:, 0] = 1
        columns = (signs[units, :, None] * self.values[:, None]).reshape(n_rows, -1)
        (_, of_forest), (bias, of_bias) = self._fit_locally(columns, probes, Stop(current_stop()))
        squares = (bias**2).mean(axis=0).reshape(1 + _FLIPS, n_outputs)
        followed, noise = of_forest[:, :n_outputs].mean(axis=0), of_bias[:, :n_outputs].mean(axis=0)
        luck = squares[1:].std(axis=0)
        # The residuals lack the noise that the forest has followed, about twice its variance.
        signal = squares[0] - (noise - 2 * followed) - luck
        # A bias as large as the forest's own error is allowed for even if it does not show.
        unseen = np.maximum(UNSEEN_SHARE * luck, 2 * followed)
        with np.errstate(over="ignore"):
            share = np.maximum(signal / (squares[0] + 1e-300), unseen / (noise + 1e-300))
        return np.asarray(share.clip(0, 1))

    def _drop_repeats(self, X: Matrix, values: FloatArray, stop: Event) -> tuple[Any, ...]:
        """Keep one of the queries that share all their leaves and these values. Say which is whose.

        Tied features make both many such queries and large leaves.
        """
        leaves = np.empty((X.shape[0], len(self.trees)), np.intp)
        Predictor(self.trees).apply(X, leaves, stop)
        keys = np.ascontiguousarray(np.hstack([leaves, values]))
        keys = keys.view((np.void, keys.itemsize * keys.shape[1]))[:, 0]
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
        return X[firsts], values[firsts], copies

    def _weights(self, X: Matrix, least: int, stop: Event) -> _Blocks:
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


def _dense(X: Matrix) -> FloatArray:
    return X if isinstance(X, np.ndarray) else X.toarray()


def _column_ranges(X: Matrix) -> FloatArray:
    if isinstance(X, np.ndarray):
        return np.stack([np.fmin.reduce(X), np.fmax.reduce(X)])
    return np.vstack([X.min(axis=0).toarray(), X.max(axis=0).toarray()])


def _with_values(X: Matrix, columns: Any, values: FloatArray) -> Matrix:
    """Return a copy with other values in some columns."""
    copy = X.copy() if isinstance(X, np.ndarray) else X.tolil()
    copy[:, columns] = values
    return copy if isinstance(copy, np.ndarray) else check_sparse(copy)


def tree_moments(
    trees: Sequence[Any], lasting: Sequence[float], X: Matrix, scale: FloatArray, n_jobs: int | None
) -> tuple[FloatArray, FloatArray]:
    """Return the mean prediction, and the variance that the trees' disagreement gives its error.

    Each tree's squared distance from the mean counts for its ``lasting`` share, which no number of
    trees averages away, and for the luck of having only so many. The variance is over scale².
    """

    def work(X: Matrix, stop: Event) -> FloatArray:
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


def predict(trees: Sequence[Any], X: Matrix, stop: Event) -> FloatArray:
    """Return the trees' mean prediction, on this thread."""
    out = np.zeros((X.shape[0], trees[0].n_outputs))
    Predictor(trees).average(X, out, stop)
    return out


def _blocks(nodes: Sequence[NodeRows], X: Matrix, least: int, stop: Event) -> _Blocks:
    """Yield runs of queries with their weights, in blocks of bounded size."""
    neighbours = Neighbours(nodes, X, least, stop)
    cuts = np.flatnonzero(np.diff(np.cumsum(neighbours.bounds) // _WEIGHTS_PER_BLOCK)) + 1
    for first, end in zip([0, *cuts], [*cuts, X.shape[0]], strict=True):
        yield slice(first, end), neighbours.weigh(first, end, stop)


def over_queries(
    work: Callable[[Matrix, Event], Result], X: Matrix, width: int, n_jobs: int | None
) -> list[Result]:
    """Share out the rows of X. No row's result depends on the others in its part.

    The work holds about ``width`` values for each query, such as its leaf in each tree.
    """
    even_share = max(-(-X.shape[0] // count_workers(n_jobs)), 64)
    size = max(min(_VALUES_PER_TASK // width, even_share), 1)
    results: list[Result] = []

    def work_from(first: int, stop: Event) -> Result:
        return work(X[first : first + size], stop)

    tasks = [(first,) for first in range(0, X.shape[0], size)]
    run_tasks(work_from, tasks, n_jobs, results.append, in_place=True)
    return results
