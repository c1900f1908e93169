"""Each candidate's best gain up to rounding, so that the splitter searches only the few best.

Features of many values are scanned side by side, one in each lane of a vector, and those of few by
their runs. It needs sorted lists that stay valid, and squared error on one output.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy

from .._common.random cimport next_below, substream
from .._common.types cimport SPLITTING
from .._cuts.directions cimport feature_at
from .._cuts.offers cimport Offer, draw_rank, highest_rank, lowest_rank
from .._cuts.order cimport Order
from .._cuts.partitioner cimport NO_CUT, SPANNED
from .._kernels.choice cimport LANES

cdef enum:
    NUMBER
    CATEGORY  # whose labels may be regrouped
    ALONE  # It has rules that only the splitter knows.

cdef enum:
    ROWS_PER_VALUE = 16  # from which runs are quicker than lanes


@cython.final
cdef class Shortlist:
    def __init__(
        self, Balance balance, SquaredError criterion, Usage usage, n_labels, monotonic, watch
    ):
        cdef Py_ssize_t n_rows = balance.partitioner.n_rows, size = criterion.settings.max_features
        self.partitioner, self.balance, self.criterion = balance.partitioner, balance, criterion
        self.usage, self.watch, self.scratch = usage, watch, Scratch()
        labelled = CATEGORY if criterion.settings.label_sets else ALONE
        roles = np.where(monotonic != 0, ALONE, np.where(n_labels > 2, labelled, NUMBER))
        self.roles = roles.astype(np.uint8)
        self.runs = Runs(criterion, max(n_labels.max(), n_rows // ROWS_PER_VALUE))
        self.entries = <Entry*> self.scratch.take(2 * size, sizeof(Entry))
        self.categories = <Py_ssize_t*> self.scratch.take(size, sizeof(Py_ssize_t))
        self.spans = <Span*> self.scratch.take(2 * size, sizeof(Span))
        self.tied = <Span*> self.scratch.take(size, sizeof(Span))
        self.copies = <Key*> self.scratch.take(LANES * n_rows, sizeof(Key))

    cdef int fill(self, const Node* node, const Window* window, uint64_t seed) except -1 nogil:
        """List the entries and the categories of the entered node."""
        cdef Py_ssize_t offset, feature, n_values, n = node.rows[SPLITTING].n
        cdef int outcome
        cdef uint64_t random
        cdef Span* span
        self.node, self.seed = node, seed
        self.n_entries = self.n_categories = self.n_spans = self.n_tied = 0
        for offset in range(window.size):
            feature, span = feature_at(window, offset), self.spans + self.n_spans
            if self.roles[feature] == CATEGORY:
                self.categories[self.n_categories] = offset
                self.n_categories += 1
                continue
            outcome = self.partitioner.span(
                node, feature, self.balance.child_size, self.balance.leaf_size, span
            )
            if outcome == NO_CUT and not self.usage.awaits(feature):
                continue
            if (
                outcome != SPANNED or self.roles[feature] == ALONE or self.usage.awaits(feature)
                or self.balance.min_weight > 0
            ):
                self._list_offers(feature, offset)
                continue
            if self.criterion.settings.random_cuts:
                random = substream(seed, feature)
                next_below(&random, 1)
                self._narrow(span, &random)
            n_values = self.partitioner.count_values(feature)
            if n_values * ROWS_PER_VALUE > n:
                self._add(offset, LAST)
                continue
            self.runs.load(span.keys, n, n_values)
            self.tied[self.n_tied].gain = self.runs.best_gain(span, self.criterion.lines)
            self.entries[self.n_entries] = Entry(offset, LAST, self.tied + self.n_tied)
            self.n_entries, self.n_tied = self.n_entries + 1, self.n_tied + 1
        self.watch.tick(self.n_tied * n)
        return self._scan(self.n_spans % LANES)

    cdef bint category_may_gain(self, Py_ssize_t feature, double needed) noexcept nogil:
        """Whether one of the `categories` might gain this much."""
        cdef Span span
        cdef uint64_t random
        cdef Py_ssize_t n = self.node.rows[SPLITTING].n
        if needed <= 0 or self.usage.awaits(feature) or self.balance.min_weight > 0:
            return True
        # A constant feature's keys may be stale, and then it has no cut in any order.
        cdef Order orders[2]
        if not self.partitioner.arrange(self.node, feature, orders):
            return False
        cdef int outcome = self.partitioner.span(
            self.node, feature, self.balance.child_size, self.balance.leaf_size, &span
        )
        if outcome == NO_CUT:  # One label has the middle rows, but others may join it or not.
            span.low, span.high = 1, 0
        elif outcome == SPANNED and self.criterion.settings.random_cuts:
            random = substream(self.seed, feature)
            next_below(&random, 1)
            self._narrow(&span, &random)
        self.runs.load(span.keys, n, self.partitioner.count_values(feature))
        if outcome == SPANNED and self.runs.best_gain(&span, False) >= needed:
            return True
        return self.runs.labels_may_gain(needed, outcome != SPANNED and outcome != NO_CUT)

    cdef int _list_offers(self, Py_ssize_t feature, Py_ssize_t offset) except -1 nogil:
        """Give each of a feature's offers an entry, with a span unless it has rules of its own."""
        cdef Offer offers[2]
        cdef const Order* orders = offers[0].orders
        cdef Py_ssize_t n = self.node.rows[SPLITTING].n
        cdef uint64_t random = substream(self.seed, feature)
        cdef int end, first = 0
        cdef Span* span
        if not self.partitioner.arrange(self.node, feature, offers[0].orders):
            return 0
        if self.roles[feature] == ALONE:
            self.entries[self.n_entries] = Entry(offset, BOTH, NULL)
            self.n_entries += 1
            return 0
        cdef const Row* rows = self.partitioner.rows[SPLITTING] + self.node.rows[SPLITTING].start
        self.usage.test_spread(feature, orders, rows)
        cdef int n_offers = self.balance.list_offers(
            offers, self.partitioner.has_missing(feature, orders)
        )
        if n_offers and self.criterion.settings.random_cuts:
            first = <int> next_below(&random, n_offers)
            n_offers = first + 1
        for end in range(first, n_offers):
            span = self.spans + self.n_spans
            span.keys = offers[end].orders[SPLITTING].keys
            span.low, span.high = lowest_rank(&offers[end]), highest_rank(&offers[end])
            if self.criterion.settings.random_cuts:
                self._narrow(span, &random)
            if offers[end].missing_first:  # Those keys last only until the next feature's.
                span.keys = <Key*> memcpy(
                    self.copies + self.n_spans % LANES * n, span.keys, n * sizeof(Key)
                )
            self._add(offset, FIRST if offers[end].missing_first else LAST)
        return 0

    cdef inline void _narrow(self, Span* span, uint64_t* random) noexcept nogil:
        span.low = span.high = draw_rank(span.low, span.high, random)

    cdef inline int _add(self, Py_ssize_t offset, int ends) except -1 nogil:
        self.entries[self.n_entries] = Entry(offset, ends, self.spans + self.n_spans)
        self.n_entries += 1
        self.n_spans += 1
        return self._scan(LANES) if self.n_spans % LANES == 0 else 0

    cdef inline int _scan(self, Py_ssize_t n_new) except -1 nogil:
        cdef Py_ssize_t n = self.node.rows[SPLITTING].n
        self.criterion.best_gains(self.spans + self.n_spans - n_new, n_new, n)
        return self.watch.tick(n_new * (16 + 3 * n))
