cimport cython
from libc.stdint cimport int8_t, uint8_t, uint64_t

from ._criteria.criterion cimport Criterion
from ._criteria.evidence cimport Evidence
from ._criteria.label_order cimport LabelOrder
from ._cuts.directions cimport Directions, Rotation, Window
from ._cuts.offers cimport Balance, Offer
from ._cuts.order cimport Order
from ._cuts.partitioner cimport Partitioner
from ._kernels.choice cimport Span
from ._common.runtime cimport Scratch, Watch
from ._common.types cimport Key, Node, Row, Rule, Settings


cdef struct Cut:
    Rule rule  # its threshold is NaN until the cut is applied, unless it was drawn
    Py_ssize_t offset  # of the feature in its window; the last tie-break
    Py_ssize_t n_left[2]  # by sample: the keys that go left
    # The stretch of cuts that divide the splitting rows alike, as counts of estimation keys.
    Py_ssize_t start, stop
    bint regrouped  # its ranks are those of labels in the order of their means
    double gain  # on the splitting rows
    double score  # the gain less any handicap, with the feature's favour
    Py_ssize_t imbalance


# What the features' gains side by side leave to do for one offer.
cdef struct Entry:
    Py_ssize_t offset  # of the feature in its window
    int ends  # where NaN stands
    Span* span  # with its best gain; NULL if it must be searched alone


@cython.final
cdef class Splitter:
    cdef Settings settings
    cdef Partitioner partitioner
    cdef Balance balance
    cdef Criterion criterion
    cdef Evidence evidence
    cdef LabelOrder label_order  # None if no cut is on a set of labels
    cdef const Py_ssize_t[::1] n_labels  # by feature; 0 for a number
    cdef Directions directions
    cdef Watch watch
    cdef Scratch scratch
    cdef const int8_t[::1] monotonic
    cdef const uint8_t[::1] has_own_rules  # by feature: those of labels or of monotony
    cdef double* gains  # by the count of splitting keys on the left
    # The offers that are scanned together. `spans` is NULL if none can be.
    cdef Span* spans
    cdef Entry* entries
    cdef Py_ssize_t n_spans, n_entries
    cdef Key* copies  # for the splitting keys of LANES spans

    # The node under search.
    cdef const Node* node
    cdef const Row* rows  # its splitting rows
    cdef uint64_t seed
    cdef Cut best

    # The last cut, while the values of the keys on either side of it are loading.
    cdef Rule* unfinished  # or NULL
    cdef Key below, above

    cdef void reset(self, const Node* root, const double* weights) noexcept nogil
    cdef bint may_split(self, const Node* node) noexcept nogil
    cdef int split(
        self, Node* node, Rotation* rotation, uint64_t seed, Node* children
    ) except -1 nogil
    cdef void finish(self) noexcept nogil
    cdef int _search(self, const Window* window) except -1 nogil
    cdef int _search_together(self, const Window* window) except -1 nogil
    cdef bint _is_plain(self, Py_ssize_t feature) noexcept nogil
    cdef int _list_feature(self, Py_ssize_t feature, Py_ssize_t offset) except -1 nogil
    cdef int _list_span(self, Py_ssize_t offset, int ends, const Offer* offer) except -1 nogil
    cdef int _add_span(self, Py_ssize_t offset, int ends) except -1 nogil
    cdef int _scan_spans(self, Py_ssize_t n_new) except -1 nogil
    cdef bint _has_cut(self) noexcept nogil
    cdef int _try_feature(self, Py_ssize_t feature, Py_ssize_t offset, int ends) except -1 nogil
    cdef void _try_offers(self, Offer* offers, Cut* cut, int ends) noexcept nogil
    cdef bint _rate(self, Cut* cut, double gain) noexcept nogil
    cdef void _try_all(self, const Offer* offer, Cut cut) noexcept nogil
    cdef void _try_random(self, const Offer* offer, Cut cut, uint64_t* random) noexcept nogil
    cdef bint _improves(self, const Cut* cut) noexcept nogil
    cdef int _apply(self, Node* node, Node* children) except -1 nogil
    cdef double _centre(self, const Order* orders) noexcept nogil
