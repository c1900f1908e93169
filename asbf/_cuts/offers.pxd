cimport cython

from .._common.runtime cimport Scratch
from .._common.types cimport Key, Node, Row, Settings
from .order cimport Order
from .partitioner cimport Partitioner


# A feature's rows in a node with NaN at one end, and the cuts on offer.
cdef struct Offer:
    Order orders[2]
    bint missing_first
    # How many estimation rows may go left.
    Py_ssize_t fewest
    Py_ssize_t most


@cython.final
cdef class Balance:
    cdef Settings settings
    cdef Partitioner partitioner
    cdef Scratch scratch
    cdef const double* weights
    cdef double min_weight  # of a child's estimation rows
    cdef Key* rotated[2]

    # The entered node.
    cdef Py_ssize_t n  # estimation rows
    cdef Py_ssize_t leaf_size  # k: no child has fewer estimation rows
    cdef Py_ssize_t child_size  # the alpha rule's bound, which ties can override

    cdef void reset(self, const Node* root, const double* weights) noexcept nogil
    cdef bint enter(self, const Node* node) noexcept nogil
    cdef Py_ssize_t _leaf_size(self, const Row* rows) noexcept nogil
    cdef int list_offers(self, Offer* offers, bint has_missing) noexcept nogil
    cdef void put_missing_first(self, Offer* offer) noexcept nogil
    cdef void _hard_limits(self, Offer* offer) noexcept nogil
    cdef Py_ssize_t _to_reach(self, const Order* order, bint from_top) noexcept nogil
