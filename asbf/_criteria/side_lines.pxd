cimport cython

from .._cuts.order cimport Order
from .residual cimport PolynomialResidual


@cython.final
cdef class SideLines(PolynomialResidual):
    pass
