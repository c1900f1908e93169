"""How linear leaves go on beyond the training rows, under ``clip=False``.

A leaf's own slope rests on few rows, and its error grows with the distance. So the leaves stop at
the edge of each input, and a ramp takes over, with the mean slope of the leaves near that edge.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .basis import NUMBER_KIND
from .design import Design
from .record import Polynomials

FAR = 2.0**199  # in standard units; no ramp rises further


def with_ramps(record: Polynomials, counts: NDArray[np.integer]) -> Polynomials:
    """Return the polynomials with two more inputs for each number. ``counts`` is by leaf."""
    design = record.own_design
    numbers = np.flatnonzero(design.kinds == NUMBER_KIND)
    if record.means is None or not len(numbers):
        return record
    ranked = np.argsort(record.means[:, numbers], axis=0, kind="stable")
    rows_below = (np.cumsum(counts[ranked], axis=0) - counts[ranked]).astype(np.float64)
    reach, sizes = record.ramp_share * counts.sum(), counts[ranked]
    own_slopes = record.coefficients[ranked, :, 1 + numbers]  # (leaves, numbers, outputs)
    ramps, slopes, own = [], [], design.take(numbers)
    for rows_before, ramp in [
        (rows_below, own._replace(lows=np.full(len(numbers), -FAR), highs=own.lows)),
        (
            counts.sum() - rows_below - sizes,
            own._replace(lows=own.highs, highs=np.full(len(numbers), FAR)),
        ),
    ]:
        weights = np.clip(reach - rows_before, 0, sizes)[:, :, None] / reach
        ramps.append(ramp)
        slopes.append((weights * own_slopes).sum(axis=0).T)
    edges, slope = np.append(own.lows, own.highs), np.hstack(slopes)
    n_leaves, at = len(counts), np.count_nonzero(~design.effects())
    coefficients = record.coefficients.copy()
    coefficients[:, :, 0] -= (slope * edges).sum(axis=1)
    added = np.broadcast_to(slope, (n_leaves, *slope.shape))
    parts = [design.take(np.arange(at)), *ramps, design.take(np.arange(at, len(design.columns)))]
    joined = Design(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((joined.columns, joined.effects()))  # A column's inputs stay together.
    coefficients = np.concatenate(
        [coefficients[:, :, : 1 + at], added, coefficients[:, :, 1 + at :]], 2
    )
    means = np.hstack([record.means[:, :at], np.tile(edges, (n_leaves, 1)), record.means[:, at:]])
    return record._replace(
        design=joined.take(order),
        inputs=np.arange(len(order), dtype=np.int32),
        coefficients=np.ascontiguousarray(coefficients[:, :, np.append(0, 1 + order)]),
        means=np.ascontiguousarray(means[:, order]),
        slope_units=None,
        ramp_share=0.0,
    )
