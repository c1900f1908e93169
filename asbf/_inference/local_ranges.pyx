"""The range of y in each node of a tree, were one of its estimation rows absent."""

import numpy as np

cimport cython

from .._common.types cimport LEAF
from .._polynomial.bounds cimport BOUND_ROWS, clear_extremes, offer_extreme


@cython.final
cdef class LocalRanges:
    def __init__(self, NodeRows nodes not None, const double[:, ::1] y not None):
        """y is in the order of `nodes.rows`."""
        cdef Py_ssize_t node, i, output
        cdef double* ends
        self.nodes, self.y = nodes, y
        self.ends = np.full((nodes.tree.node_count, y.shape[1], 4), np.inf)
        self.scratch = Scratch()
        self.extremes = <Extremes*> self.scratch.doubles(y.shape[1] * sizeof(Extremes) // 8)
        with nogil:
            for output in range(y.shape[1]):
                clear_extremes(self.extremes + output)
                for i in range(nodes.start[0], nodes.start[0] + nodes.count[0]):
                    offer_extreme(self.extremes + output, y[i, output])
            for node in reversed(range(self.ends.shape[0])):
                for output in range(y.shape[1]):
                    ends = &self.ends[node, output, 0]
                    if nodes.left[node] == LEAF:
                        for i in range(nodes.start[node], nodes.start[node] + nodes.count[node]):
                            _offer(ends, y[i, output])
                            _offer(ends + 2, -y[i, output])
                    if node:
                        for i in range(4):
                            _offer(&self.ends[nodes.parent[node], output, i & 2], ends[i])

    cdef Py_ssize_t around(self, Py_ssize_t leaf) noexcept nogil:
        """The node that a leaf's bounds go by."""
        while leaf and self.nodes.count[leaf] - 1 < BOUND_ROWS:
            leaf = self.nodes.parent[leaf]
        return leaf

    cdef void without(
        self, Py_ssize_t node, Py_ssize_t row, Py_ssize_t output, double* ends
    ) noexcept nogil:
        """Write the low and the high of a node without one of its rows."""
        cdef const double* least = &self.ends[node, output, 0]
        ends[0] = least[self.y[row, output] == least[0]]
        ends[1] = -least[2 + (-self.y[row, output] == least[2])]


cdef inline void _offer(double* least, double value) noexcept nogil:
    least[1] = min(least[1], max(least[0], value))
    least[0] = min(least[0], value)
