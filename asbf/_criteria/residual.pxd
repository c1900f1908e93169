cimport cython

from .criterion cimport SquaredError
from .._polynomial.lineage cimport Lineage
from .._polynomial.fitters cimport Fit, Fitter
from .._common.types cimport Row


# Residuals pooled over some nodes.
cdef struct Pool:
    double squares
    double freedom


@cython.final
cdef class PolynomialResidual(SquaredError):
    cdef Fitter fitter
    cdef Lineage lineage  # None for plain least squares
    cdef double root_squares
    cdef Pool root
    cdef Pool small  # the nodes that have just enough rows for a polynomial

    cdef double noise_share(self) noexcept nogil
    cdef void _pool(self, double squares, Py_ssize_t n, Py_ssize_t depth) noexcept nogil
    cdef double _fit_and_subtract(
        self, const Row* rows, Py_ssize_t n, Py_ssize_t depth, const Fit* parent, Fit* fit
    ) except -1 nogil
    cdef double _write_residuals(
        self, const Row* rows, Py_ssize_t n, const Fit* fit
    ) except -1 nogil
