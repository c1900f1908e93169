cimport cython
from libc.stdint cimport int8_t, uint32_t, uint64_t

from ._criteria.criterion cimport Criterion
from ._criteria.evidence cimport Evidence
from ._criteria.label_order cimport LabelOrder
from ._cuts.directions cimport Directions, Rotation, Window
from ._cuts.order cimport Order
from ._cuts.partitioner cimport Partitioner
from ._kernels.choice cimport Span
from ._common.runtime cimport Scratch, Watch
from ._common.types cimport Key, Node, Row, Rule, Settings


# A feature's rows in a node with NaN at one end, and the cuts on offer.
cdef struct Offer:
    Order orders[2]
    bint missing_first
    # How many estimation rows may go left.
    Py_ssize_t fewest
    Py_ssize_t most


cdef struct Cut:
    Rule rule  # its threshold is NaN until the cut is applied, unless it was drawn
    Py_ssize_t offset  # of the feature in its window; the last tie-break
    uint32_t first_right  # the lowest rank that goes right
    uint32_t start, stop  # any such rank in this stretch divides the splitting rows alike
    bint regrouped  # its ranks are those of labels in the order of their means
    double gain  # on the splitting rows
    double score  # the gain less any handicap, with the feature's favour
    Py_ssize_t imbalance


@cython.final
cdef class Splitter:
    cdef Settings settings
    cdef Partitioner partitioner
    cdef Criterion criterion
    cdef Evidence evidence
    cdef LabelOrder label_order  # None if no cut is on a set of labels
    cdef const Py_ssize_t[::1] n_labels  # by feature; 0 for a number
    cdef Directions directions
    cdef Watch watch
    cdef Scratch scratch
    cdef const int8_t[::1] monotonic
    cdef const double* weights
    cdef double min_weight  # of a child's estimation rows
    cdef double* gains  # by the count of splitting keys on the left
    cdef Key* rotated[2]
    cdef Span* spans  # the offers that are scanned together; NULL if none can be
    cdef Py_ssize_t* places  # by offset in the window: of its span, or ALONE or NO_CUT

    # The node under search.
    cdef const Node* node
    cdef const Row* rows  # its splitting rows
    cdef uint64_t seed
    cdef Py_ssize_t leaf_size  # k: no child has fewer estimation rows
    cdef Py_ssize_t child_size  # the alpha rule's bound, which ties can override
    cdef Cut best

    cdef void reset(self, const Node* root, const double* weights) noexcept nogil
    cdef bint may_split(self, const Node* node) noexcept nogil
    cdef int split(
        self, Node* node, Rotation* rotation, uint64_t seed, Node* children
    ) except -1 nogil
    cdef Py_ssize_t _leaf_size(self, const Node* node) noexcept nogil
    cdef int _search(self, const Window* window) except -1 nogil
    cdef int _search_together(self, const Window* window) except -1 nogil
    cdef Py_ssize_t _list_span(self, Py_ssize_t feature, Py_ssize_t place) except? -9 nogil
    cdef bint _has_cut(self) noexcept nogil
    cdef int _offers(self, Offer* offers) noexcept nogil
    cdef void _put_missing_first(self, Offer* offer) noexcept nogil
    cdef void _hard_limits(self, Offer* offer) noexcept nogil
    cdef int _try_feature(self, Py_ssize_t feature, Py_ssize_t offset) except -1 nogil
    cdef void _try_offers(self, Offer* offers, Cut cut) noexcept nogil
    cdef bint _rate(self, Cut* cut, double gain) noexcept nogil
    cdef void _try_all(self, const Offer* offer, Cut cut) noexcept nogil
    cdef void _try_random(self, const Offer* offer, Cut cut, uint64_t* random) noexcept nogil
    cdef bint _improves(self, const Cut* cut) noexcept nogil
    cdef double _value(self, Py_ssize_t feature, Key key) noexcept nogil
    cdef uint32_t _rank_above(
        self, const Order* order, Py_ssize_t feature, double threshold
    ) noexcept nogil
    cdef int _apply(self, Node* node, Node* children) except -1 nogil
    cdef double _place(self, const Order* orders) noexcept nogil
