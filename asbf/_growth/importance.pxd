cimport cython

from .._polynomial.basis cimport Basis
from .._polynomial.record cimport Formulas
from .._common.runtime cimport Growable, Scratch
from .summary cimport Summary
from .._common.types cimport Layout, Targets


@cython.final
cdef class Importance:
    cdef Scratch scratch
    cdef Growable room, terms
    cdef Targets targets
    cdef bint honest
    cdef bint partial  # a slope is held against what the other slopes leave of y
    cdef const Layout* layout
    cdef Summary summaries[2]  # by sample
    cdef int checking  # the sample that checks what the estimation rows found
    cdef double* units  # by output: one over its variance

    cdef int start(self, const Layout* layout, const Summary* estimation) except -1 nogil
    cdef void add_cuts(self, double* by_feature) noexcept nogil
    cdef int add_slopes(self, Basis basis, Formulas* formulas, double* by_term) except -1 nogil
    cdef void _add_row(
        self, Basis basis, Formulas* formulas, Py_ssize_t leaf, const double* terms, bint partial,
        double weight, double* by_term,
    ) noexcept nogil
