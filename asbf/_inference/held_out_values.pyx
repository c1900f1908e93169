"""What a tree of constant leaves would predict for each estimation row, were that row absent."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int8_t, int32_t, uint32_t

from .._kernels.choice cimport active_kernels
from .node_rows cimport NodeRows
from .._common.runtime cimport Scratch, Watch
from .._common.types cimport LEAF, Key, Row, row_of, weight_of


def held_out_values(NodeRows nodes not None, y, bint medians, directions, stop=None):
    """Return one output's predictions. They and y are in the order of `nodes.rows`.

    A row alone in its leaf gets its parent's value, and one alone in the tree gets NaN.
    `directions` has the monotonic constraint of each feature, or is None.
    """
    cdef HeldOutValues values = HeldOutValues(nodes, y, medians, directions, Watch(stop))
    out = np.empty(len(y))
    cdef double[::1] view = out
    with nogil:
        values.fill(&view[0])
    return out


@cython.final
cdef class HeldOutValues:
    """Here a row is a position in `nodes.rows`. Nothing is subtracted from a sum that holds the
    row, so its y and its weight may be of any size."""

    cdef NodeRows nodes
    cdef Watch watch
    cdef Scratch scratch
    cdef const double[::1] y
    cdef const int32_t[::1] feature
    cdef const int8_t[::1] directions  # or None
    cdef const uint32_t[::1] ranks  # of y; None for means
    cdef Row* positions
    cdef Key* keys
    cdef Key* spare
    cdef double* before  # by place in the node: the weight of the earlier places
    cdef double* after  # the weight of this place and the later ones
    cdef double* without  # by row, like the next two: the node's value without the row
    cdef double* low
    cdef double* high

    def __init__(self, NodeRows nodes, y, bint medians, directions, Watch watch):
        cdef Py_ssize_t i, n = nodes.count[0]
        if len(y) != n or (directions is not None and len(directions) != nodes.tree.n_features):
            raise ValueError("y or the constraints do not fit the tree.")
        self.nodes, self.y, self.directions, self.watch = nodes, y, directions, watch
        self.feature = nodes.tree.feature
        self.ranks = np.argsort(y, kind="stable").argsort().astype(np.uint32) if medians else None
        self.scratch = Scratch()
        self.positions = <Row*> self.scratch.take(n, sizeof(Row))
        self.keys = <Key*> self.scratch.take(n, sizeof(Key))
        self.spare = <Key*> self.scratch.take(n, sizeof(Key))
        self.before, self.after = self.scratch.doubles(n + 1), self.scratch.doubles(n + 1)
        self.without = self.scratch.doubles(n)
        self.low, self.high = self.scratch.doubles(n), self.scratch.doubles(n)
        for i in range(n):
            self.positions[i], self.low[i], self.high[i] = <Row> i, -INFINITY, INFINITY

    cdef int fill(self, double* out) except -1 nogil:
        """Each node overwrites its parent's entries, unless it has a single row."""
        cdef Py_ssize_t node, left, side
        cdef const int32_t* count = self.nodes.count
        cdef double whole[2]
        cdef int direction
        out[0] = NAN
        if self.directions is None:
            for node in range(self.nodes.tree.node_count):
                left = self.nodes.left[node]
                if left == LEAF or count[left] == 1 or count[left + 1] == 1:
                    self._describe(node)
                    self._write(node, out)
                    self.watch.tick(32 * count[node])
            return 0
        self._describe(0)
        self._write(0, out)
        for node in range(self.nodes.tree.node_count):
            left = self.nodes.left[node]
            if left == LEAF:
                continue
            whole[0], whole[1] = self._describe(left), self._describe(left + 1)
            direction = self.directions[self.feature[node]]
            for side in range(2):
                if direction:
                    self._bound(left + side, direction * (1 - 2 * side), whole[1 - side], out)
                self._write(left + side, out)
            self.watch.tick(32 * count[node])
        return 0

    cdef void _write(self, Py_ssize_t node, double* out) noexcept nogil:
        cdef Py_ssize_t i, start = self.nodes.start[node], n = self.nodes.count[node]
        if n < 2:
            return
        for i in range(start, start + n):
            out[i] = min(max(self.without[i], self.low[i]), self.high[i])

    cdef void _bound(
        self, Py_ssize_t node, int rise, double sibling, const double* parent
    ) noexcept nogil:
        """Follow `enforce_monotonic`, for a node whose sibling must be higher if rise is 1."""
        cdef Py_ssize_t i, start = self.nodes.start[node], n = self.nodes.count[node]
        cdef double border
        if n < 2:
            return
        for i in range(start, start + n):
            border = parent[i]
            if rise * (sibling - self.without[i]) > 0:
                border = min(max((sibling + self.without[i]) / 2, self.low[i]), self.high[i])
            if rise > 0:
                self.high[i] = border
            else:
                self.low[i] = border

    cdef double _describe(self, Py_ssize_t node) noexcept nogil:
        """Fill in `without` for a node's rows, and return its value with all of them."""
        cdef Py_ssize_t start = self.nodes.start[node], n = self.nodes.count[node]
        if n == 1:
            return self.y[start]
        return self._means(start, n) if self.ranks is None else self._medians(start, n)

    cdef double _means(self, Py_ssize_t start, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i
        cdef double weight, total = 0, mean = 0
        for i in range(start, start + n):
            self.before[i], self.without[i] = total, mean
            weight = weight_of(self.nodes.weight, <Row> i)
            total += weight
            mean += weight / total * (self.y[i] - mean)
        total = mean = 0
        for i in reversed(range(start, start + n)):
            self.without[i] += total / (total + self.before[i]) * (mean - self.without[i])
            weight = weight_of(self.nodes.weight, <Row> i)
            total += weight
            mean += weight / total * (self.y[i] - mean)
        return mean

    cdef double _medians(self, Py_ssize_t start, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i
        cdef double others
        active_kernels().sort(self.positions + start, n, &self.ranks[0], 1, self.keys, self.spare)
        self.before[0] = self.after[n] = 0
        for i in range(n):
            self.before[i + 1] = self.before[i] + weight_of(self.nodes.weight, row_of(self.keys[i]))
        for i in reversed(range(n)):
            self.after[i] = self.after[i + 1] + weight_of(self.nodes.weight, row_of(self.keys[i]))
        for i in range(n):
            others = self.before[i] + self.after[i + 1]
            self.without[row_of(self.keys[i])] = self._median(n, i, others)
        return self._median(n, n, self.before[n])

    cdef double _median(self, Py_ssize_t n, Py_ssize_t absent, double total) noexcept nogil:
        """The weighted median of all places but one, midway if two values tie for it."""
        cdef Py_ssize_t lower = self._reach(n, absent, total, total / 2 * (1 - 1e-12))
        cdef Py_ssize_t upper = self._reach(n, absent, total, total / 2 * (1 + 1e-12))
        return (self.y[row_of(self.keys[lower])] + self.y[row_of(self.keys[upper])]) / 2

    cdef Py_ssize_t _reach(
        self, Py_ssize_t n, Py_ssize_t absent, double total, double wanted
    ) noexcept nogil:
        """The first place at which the running weight reaches what is wanted."""
        cdef Py_ssize_t middle, first = 0, last = n - 1
        cdef double running
        while first < last:
            middle = (first + last) // 2
            running = self.before[middle + 1] if middle < absent else total - self.after[middle + 1]
            if middle == absent:
                running = self.before[middle]
            if running >= wanted:
                last = middle
            else:
                first = middle + 1
        return first
