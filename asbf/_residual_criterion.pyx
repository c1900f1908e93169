"""The polynomial-residual criterion of the paper's Algorithms 3 and 4."""

cimport cython

from ._criterion cimport SquaredError
from ._kernels cimport dot
from ._polynomial cimport CHUNK, Fit, Fitter
from ._types cimport Row, Settings, weight_of


@cython.final
cdef class PolynomialResidual(SquaredError):
    """Squared error on what the node's polynomial, fitted to its splitting rows, leaves over."""

    cdef Fitter fitter

    def __init__(self, Settings settings, y, scale, Fitter fitter):
        SquaredError.__init__(self, settings, y, scale)
        self.fitter = fitter

    cdef int enter(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        self.set_impurity(0)
        if n < 2:
            return 0
        # Nodes come depth first, so the last fit one level up is the parent's.
        self.fitter.reserve(depth + 1)
        self.fitter.weights = self.weights
        cdef Fit parent = self.fitter.slot(max(depth - 1, 0)), fit = self.fitter.slot(depth)
        self.fitter.fit(rows, n, &parent if depth else NULL, &fit)
        if self.fitter.exact:
            return 0
        cdef double before = self._write_residuals(rows, n, &fit), after = self.center(rows, n)
        # What an exact fit leaves is rounding, which must not choose the cut.
        if after > 1e-18 * before:
            self.set_impurity(after)
        return 0

    cdef double _write_residuals(self, const Row* rows, Py_ssize_t n, const Fit* fit) except -1 nogil:
        """Write the residuals, up to a constant, and return the sum of squares before the fit."""
        cdef Py_ssize_t i, output, n_outputs = self.targets.n_outputs
        cdef Py_ssize_t m = self.fitter.basis.n_terms, stride = self.fitter.basis.stride
        cdef bint in_place = self.fitter.basis.degree == 1 and fit.origin == NULL
        cdef const double* terms
        cdef double deviation, squares = 0
        for i in range(n):
            if in_place:
                terms = self.fitter.basis.z + rows[i] * m
            else:
                terms = self.fitter.block + i % CHUNK * stride
                if i % CHUNK == 0:
                    self.fitter.basis.load(
                        rows + i, min(n - i, <Py_ssize_t> CHUNK), fit.origin, self.fitter.block
                    )
                    self.fitter.watch.tick(CHUNK * m)
            for output in range(n_outputs):
                deviation = self.targets.y[rows[i] * n_outputs + output] - fit.mean[m + output]
                self.terms[rows[i] * n_outputs + output] = deviation - dot(
                    terms, fit.slopes + output * stride, m
                )
                deviation *= self.units[output]
                squares += weight_of(self.weights, rows[i]) * deviation * deviation
        return squares
