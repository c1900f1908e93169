"""The default forest's criterion: part of the trend stays in y, and each side gets a line."""

cimport cython
from libc.stdint cimport uint32_t

from .._common.types cimport Row, Settings, rank_of
from .._cuts.order cimport keys_below
from .._kernels.choice cimport Running
from .._polynomial.fitters cimport Fitter
from .criterion cimport Criterion, SquaredError


@cython.final
cdef class PartialTrend(PolynomialResidual):
    """Slopes absorb half of any step, so cuts on plain residuals miss what matters most."""

    def __init__(self, Settings settings, y, scale, Fitter fitter):
        PolynomialResidual.__init__(self, settings, y, scale, fitter)
        self.trend, self.lines = 0.75, True
        fitter.fade = 0.3 * settings.design_effect

    cdef void reset(self, const Row* rows, Py_ssize_t n, const double* weights) noexcept nogil:
        PolynomialResidual.reset(self, rows, n, weights)
        self.root = self.small = Pool(0, 0)

    cdef int enter(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        # Many loose slopes would fit a small node's rows, and leave the cuts only noise.
        cdef double size = self.fitter.basis.n_inputs / 10.0
        self.fitter.ridge = self.settings.ridge * min(max(size * size * size, 0.3), 10)
        PolynomialResidual.enter(self, rows, n, depth)
        if n > 1:
            self._pool(n, depth)
        return 0

    cdef double noise_share(self) noexcept nogil:
        """How much of the root's residual variance is left in small nodes; NaN if unknown."""
        return (self.small.squares / self.small.freedom) / (self.root.squares / self.root.freedom)

    cdef void _pool(self, Py_ssize_t n, Py_ssize_t depth) noexcept nogil:
        cdef Py_ssize_t n_coefficients = self.fitter.basis.n_terms + 1
        cdef Py_ssize_t fewest = n_coefficients + 8
        cdef double size = n / self.settings.design_effect
        cdef double freedom = self.total_weight * (size - n_coefficients) / size
        if depth == 0:
            self.root = Pool(self.unexplained, freedom)
        elif fewest <= size < 3 * fewest:
            self.small = Pool(self.small.squares + self.unexplained, self.small.freedom + freedom)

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
            order.keys, n, low, high, self.terms, self.targets.n_outputs, self.weights, order.lump,
            lump_weight, order.n_hidden, first, last, <Running*> self.sums, gains,
        )
