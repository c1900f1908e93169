cimport cython
from libc.stdint cimport uint8_t, uint64_t

from .._common.runtime cimport Scratch, Watch
from .._common.types cimport Key, Node, Row
from .._cuts.directions cimport Window
from .._cuts.offers cimport Balance
from .._cuts.partitioner cimport Partitioner
from .._kernels.choice cimport Span
from .criterion cimport SquaredError
from .runs cimport Runs
from .usage cimport Usage

# The ends at which NaN is tried. A feature without any has it last.
cdef enum:
    LAST = 1
    FIRST = 2
    BOTH = 3


# One offer of a candidate feature.
cdef struct Entry:
    Py_ssize_t offset  # of the feature in its window
    int ends
    Span* span  # with its best gain; NULL if that is not known


@cython.final
cdef class Shortlist:
    cdef Scratch scratch
    cdef Partitioner partitioner
    cdef Balance balance
    cdef SquaredError criterion
    cdef Usage usage
    cdef Runs runs
    cdef Watch watch
    cdef const uint8_t[::1] roles  # by feature
    cdef const Node* node
    cdef uint64_t seed
    cdef Entry* entries
    cdef Py_ssize_t n_entries
    cdef Py_ssize_t* categories  # the offsets of features whose labels may be regrouped
    cdef Py_ssize_t n_categories
    cdef Span* spans  # that are scanned side by side
    cdef Span* tied  # that are scanned by their runs
    cdef Py_ssize_t n_spans, n_tied
    cdef Key* copies  # for the splitting keys of LANES spans

    cdef int fill(self, const Node* node, const Window* window, uint64_t seed) except -1 nogil
    cdef bint category_may_gain(self, Py_ssize_t feature, double needed) noexcept nogil
    cdef int _list_offers(self, Py_ssize_t feature, Py_ssize_t offset) except -1 nogil
    cdef void _narrow(self, Span* span, uint64_t* random) noexcept nogil
    cdef int _add(self, Py_ssize_t offset, int ends) except -1 nogil
    cdef int _scan(self, Py_ssize_t n_new) except -1 nogil
