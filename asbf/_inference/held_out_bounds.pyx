"""The bounds that each estimation row's leaf would have, were that row absent."""

import numpy as np

from libc.math cimport INFINITY

from .._common.types cimport LEAF
from .._polynomial.bounds cimport BOUND_ROWS, widen
from .node_rows cimport NodeRows


def clip_held_out(
    NodeRows nodes not None, double[:] values, const double[:] y, const double[:, ::1] reach,
    const double[:, ::1] usual,
):
    """Clip one output's predictions. All arrays are in the order of `nodes.rows`.

    `usual` has, for each row, the usual range of the other rows' targets.
    """
    if not len(values) == len(y) == len(reach) == len(usual) == nodes.count[0] > 1:
        raise ValueError("The arrays do not fit the tree.")
    if not reach.shape[1] == usual.shape[1] == 2:
        raise ValueError("A reach or a range has two ends.")
    # By node: the two least values of y, and the two least of -y.
    cdef double[:, ::1] ends = np.full((nodes.tree.node_count, 4), INFINITY)
    cdef Py_ssize_t node, around, i
    cdef double low, high
    cdef double bounds[2]
    cdef double* own
    with nogil:
        for node in reversed(range(ends.shape[0])):
            own = &ends[node, 0]
            for i in range(nodes.count[node] if nodes.left[node] == LEAF else 0):
                _offer(own, y[nodes.start[node] + i])
                _offer(own + 2, -y[nodes.start[node] + i])
            for i in range(4 if node else 0):
                _offer(&ends[nodes.parent[node], i & 2], own[i])
        for node in range(ends.shape[0]):
            if nodes.left[node] != LEAF:
                continue
            around = node
            while around and nodes.count[around] - 1 < BOUND_ROWS:
                around = nodes.parent[around]
            own = &ends[around, 0]
            for i in range(nodes.start[node], nodes.start[node] + nodes.count[node]):
                low, high = own[y[i] == own[0]], -own[2 + (-y[i] == own[2])]
                widen(low, high, &reach[i, 0], &usual[i, 0], bounds)
                values[i] = min(max(values[i], bounds[0]), bounds[1])


cdef inline void _offer(double* least, double value) noexcept nogil:
    least[1] = min(least[1], max(least[0], value))
    least[0] = min(least[0], value)
