cimport cython

from ._basis cimport Basis
from ._runtime cimport Growable, Scratch
from ._summary cimport Summary
from ._types cimport Layout, Targets


@cython.final
cdef class Importance:
    cdef Scratch scratch
    cdef Growable room
    cdef Targets targets
    cdef bint honest
    cdef Basis basis
    cdef const Layout* layout
    cdef Summary summaries[2]  # by sample
    cdef int witness  # the sample that checks what the estimation rows found
    cdef double* units  # by output: one over its variance
    cdef double* terms

    cdef int start(self, const Layout* layout, const Summary* estimation) except -1 nogil
    cdef void credit_cuts(self, double* by_feature) noexcept nogil
    cdef void credit_slopes(
        self, const double* coefficients, const double* origins, double* by_term
    ) noexcept nogil
