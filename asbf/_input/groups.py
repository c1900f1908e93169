"""Clusters of rows that are not independent, such as the visits of one patient."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Groups = NDArray[np.int32]


def read_groups(groups: Any, n_rows: int, kept: NDArray[np.intp] | None = None) -> Groups | None:
    """Number the groups of the ``kept`` rows in the order of their first rows.

    Rows that are each alone in their group have no groups, so that gives None.
    """
    if groups is None:
        return None
    labels = np.asarray(groups)
    if labels.dtype.kind in "SU" and not isinstance(groups, np.ndarray):
        labels = np.array(groups, dtype=object)  # NumPy would turn NaN beside text into text.
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"groups must hold one label for each of the {n_rows} rows of X, "
            f"got shape {labels.shape}."
        )
    labels = labels.ravel() if kept is None else labels.ravel()[kept]
    try:
        distinct, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
        sound = bool((distinct == distinct).all())
    except TypeError:
        sound = False
    if not sound:
        raise ValueError("groups must hold labels of one type, with none missing.")
    if len(distinct) == len(labels):
        return None
    if len(distinct) == 1:
        raise ValueError(
            "groups puts all the rows in one group, which leaves nothing to set beside it. "
            "Give at least two groups of nonzero weight, or leave groups out."
        )
    return firsts.argsort().argsort().astype(np.int32)[codes]


def count_units(groups: Groups | None, n_rows: int) -> int:
    """Return how many independent units there are: groups, or else rows."""
    return n_rows if groups is None else int(groups.max()) + 1
