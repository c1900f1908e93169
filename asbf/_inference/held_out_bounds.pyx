"""The bounds that each estimation row's leaf would have, were that row absent."""

import numpy as np

from libc.math cimport INFINITY

from .._common.types cimport LEAF
from .._polynomial.bounds cimport BOUND_ROWS, widen
from .node_rows cimport NodeRows


def clip_held_out(
    NodeRows nodes not None, double[:, ::1] values, const double[:, ::1] y,
    const double[:, :, ::1] reach,
):
    """Clip the predictions. All arrays are by row, in the order of `nodes.rows`, and by output."""
    if not len(values) == len(y) == len(reach) == nodes.count[0] > 1:
        raise ValueError("The arrays do not fit the tree.")
    if not (values.shape[1] == y.shape[1] == reach.shape[1] and reach.shape[2] == 2):
        raise ValueError("The arrays differ in their outputs.")
    # By node: the two least values of y, and the two least of -y.
    cdef double[:, ::1] ends = np.empty((nodes.tree.node_count, 4))
    cdef Py_ssize_t node, around, i, output
    cdef double low, high
    cdef double bounds[2]
    cdef double* own
    with nogil:
        for output in range(y.shape[1]):
            ends[:, :] = INFINITY
            for node in reversed(range(ends.shape[0])):
                own = &ends[node, 0]
                if nodes.left[node] == LEAF:
                    for i in range(nodes.count[node]):
                        _offer(own, y[nodes.start[node] + i, output])
                        _offer(own + 2, -y[nodes.start[node] + i, output])
                if node:
                    for i in range(4):
                        _offer(&ends[nodes.parent[node], i & 2], own[i])
            for node in range(ends.shape[0]):
                if nodes.left[node] != LEAF:
                    continue
                around = node
                while around and nodes.count[around] - 1 < BOUND_ROWS:
                    around = nodes.parent[around]
                own = &ends[around, 0]
                for i in range(nodes.start[node], nodes.start[node] + nodes.count[node]):
                    if values[i, output] == values[i, output]:
                        low = own[y[i, output] == own[0]]
                        high = -own[2 + (-y[i, output] == own[2])]
                        widen(low, high, &reach[i, output, 0], bounds)
                        values[i, output] = min(max(values[i, output], bounds[0]), bounds[1])


cdef inline void _offer(double* least, double value) noexcept nogil:
    least[1] = min(least[1], max(least[0], value))
    least[0] = min(least[0], value)
