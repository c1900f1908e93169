cimport cython

from .._cuts.order cimport Order
from .residual cimport PolynomialResidual


# Residuals pooled over some nodes.
cdef struct Pool:
    double squares
    double freedom


@cython.final
cdef class PartialTrend(PolynomialResidual):
    cdef Pool root
    cdef Pool small  # the nodes that have just enough rows for a polynomial

    cdef double noise_share(self) noexcept nogil
    cdef void _pool(self, Py_ssize_t n, Py_ssize_t depth) noexcept nogil
