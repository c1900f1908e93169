"""The summaries of a tree's inner nodes, from those of its leaves."""

import numpy as np

from libc.stdint cimport int32_t


def pool_leaves(const int32_t[::1] left, count, value, impurity, weight):
    """Return the four arrays for every node. `left` is sound; `weight` may be None."""
    is_leaf, arrays = np.asarray(left) < 0, []
    for own in count, value, impurity, count.astype(float) if weight is None else weight:
        arrays.append(np.zeros((len(left), *own.shape[1:]), own.dtype))
        arrays[len(arrays) - 1][is_leaf] = own
    cdef int32_t[::1] counts = arrays[0]
    cdef double[:, ::1] values = arrays[1]
    cdef double[::1] impurities = arrays[2], weights = arrays[3]
    cdef Py_ssize_t node, at
    cdef double share
    for node in reversed(range(len(left))):
        at = left[node]
        if at < 0 or values.shape[1] == 0:
            continue
        counts[node], weights[node] = counts[at] + counts[at + 1], weights[at] + weights[at + 1]
        share = weights[at + 1] / weights[node]
        impurities[node] = pool_outputs(
            &values[at, 0], &values[at + 1, 0], values.shape[1], share, NULL,
            pool_variances(impurities[at], impurities[at + 1], share), &values[node, 0],
        )
    return *arrays[:3], None if weight is None else arrays[3]
