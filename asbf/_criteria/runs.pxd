cimport cython
from libc.stdint cimport uint32_t

from .._common.runtime cimport Scratch
from .._common.types cimport Key
from .._kernels.choice cimport Span
from .criterion cimport SquaredError


# The splitting rows of a node that share a value.
cdef struct Run:
    uint32_t rank
    double weight
    double total  # of their terms
    double score  # that orders labels


@cython.final
cdef class Runs:
    cdef Scratch scratch
    cdef SquaredError criterion
    cdef Run* runs
    cdef Py_ssize_t n_runs, n_rows

    cdef void load(self, const Key* keys, Py_ssize_t n, Py_ssize_t n_values) noexcept nogil
    cdef double best_gain(self, const Span* span, bint lines) noexcept nogil
    cdef bint labels_may_gain(self, double needed, bint in_own_order) noexcept nogil
