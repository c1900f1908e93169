"""The arrays that describe a fitted tree's nodes, and what its features explain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .aliases import FloatArray


class Nodes(NamedTuple):
    """One entry per node. Counts, values and impurities describe the estimation rows."""

    left: NDArray[np.int32]  # the left child, or -1 in a leaf; the right child is the next node
    feature: NDArray[np.int32]  # -2 in a leaf, like the threshold
    threshold: FloatArray  # NaN for a cut on a set of labels
    missing_left: NDArray[np.uint8]
    count: NDArray[np.int32]  # type: ignore[assignment]
    value: FloatArray  # (nodes, outputs)
    impurity: FloatArray
    weight: FloatArray | None = None  # in the tree's `weight_unit`; None if it equals the count
    # The codes that each cut on a set of labels sends away from NaN, ascending and end to end, and
    # where each cut's codes end. None if there is no such cut.
    labels: NDArray[np.int32] | None = None
    label_ends: NDArray[np.int64] | None = None


class Explained(NamedTuple):
    """Some features, and the share of y's variance that each explains."""

    features: NDArray[np.int32]
    shares: FloatArray
