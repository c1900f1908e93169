"""The inputs of the leaves' polynomials: which there are, and their standard units.

A column that varies gives one input in robust standard units, in which NaN counts as the median.
One with some NaN gives a 0/1 input for that as well. An unordered category column gives a 0/1
input for each common label. The design depends on X alone, so all trees of a fit share it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .basis import IS_CATEGORY_KIND, IS_MISSING_KIND, NUMBER_KIND, standardise

# How many of a column's labels get an input. The cuts alone tell the rarer ones apart.
MAX_LABELS, MAX_SCREENED_LABELS = 32, 256
_USUAL_CAP = 4.0  # in standard units
_TAIL = 0.003  # the share of rows at each end that may be capped
_FEW_LEVELS = 16
_NORMAL_QUARTILE_RANGE = 1.349


class Design(NamedTuple):
    """One entry per input. A number becomes (x - centre) / (2 half_scale), within +-limit."""

    columns: NDArray[np.int32]
    kinds: NDArray[np.uint8]
    centres: FloatArray  # the label's code, for a category
    half_scales: FloatArray
    limits: FloatArray

    def take(self, inputs: NDArray[np.integer]) -> Design:
        """Return the design of some of the inputs."""
        return Design(*(entries[inputs] for entries in self))


def read_inputs(design: Design, X: Matrix) -> FloatArray:
    """Return a design's inputs for each row of a dense or sparse X."""
    if not isinstance(X, np.ndarray):
        X = X[:, design.columns].toarray()
        design = design._replace(columns=np.arange(X.shape[1], dtype=np.int32))
    return standardise(design, X)


def learn_design(
    X: FloatArray,
    n_categories: NDArray[np.intp],
    degree: int,
    *,
    cap_outliers: bool = False,
    screened: bool = False,
) -> Design:
    """Return the inputs for polynomials of a degree, in the order of X's columns.

    If each tree's inputs will be ``screened``, there can be more of them to choose from.
    """
    max_labels = MAX_SCREENED_LABELS if screened else MAX_LABELS
    # No monomial, even of differences between inputs, may pass 2^200.
    widest = 2.0 ** (200 // degree - 1)
    inputs: list[tuple[int, int, float, float, float]] = []
    for column in range(X.shape[1]):
        values = np.sort(X[:, column])
        seen = values[: np.searchsorted(values, np.nan)]
        if len(seen) and seen[0] < seen[-1]:
            if n_categories[column]:
                codes = _common_codes(seen, max_labels)
                inputs += [(column, IS_CATEGORY_KIND, code, 1, 1) for code in codes]
            elif (units := _standard_units(seen))[1] > 0:
                limit = min(_usual_reach(seen, *units), widest) if cap_outliers else widest
                inputs.append((column, NUMBER_KIND, *units, limit))
        if 0 < len(seen) < len(values):
            inputs.append((column, IS_MISSING_KIND, 0, 1, 1))
    columns, kinds, centres, half_scales, limits = np.array(inputs, float).reshape(-1, 5).T.copy()
    return Design(
        columns=columns.astype(np.int32),
        kinds=kinds.astype(np.uint8),
        centres=centres,
        half_scales=half_scales,
        limits=limits,
    )


def _usual_reach(ordered: FloatArray, centre: float, half_scale: float) -> float:
    """Return how many standard units from the centre a value may lie without being an outlier.

    A long tail is no outlier, unless the column has so few levels that cuts can isolate each.
    """
    n = len(ordered)
    has_few_levels = np.count_nonzero(ordered[1:] != ordered[:-1]) < _FEW_LEVELS
    if has_few_levels and ordered[n // 4] < ordered[3 * n // 4]:
        return _USUAL_CAP
    n_tail = max(1, int(_TAIL * n))
    low, high = float(ordered[n_tail]) / 2, float(ordered[-1 - n_tail]) / 2
    reach = max(centre / 2 - low, high - centre / 2) / half_scale
    return max(reach, min(1.5 * reach, _USUAL_CAP)) or _USUAL_CAP


def _common_codes(codes: FloatArray, most: int) -> list[float]:
    labels, counts = np.unique(codes, return_counts=True)
    common = np.argsort(-counts, kind="stable")[:most]
    if len(common) == len(labels):
        common = common[1:]  # the others determine the commonest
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
    low, high = float(ordered[int(below)]) / 2, float(ordered[int(below) + (part > 0)]) / 2
    return min(low + part * (high - low), high)
