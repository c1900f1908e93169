"""The cuts that the balance rules admit. The estimation rows' X and weights alone decide them."""

cimport cython
from libc.math cimport ceil
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from .._common.types cimport ESTIMATION, make_key, row_of, total_weight, weight_of
from .order cimport imbalance, keys_below, listed_row, most_balanced, rank_at

cdef double EVEN_DESIGN_EFFECT = 1.5  # up to this, weights are too even to call for larger leaves
cdef double MOST_RAISED_LEAF = 100  # rows, so that a few huge weights cannot stop all cuts


@cython.final
cdef class Balance:
    def __init__(self, Settings settings, Partitioner partitioner):
        self.settings, self.partitioner, self.scratch = settings, partitioner, Scratch()
        for sample in range(2):
            self.rotated[sample] = <Key*> self.scratch.take(partitioner.n_rows, sizeof(Key))

    cdef void reset(self, const Node* root, const double* weights) noexcept nogil:
        self.weights = weights
        self.min_weight = self.settings.min_weight_fraction_leaf * (1 - 1e-12) * total_weight(
            weights, self.partitioner.rows[ESTIMATION], root.rows[ESTIMATION].n
        )

    cdef bint enter(self, const Node* node, Py_ssize_t least) noexcept nogil:
        """Take up a node, and return whether it has the rows for two children of `least` rows."""
        cdef Py_ssize_t n = node.rows[ESTIMATION].n
        self.n = n
        self.leaf_size = self._leaf_size(
            self.partitioner.rows[ESTIMATION] + node.rows[ESTIMATION].start, least
        )
        self.child_size = max(
            self.leaf_size, min(<Py_ssize_t> ceil(self.settings.alpha * n - 1e-9), n // 2)
        )
        return n >= 2 * self.leaf_size

    cdef inline Py_ssize_t _leaf_size(self, const Row* rows, Py_ssize_t least) noexcept nogil:
        """k, raised where weights are so uneven that a small leaf might hold only light rows."""
        if self.settings.design_effect <= EVEN_DESIGN_EFFECT:
            return least
        cdef Py_ssize_t i, n = self.n
        cdef double mean = total_weight(self.weights, rows, n) / n, spread = 0, excess
        for i in range(n):
            excess = self.weights[rows[i]] / mean - 1
            spread += excess * excess
        spread *= self.settings.rules.uneven_leaves
        return max(least, <Py_ssize_t> min(spread / n + 1e-9, MOST_RAISED_LEAF))

    cdef int list_offers(self, Offer* offers, bint has_missing) noexcept nogil:
        """List the cuts in the first offer's orders, for each end of NaN. Count those with any.

        Where ties leave no admissible cut, the most balanced within the hard limits is offered.
        """
        cdef Py_ssize_t n = self.n, fewest, most
        cdef int end, n_ends = 1, n_offers = 0
        cdef bint admissible[2]
        offers[0].missing_first = False
        if has_missing:
            offers[1] = offers[0]
            self.put_missing_first(&offers[1])
            n_ends = 2

        admissible[1] = False
        for end in range(n_ends):
            self._hard_limits(&offers[end])
            fewest = max(offers[end].fewest, self.child_size)
            most = min(offers[end].most, n - self.child_size)
            admissible[end] = _spans_cut(&offers[end].orders[ESTIMATION], fewest, most)
            if admissible[end]:
                offers[end].fewest, offers[end].most = fewest, most
        if not admissible[0] and not admissible[1]:
            _fall_back(offers, n_ends, admissible)
        for end in range(n_ends):
            if not admissible[end]:
                continue
            if end != n_offers:
                offers[n_offers] = offers[end]
            n_offers += 1
        return n_offers

    cdef void put_missing_first(self, Offer* offer) noexcept nogil:
        """Move NaN to the front of both orders, which are then valid until the next call."""
        cdef int sample
        for sample in range(2):
            _rotate(&offer.orders[sample], self.partitioner.missing_rank, self.rotated[sample])
        offer.missing_first = True

    cdef inline void _hard_limits(self, Offer* offer) noexcept nogil:
        """Leave each child k rows, and the least weight that the user asked for."""
        offer.fewest = self.leaf_size
        offer.most = self.n - self.leaf_size
        if self.min_weight > 0:
            offer.fewest = max(offer.fewest, self._to_reach(&offer.orders[ESTIMATION], False))
            offer.most = min(offer.most, self.n - self._to_reach(&offer.orders[ESTIMATION], True))

    cdef Py_ssize_t _to_reach(self, const Order* order, bint from_top) noexcept nogil:
        """How many rows at one end it takes to reach the least weight; at most all."""
        cdef Py_ssize_t count = 0, n = order.n_keys
        cdef double total = 0
        cdef Row row
        while count < n and total < self.min_weight:
            row = listed_row(order, n - 1 - count if from_top else count)
            total += weight_of(self.weights, row)
            count += 1
        return count


cdef void _rotate(Order* order, uint32_t missing_rank, Key* room) noexcept nogil:
    cdef Py_ssize_t i, n_numbers = keys_below(order, missing_rank)
    cdef Py_ssize_t n_missing = order.n_keys - n_numbers
    cdef const Key* keys = order.keys
    if keys == NULL:
        memcpy(room, order.words + n_numbers, n_missing * sizeof(uint32_t))
        memcpy(<uint32_t*> room + n_missing, order.words, n_numbers * sizeof(uint32_t))
        order.words, order.wrapped = <uint32_t*> room, missing_rank
        return
    for i in range(n_missing):
        room[i] = make_key(0, row_of(keys[n_numbers + i]))
    memcpy(room + n_missing, keys, n_numbers * sizeof(Key))
    order.keys = room


cdef inline bint _spans_cut(const Order* order, Py_ssize_t fewest, Py_ssize_t most) noexcept nogil:
    """Whether some count in [fewest, most] parts no equal values."""
    return fewest <= most and rank_at(order, fewest - 1) != rank_at(order, most)


cdef void _fall_back(Offer* offers, int n_ends, bint* usable) noexcept nogil:
    """Narrow the offers to the most balanced count that either has, and mark those that have it."""
    cdef Order* order = &offers[0].orders[ESTIMATION]
    cdef Py_ssize_t n = order.n_keys + order.n_hidden
    cdef Py_ssize_t skew[2]
    cdef int end
    skew[0] = skew[1] = n
    for end in range(n_ends):
        order = &offers[end].orders[ESTIMATION]
        if _spans_cut(order, offers[end].fewest, offers[end].most):
            offers[end].most = most_balanced(order, offers[end].fewest, offers[end].most)
            offers[end].fewest = offers[end].most
            skew[end] = imbalance(offers[end].most, n)
    for end in range(n_ends):
        usable[end] = skew[end] < n and skew[end] <= skew[1 - end]
