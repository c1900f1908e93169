"""The absolute-error criterion, with medians for values."""

from libc.math cimport fabs
from libc.stdint cimport uint32_t
from libc.string cimport memset

import numpy as np

from .criterion cimport Criterion
from .._kernels.choice cimport Kernels, active_kernels
from .._cuts.order cimport Order, separates
from .._common.types cimport ESTIMATION, Key, Layout, Row, Settings, row_of, total_weight, weight_of


cdef struct Mass:
    double weight
    double total  # of weight * y


cdef class AbsoluteError(Criterion):
    """Scans in O(n log n): a Fenwick tree over the node's sorted y yields each prefix's median."""

    cdef const Kernels* kernels
    cdef const uint32_t[:, ::1] ranks  # outputs x rows: the order of y, with ties in row order
    cdef Key* by_target
    cdef Key* spare
    cdef uint32_t* places  # outputs x rows: where a row stands in the node's sorted y
    cdef double* sorted_y  # outputs x places, measured from the node's median
    cdef Mass* fenwick
    cdef double* left_medians  # by count
    cdef double node_loss

    def __init__(self, Settings settings, y, scale, loss):
        Criterion.__init__(self, settings, y, scale, loss)
        cdef Py_ssize_t n = self.n_rows, n_outputs = self.targets.n_outputs
        self.kernels = active_kernels()
        self.needs_every_row = True
        self.cost = 64
        self.ranks = np.argsort(y.T, kind="stable").argsort().astype(np.uint32, order="C")
        self.by_target = <Key*> self.scratch.take(n, sizeof(Key))
        self.spare = <Key*> self.scratch.take(n, sizeof(Key))
        self.places = <uint32_t*> self.scratch.take(n_outputs * n, sizeof(uint32_t))
        self.sorted_y = self.scratch.doubles(n_outputs * n)
        self.fenwick = <Mass*> self.scratch.take(n + 1, sizeof(Mass))
        self.left_medians = self.scratch.doubles(n + 1)

    cdef double _median(self, const Row* rows, Py_ssize_t n, Py_ssize_t output) noexcept nogil:
        """The weighted median, midway if two values tie for it. Leaves the rows in `by_target`."""
        cdef Py_ssize_t i = 0
        cdef double half = total_weight(self.weights, rows, n) / 2, below = 0
        self.kernels.sort(rows, n, &self.ranks[output, 0], 1, self.by_target, self.spare)
        for i in range(n):
            below += weight_of(self.weights, row_of(self.by_target[i]))
            if below >= half * (1 - 1e-12):
                break
        if i + 1 < n and below <= half * (1 + 1e-12):
            return (self._sorted_target(i, output) + self._sorted_target(i + 1, output)) / 2
        return self._sorted_target(i, output)

    cdef double _sorted_target(self, Py_ssize_t place, Py_ssize_t output) noexcept nogil:
        return self.targets.y[row_of(self.by_target[place]) * self.targets.n_outputs + output]

    cdef int enter(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        cdef Py_ssize_t place, output
        cdef double median, deviation
        cdef Row row
        self.node_loss = 0
        if n > 1:
            for output in range(self.targets.n_outputs):
                median = self._median(rows, n, output)
                for place in range(n):
                    row = row_of(self.by_target[place])
                    deviation = (self._sorted_target(place, output) - median) * self.units[output]
                    self.places[output * self.n_rows + row] = <uint32_t> place
                    self.sorted_y[output * self.n_rows + place] = deviation
                    self.node_loss += weight_of(self.weights, row) * fabs(deviation)
        self.set_impurity(self.node_loss, n)
        return 0

    cdef double scan(
        self, const Order* order, Py_ssize_t first, Py_ssize_t last, int direction, double* gains
    ) noexcept nogil:
        Criterion.scan(self, order, first, last, direction, gains)
        cdef Py_ssize_t count, output, n = order.n_keys
        cdef double best = 0, median
        cdef Mass whole
        first, last = max(first, 1), min(last, n - 1)
        if self.flat or first > last:
            return 0
        # gains first collects the two children's losses.
        for output in range(self.targets.n_outputs):
            self._clear(n, &whole)
            for count in range(1, last + 1):
                self._insert(row_of(order.keys[count - 1]), output, n, &whole)
                if count >= first and separates(order.keys, count):
                    gains[count] += self._loss(output, n, &whole, &self.left_medians[count])
            self._clear(n, &whole)
            for count in range(n - 1, first - 1, -1):
                self._insert(row_of(order.keys[count]), output, n, &whole)
                if count <= last and separates(order.keys, count):
                    gains[count] += self._loss(output, n, &whole, &median)
                    if direction * (median - self.left_medians[count]) < 0:
                        gains[count] = self.node_loss
        for count in range(first, last + 1):
            if separates(order.keys, count):
                gains[count] = max(self.node_loss - gains[count], 0)
                best = max(best, gains[count])
        return best

    cdef inline void _clear(self, Py_ssize_t n, Mass* whole) noexcept nogil:
        memset(self.fenwick, 0, (n + 1) * sizeof(Mass))
        whole[0] = Mass(0, 0)

    cdef inline void _insert(
        self, Row row, Py_ssize_t output, Py_ssize_t n, Mass* whole
    ) noexcept nogil:
        cdef Py_ssize_t at = self.places[output * self.n_rows + row] + 1
        cdef double weight = weight_of(self.weights, row)
        cdef double total = weight * self.sorted_y[output * self.n_rows + at - 1]
        whole.weight += weight
        whole.total += total
        while at <= n:
            self.fenwick[at].weight += weight
            self.fenwick[at].total += total
            at += at & -at

    cdef inline double _loss(
        self, Py_ssize_t output, Py_ssize_t n, const Mass* whole, double* median
    ) noexcept nogil:
        """The absolute error of the inserted rows about their median."""
        cdef Py_ssize_t place = 0, step = 1
        cdef Mass below = Mass(0, 0)
        cdef bint under
        while 2 * step < n:
            step *= 2
        while step:
            if place + step < n:
                under = below.weight + self.fenwick[place + step].weight < whole.weight / 2
                below.weight += under * self.fenwick[place + step].weight
                below.total += under * self.fenwick[place + step].total
                place += under * step
            step //= 2
        median[0] = self.sorted_y[output * self.n_rows + place]
        return whole.total - 2 * below.total - median[0] * (whole.weight - 2 * below.weight)

    cdef int describe(
        self, const Layout* layout, const double* weight, double* value, double* impurity
    ) except -1 nogil:
        cdef Py_ssize_t index, i, n, output, n_outputs = self.targets.n_outputs
        cdef const Row* rows
        cdef double median, loss
        for index in range(layout.n_nodes):
            rows = layout.rows[ESTIMATION] + layout.nodes[index].rows[ESTIMATION].start
            n = layout.nodes[index].rows[ESTIMATION].n
            impurity[index] = 0
            for output in range(n_outputs):
                median = value[index * n_outputs + output] = self._median(rows, n, output)
                loss = 0
                for i in range(n):
                    loss += weight_of(self.weights, rows[i]) * fabs(
                        self.targets.y[rows[i] * n_outputs + output] - median
                    )
                impurity[index] += loss / weight[index] / n_outputs * self.targets.scale[output]
        return 0
