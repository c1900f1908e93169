cimport cython
from libc.stdint cimport uint32_t, uint64_t

from .._common.random cimport next_below
from .._common.runtime cimport Scratch
from .._common.types cimport ESTIMATION, Key, Node, Row, Settings
from .order cimport Order, rank_at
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
    cdef bint enter(self, const Node* node, Py_ssize_t least) noexcept nogil
    cdef Py_ssize_t _leaf_size(self, const Row* rows, Py_ssize_t least) noexcept nogil
    cdef int list_offers(self, Offer* offers, bint has_missing) noexcept nogil
    cdef void put_missing_first(self, Offer* offer) noexcept nogil
    cdef void _hard_limits(self, Offer* offer) noexcept nogil
    cdef Py_ssize_t _to_reach(self, const Order* order, bint from_top) noexcept nogil


# An offer's first rank to go right lies within these two.
cdef inline uint32_t lowest_rank(const Offer* offer) noexcept nogil:
    return rank_at(&offer.orders[ESTIMATION], offer.fewest - 1) + 1


cdef inline uint32_t highest_rank(const Offer* offer) noexcept nogil:
    return rank_at(&offer.orders[ESTIMATION], offer.most)


cdef inline uint32_t draw_rank(uint32_t low, uint32_t high, uint64_t* random) noexcept nogil:
    """A random cut's first rank to go right. Each of the table's values between is as likely."""
    return low + <uint32_t> next_below(random, high - low + 1)
