from .criterion cimport SquaredError
from .._polynomial.lineage cimport Lineage
from .._polynomial.fitters cimport Fit, Fitter
from .._common.types cimport Row


cdef class PolynomialResidual(SquaredError):
    cdef Fitter fitter
    cdef Lineage lineage  # None for plain least squares
    cdef double trend  # the share of the slopes' part that is taken out of y
    cdef double root_squares
    cdef double unexplained  # the entered node's squares, with all of that part taken out

    cdef double _fit_and_subtract(
        self, const Row* rows, Py_ssize_t n, Py_ssize_t depth, const Fit* parent, Fit* fit
    ) except -1 nogil
    cdef double _write_residuals(
        self, const Row* rows, Py_ssize_t n, const Fit* fit
    ) except -1 nogil
