"""The inputs of the leaves' polynomials: which there are, and their standard units.

A column that varies gives one input in robust standard units, in which NaN counts as the median.
One with some NaN gives a 0/1 input for that as well. An unordered category column gives a 0/1
input for each common label. The design depends on X alone, so all trees of a fit share it.
"""

from __future__ import annotations

from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from ._basis import IS_CATEGORY_KIND, IS_MISSING_KIND, NUMBER_KIND
from ._validation import FloatArray

MAX_LABELS = 32  # of one column; the cuts alone tell the rarer ones apart
_NORMAL_QUARTILE_RANGE = 1.349


class Design(TypedDict):
    """One entry per input. A number becomes (x - centre) / (2 half_scale), within +-limit."""

    columns: NDArray[np.int32]
    kinds: NDArray[np.uint8]
    centres: FloatArray  # the label's code, for a category
    half_scales: FloatArray
    limit: float


def learn_design(X: FloatArray, n_categories: NDArray[np.intp], degree: int) -> Design:
    """Return the inputs for polynomials of a degree, in the order of X's columns."""
    inputs: list[tuple[int, int, float, float]] = []
    for column in range(X.shape[1]):
        values = np.sort(X[:, column])
        seen = values[: np.searchsorted(values, np.nan)]
        if len(seen) and seen[0] < seen[-1]:
            if n_categories[column]:
                inputs += [(column, IS_CATEGORY_KIND, code, 1.0) for code in _common_codes(seen)]
            elif (units := _standard_units(seen))[1] > 0:
                inputs.append((column, NUMBER_KIND, *units))
        if 0 < len(seen) < len(values):
            inputs.append((column, IS_MISSING_KIND, 0.0, 1.0))
    columns, kinds, centres, half_scales = np.reshape(inputs, (-1, 4)).T.copy()
    return Design(
        columns=columns.astype(np.int32),
        kinds=kinds.astype(np.uint8),
        centres=centres,
        half_scales=half_scales,
        # No monomial, even of differences between inputs, may pass 2^200.
        limit=2.0 ** (200 // degree - 1),
    )


def _common_codes(codes: FloatArray) -> list[float]:
    labels, counts = np.unique(codes, return_counts=True)
    common = np.argsort(-counts, kind="stable")[: 1 if len(labels) == 2 else MAX_LABELS]
    return sorted(labels[common].tolist())


def _standard_units(ordered: FloatArray) -> tuple[float, float]:
    """Return the median and half of a robust scale. Halves cannot overflow."""
    low, median, high = (_half_quantile(ordered, share) for share in (0.25, 0.5, 0.75))
    half_scale = (high - low) / _NORMAL_QUARTILE_RANGE
    if half_scale == 0:
        deviations = ordered / 2 - median
        reach = max(-deviations[0], deviations[-1])
        half_scale = reach and reach * np.std(deviations / reach)
    return 2 * median, float(half_scale)


def _half_quantile(ordered: FloatArray, share: float) -> float:
    below, part = divmod(share * (len(ordered) - 1), 1)
    low, high = ordered[int(below) : int(below) + 2] / 2
    return float(min(low + part * (high - low), high))
