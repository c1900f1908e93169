"""The seeds of trees."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

_LEAST_TREE_BYTES = 3000  # a fitted tree of a single node takes more


def draw_seeds(random_state: Any, n: int) -> list[int]:
    """Return the seeds of n trees. For one int, the first seeds are the same whatever n is."""
    seeds = check_random_state(random_state).randint(2**32, size=n, dtype=np.uint32)
    return [int(seed) for seed in seeds]


def choose_seed(random_state: Any) -> int:
    """Return one seed. An int is its own, so that a forest's tree can be grown again alone."""
    is_seed = isinstance(random_state, Integral)
    return int(random_state) if is_seed else draw_seeds(random_state, 1)[0]


def seeds_of_forest(random_state: Any, n_trees: int, earlier: Sequence[int] = ()) -> list[int]:
    """Return the seeds of a forest, whose first trees may have been grown earlier."""
    n_new = n_trees - len(earlier)
    try:
        np.empty((n_new, _LEAST_TREE_BYTES), np.uint8)
    except MemoryError:
        raise MemoryError(
            f"n_estimators={n_trees} needs {n_new * _LEAST_TREE_BYTES / 1e9:.3g} GB "
            "or more, which this machine cannot give. Lower it."
        ) from None
    if isinstance(random_state, Integral):
        return [*earlier, *draw_seeds(random_state, n_trees)[len(earlier) :]]
    # A generator goes on where the last fit left it, or it starts over and must catch up.
    used, seeds = set(earlier), list(earlier)
    while len(seeds) < n_trees:
        seeds += [s for s in draw_seeds(random_state, n_trees - len(seeds)) if s not in used]
    return seeds
