"""The polynomial-residual criterion of the paper's Algorithms 3 and 4."""

from .._polynomial.basis cimport MOST_LOCATED
from .._polynomial.fitters cimport CHUNK
from .._common.types cimport Settings, weight_of


cdef class PolynomialResidual(SquaredError):
    """Squared error on what the node's polynomial, fitted to its splitting rows, leaves over."""

    def __init__(self, Settings settings, y, scale, Fitter fitter):
        SquaredError.__init__(self, settings, y, scale)
        self.fitter, self.trend = fitter, 1
        self.lineage = None if fitter.local else Lineage(fitter)

    cdef void reset(self, const Row* rows, Py_ssize_t n, const double* weights) noexcept nogil:
        SquaredError.reset(self, rows, n, weights)
        self.fitter.weights = weights

    cdef int enter(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        self.set_impurity(0, n)
        if n < 2:
            return 0
        # Nodes come depth first, so the last fit one level up is the parent's.
        self.fitter.reserve(depth + 1)
        cdef Fit parent = self.fitter.slot(max(depth - 1, 0)), fit = self.fitter.slot(depth)
        cdef double before = self._fit_and_subtract(
            rows, n, depth, &parent if depth else NULL, &fit
        )
        if self.fitter.exact:
            return 0
        cdef double after = self.center(self.terms, rows, n)
        # What an exact fit leaves is rounding, which must not choose the cut.
        if after > 1e-18 * before:
            self.set_impurity(after, n)
        return 0

    cdef double _fit_and_subtract(
        self, const Row* rows, Py_ssize_t n, Py_ssize_t depth, const Fit* parent, Fit* fit
    ) except -1 nogil:
        """Write the residuals, and return the sum of squares before the fit."""
        if self.lineage is None:
            self.fitter.fit(rows, n, parent, fit)
            return 0 if self.fitter.exact else self._write_residuals(rows, n, fit)
        self.lineage.fit(rows, n, depth, False, parent, fit)
        cdef double squares = self._write_residuals(rows, n, fit)
        if depth == 0:
            self.root_squares = squares
        elif squares < 1e-10 * self.root_squares and self.lineage.has_moments(depth):
            # Far larger targets were subtracted on the way here, and took this node's digits.
            self.lineage.fit(rows, n, depth, True, parent, fit)
            squares = self._write_residuals(rows, n, fit)
        return squares

    cdef double _write_residuals(
        self, const Row* rows, Py_ssize_t n, const Fit* fit
    ) except -1 nogil:
        cdef Py_ssize_t i, size, output, n_outputs = self.targets.n_outputs
        cdef Py_ssize_t m = self.fitter.basis.n_terms, width = self.fitter.basis.width
        cdef bint in_table = self.fitter.basis.degree == 1 and fit.origin == NULL
        cdef const double* source = self.fitter.basis.table if in_table else self.fitter.block
        cdef Py_ssize_t stride = (
            self.fitter.basis.table_stride if in_table else self.fitter.basis.stride
        )
        cdef const Row* places = NULL
        cdef double fitted[MOST_LOCATED]
        cdef double deviation, weight, unit, squares = 0, unexplained = 0
        while n:
            size = min(n, <Py_ssize_t> (MOST_LOCATED if in_table else CHUNK))
            if in_table:
                places = self.fitter.basis.locate(rows, size)
            else:
                self.fitter.basis.load(rows, size, fit.origin, self.fitter.block)
            for output in range(n_outputs):
                self.fitter.kernels.project(
                    source, stride, width, places, size, fit.mean,
                    fit.slopes + output * width, fitted,
                )
                unit = self.units[output]
                for i in range(size):
                    deviation = source[(places[i] if in_table else i) * stride + m + output]
                    deviation -= fit.mean[m + output]
                    self.terms[rows[i] * n_outputs + output] = deviation - self.trend * fitted[i]
                    weight, fitted[i] = weight_of(self.weights, rows[i]), deviation - fitted[i]
                    squares += weight * (deviation * unit) * (deviation * unit)
                    unexplained += weight * (fitted[i] * unit) * (fitted[i] * unit)
            self.fitter.watch.tick(size * m)
            rows += size
            n -= size
        self.unexplained = unexplained
        return squares
