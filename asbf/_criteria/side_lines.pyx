"""The default forest's criterion, in which each side of a cut gets a line as well as a mean."""

cimport cython
from libc.stdint cimport uint32_t

from .._common.types cimport rank_of
from .._cuts.order cimport keys_below
from .._kernels.choice cimport Running
from .criterion cimport Criterion, SquaredError


@cython.final
cdef class SideLines(PolynomialResidual):
    def __cinit__(self):
        self.lines = True

    cdef double scan(
        self, const Order* order, Py_ssize_t first, Py_ssize_t last, int direction, double* gains
    ) noexcept nogil:
        """To the gain of two means, add that of a line in the feature's ranks on each side."""
        cdef Py_ssize_t n = order.n_keys
        if self.flat or n < 2 or not order.is_scale:
            return SquaredError.scan(self, order, first, last, direction, gains)
        # NaN counts as the nearest number.
        cdef uint32_t low = rank_of(order.keys[0]), high = rank_of(order.keys[n - 1])
        if low == high:
            return Criterion.scan(self, order, first, last, direction, gains)
        if low == 0:
            low = rank_of(order.keys[keys_below(order, 1)])
        if high > self.n_rows:
            high = rank_of(order.keys[keys_below(order, high) - 1])
        cdef double lump_weight = self.fill_lump(order)
        return self.kernels.scan_lines(
            order.keys, n, low, high, self.terms, self.n_scored, self.weights, order.lump,
            lump_weight, order.n_hidden, first, last, <Running*> self.sums, gains,
        )
