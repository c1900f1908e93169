"""What the inference needs to know of a fitted tree."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._sampling.sample import Sample
from .._tree import Tree


class GrownTree(NamedTuple):
    """A tree, and how it was grown. Later changes to an estimator's parameters do not reach it."""

    tree: Tree
    sample: Sample
    medians: bool  # the nodes hold medians, not means
    directions: NDArray[np.int8] | None  # each feature's monotonic constraint, if any has one
