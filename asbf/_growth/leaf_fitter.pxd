cimport cython

from .._polynomial.fitters cimport Fit, Fitter, Moments
from .._common.runtime cimport Growable
from .._common.types cimport Layout, Node


@cython.final
cdef class LeafFitter:
    cdef Fitter fitter
    cdef const Layout* layout
    cdef Growable store  # the moments of the junctions
    cdef Growable anchors  # by node

    cdef int fit(
        self, const Layout* layout, double* coefficients, double* origins, double* means
    ) except -1 nogil
    cdef int _store_junctions(self) except -1 nogil
    cdef int _gather(self, Py_ssize_t index) except -1 nogil
    cdef int _fit_node(self, Py_ssize_t index, Fit* fit) except -1 nogil
    cdef void _write(self, const Fit* fit, double* coefficients) noexcept nogil
