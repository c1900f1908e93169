"""Conditional quantiles of one output, from a query's neighbours.

A neighbour counts for less the further its prediction lies from the query's. Two estimates are
then blended. The weighted quantile of y keeps the shape of a skewed or bounded target. The
prediction plus the quantile of the residuals is not inflated by a steep trend. In both, the i-th
of n equal neighbours stands at the level i / (n + 1), so that few neighbours still cover. The
constants were chosen on public tables.
"""

from __future__ import annotations

from threading import Event

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray
from .neighbours import weighted_quantiles

# The neighbours' predictions are "the trend" away from the query's, on average, and their y are
# "the noise" away from their predictions.
LEAST_REACH = 0.5  # of the trend: the kernel is as wide as the noise, but never narrower than this
FULL_SHIFT = 2  # where the trend is this many times the noise, only the residuals count
COMMON_SHARE, COMMON_ROWS = 0.05, 5  # a value that so many rows have is a mass of y
SKEWED = 1 / 3  # a y whose median is under this share of its top is an amount, unless negative


class LocalQuantiles:
    """Holds one output's training values and out-of-bag residuals."""

    def __init__(self, y: FloatArray, residuals: FloatArray, is_amount: bool) -> None:
        self.y, self.residuals = y.copy(), residuals.copy()
        self.predictions, self.sizes = y - residuals, np.abs(residuals)
        self.y_ranks, self.residual_ranks = _ranks(y), _ranks(residuals)
        values, counts = np.unique(y, return_counts=True)
        self.masses = values[counts >= max(COMMON_SHARE * len(y), COMMON_ROWS)]
        # The least y, and what no y can pass: a mass at either end, or zero for counts and amounts.
        is_amount = values[0] >= 0 and (is_amount or np.median(y) < SKEWED * values[-1])
        ends, open_ends = values[[0, -1]], (0 if is_amount else -np.inf, np.inf)
        self.bounds = values[0], *np.where(np.isin(ends, self.masses), ends, open_ends)

    def at(
        self, weights: sparse.csr_array, centres: FloatArray, levels: FloatArray, stop: Event
    ) -> FloatArray:
        """Return quantiles at ascending levels, for queries with these weights and predictions."""
        lengths, starts = np.diff(weights.indptr), weights.indptr[:-1]
        gaps = np.abs(self.predictions[weights.indices] - np.repeat(centres, lengths))
        trend, noise = np.add.reduceat(weights.data * gaps, starts), weights @ self.sizes
        gaps /= np.repeat(np.maximum(noise, LEAST_REACH * trend) + 1e-300, lengths)
        shares = weights.data / (1 + gaps.clip(0, 1e30) ** 2) ** 2
        shares /= np.repeat(np.add.reduceat(shares, starts), lengths)
        weights = sparse.csr_array((shares, weights.indices, weights.indptr), weights.shape)

        plain = weighted_quantiles(weights, self.y, self.y_ranks, levels, stop)
        shifted = weighted_quantiles(weights, self.residuals, self.residual_ranks, levels, stop)
        shift = (trend / (np.maximum(trend, FULL_SHIFT * noise) + 1e-300))[:, None] ** 2
        ends = (1 - shift) * plain + shift * (centres[:, None] + shifted)
        for mass in self.masses:
            # A level within the mass's share of the neighbours meets both bounds.
            below, up_to = (weights @ side for side in (self.y < mass, self.y <= mass))
            np.minimum(ends, mass, out=ends, where=levels < up_to[:, None])
            np.maximum(ends, mass, out=ends, where=levels > below[:, None])
        return np.asarray(ends)


def join_anchors(
    anchors: list[tuple[FloatArray, FloatArray]], centres: FloatArray, levels: FloatArray
) -> FloatArray:
    """Return ends that rise with the prediction, even after rounding, as constraints ask.

    An anchor has the predictions and ends of the queries with their constrained columns set to
    fixed values, so it depends on the free columns alone. Straight lines join the anchors.
    """
    knots, ends = map(np.array, zip(*anchors, strict=True))
    knots, ends = np.sort(knots, 0), np.take_along_axis(ends, knots.argsort(0, kind="stable"), 0)
    # Where anchors are out of order, the levels beyond the quartiles give way outward.
    highest = np.maximum.accumulate(ends)
    lowest, upper = np.minimum.accumulate(ends[::-1])[::-1], (2 * levels - 0.5).clip(0, 1)
    ends = (upper * highest + (1 - upper) * lowest).clip(lowest, highest)
    joined = ends[0] + np.minimum(centres - knots[0], 0)
    for start, end, first, last in zip(knots, knots[1:], ends, ends[1:], strict=False):
        share = (centres.clip(start, end) - start) / (end - start + 1e-300)
        line = np.where(centres < end, np.minimum(first + share * (last - first), last), last)
        joined = np.where(np.where(levels > 0.5, centres >= start, centres > start), line, joined)
    return np.maximum.accumulate(joined + np.maximum(centres - knots[-1], 0), axis=2)


def _ranks(values: FloatArray) -> NDArray[np.uint32]:
    ranks = np.empty(len(values), np.uint32)
    ranks[values.argsort(kind="stable")] = np.arange(len(values))
    return ranks
