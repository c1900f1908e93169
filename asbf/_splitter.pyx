"""Admissible cuts, and the search among them.

The estimation rows bound a window of cuts, and the splitting rows score them. The search never
reads y: it asks the criterion, once per feature.
"""

cimport cython
from libc.math cimport INFINITY, NAN, ceil, isfinite, isinf, isnan

from ._cuts.directions cimport feature_at, offset_of
from ._cuts.order cimport (
    imbalance,
    key_at,
    keys_below,
    keys_below_both,
    most_balanced,
    rank_at,
    rows_below,
    whole_order,
)
from ._kernels.choice cimport LANES
from ._common.random cimport next_below, next_uniform, substream
from ._common.types cimport (
    ESTIMATION,
    SPLITTING,
    Slice,
    make_key,
    rank_of,
    row_of,
    total_weight,
    weight_of,
)

cdef enum:
    NO_CUT = -1
    ALONE = -2


@cython.final
cdef class Splitter:
    def __init__(
        self, Settings settings, Partitioner partitioner, Criterion criterion, Evidence evidence,
        n_labels, monotonic, watch,
    ):
        self.settings = settings
        self.partitioner = partitioner
        self.criterion, self.evidence, self.n_labels = criterion, evidence, n_labels
        self.label_order = None
        if settings.label_sets:
            self.label_order = LabelOrder(criterion, partitioner, n_labels.max())
        self.directions = Directions(
            partitioner.n_features, settings.max_features, settings.balanced
        )
        self.monotonic = monotonic
        self.watch = watch
        self.scratch = Scratch()
        self.gains = self.scratch.doubles(partitioner.n_rows + 1 + LANES)
        if partitioner.keeps_orders and settings.max_features > 2 and not settings.random_cuts:
            self.spans = <Span*> self.scratch.take(settings.max_features, sizeof(Span))
            self.places = <Py_ssize_t*> self.scratch.take(settings.max_features, sizeof(Py_ssize_t))
        for sample in range(2):
            self.rotated[sample] = <Key*> self.scratch.take(partitioner.n_rows, sizeof(Key))

    cdef void reset(self, const Node* root, const double* weights) noexcept nogil:
        self.weights = weights
        self.evidence.reset()
        if self.label_order is not None:
            self.label_order.n_stored = 0
        self.min_weight = self.settings.min_weight_fraction_leaf * (1 - 1e-12) * total_weight(
            weights, self.partitioner.rows[ESTIMATION], root.rows[ESTIMATION].n
        )

    cdef bint may_split(self, const Node* node) noexcept nogil:
        """Whether the node is large and shallow enough."""
        return node.depth < self.settings.max_depth and node.rows[ESTIMATION].n >= max(
            2 * self.settings.min_samples_leaf, self.settings.min_samples_split
        )

    cdef int split(
        self, Node* node, Rotation* rotation, uint64_t seed, Node* children
    ) except -1 nogil:
        """Find the node's cut and divide its rows, or return False if it is a leaf."""
        cdef Py_ssize_t n = node.rows[ESTIMATION].n
        cdef Window window
        self.node = node
        self.seed = seed
        self.leaf_size = self._leaf_size(node)
        if n < 2 * self.leaf_size:
            return False
        self.child_size = max(
            self.leaf_size, min(<Py_ssize_t> ceil(self.settings.alpha * n - 1e-9), n // 2)
        )
        self.rows = self.partitioner.rows[SPLITTING] + node.rows[SPLITTING].start
        if not self.settings.honest and self.criterion.is_constant(self.rows, n):
            return False
        self.partitioner.enter(node)
        self.criterion.enter(self.rows, node.rows[SPLITTING].n, node.depth)

        self.best.score = -INFINITY
        self.directions.draw(rotation, &seed, &window)
        self._search(&window)
        if self.best.score < 0 and not self._has_cut():
            return False
        while self.best.score < 0:
            self.directions.draw(rotation, &seed, &window)
            self._search(&window)

        node.gain = self.criterion.decrease(self.best.gain)
        if node.gain < self.settings.min_impurity_decrease:
            return False
        self.evidence.note_use(self.best.rule.feature, self.best.gain)
        self._apply(node, children)
        return True

    cdef Py_ssize_t _leaf_size(self, const Node* node) noexcept nogil:
        """k, raised where weights are so uneven that a small leaf might hold only light rows."""
        if self.settings.design_effect <= 1.5:
            return self.settings.min_samples_leaf
        cdef const Row* rows = self.partitioner.rows[ESTIMATION] + node.rows[ESTIMATION].start
        cdef Py_ssize_t i, n = node.rows[ESTIMATION].n
        cdef double mean = total_weight(self.weights, rows, n) / n, spread = 0, excess
        for i in range(n):
            excess = self.weights[rows[i]] / mean - 1
            spread += excess * excess
        return max(self.settings.min_samples_leaf, <Py_ssize_t> min(8 * spread / n + 1e-9, 100))

    cdef int _search(self, const Window* window) except -1 nogil:
        cdef Py_ssize_t i, offset, n = self.node.rows[ESTIMATION].n
        if self.partitioner.n_live < window.size:
            for i in range(self.partitioner.n_live):
                offset = offset_of(window, self.partitioner.live[i])
                if offset < window.size:
                    self._try_feature(self.partitioner.live[i], offset)
            return self.watch.tick(16 * self.partitioner.n_live + n)
        if self.spans != NULL and not self.criterion.flat and self.criterion.scans_together():
            return self._search_together(window)
        for offset in range(window.size):
            self._try_feature(feature_at(window, offset), offset)
            self.watch.tick(16 + self.criterion.cost * n)
        return 0

    cdef int _search_together(self, const Window* window) except -1 nogil:
        """Find the features' best gains side by side, and search only those near the top."""
        cdef Py_ssize_t offset, feature, place, n_spans = 0, n = self.node.rows[SPLITTING].n
        cdef double top = 0, margin = 1000 * self.criterion.tolerance
        cdef Cut bound
        for offset in range(window.size):
            self.places[offset] = self._list_span(feature_at(window, offset), n_spans)
            n_spans += self.places[offset] >= 0
        for offset in range((n_spans + LANES - 1) // LANES):
            place = offset * LANES
            self.criterion.best_gains(self.spans + place, min(n_spans - place, LANES), n)
            self.watch.tick(LANES * (16 + 3 * n))
        for offset in range(window.size):
            if self.places[offset] >= 0:
                feature, place = feature_at(window, offset), self.places[offset]
                top = max(top, self.evidence.score(feature, self.spans[place].gain))
        bound.imbalance = self.node.rows[ESTIMATION].n % 2
        for offset in range(window.size):
            feature, place = feature_at(window, offset), self.places[offset]
            if place >= 0:
                bound.score = self.evidence.score(feature, self.spans[place].gain)
                bound.offset = offset
                if bound.score < top - margin or not self._improves(&bound):
                    self.evidence.weigh(feature, self.spans[place].gain)
                    continue
            if place != NO_CUT:
                self._try_feature(feature, offset)
                self.watch.tick(16 + 3 * n)
        return 0

    cdef inline Py_ssize_t _list_span(self, Py_ssize_t feature, Py_ssize_t place) except? -9 nogil:
        """Enter a feature's offer at a place among the spans, if it is of the plainest kind."""
        cdef Offer offers[2]
        cdef const Order* orders = offers[0].orders
        if not self.partitioner.arrange(self.node, feature, offers[0].orders):
            return NO_CUT
        if self.n_labels[feature] or self.monotonic[feature]:
            return ALONE
        if _has_missing(orders, self.partitioner.missing_rank):
            return ALONE
        if self.settings.favour and not self.evidence.records[feature].listed:
            self.evidence.survey(feature, &orders[SPLITTING], self.rows)
        cdef Span* span = self.spans + place
        span.keys = orders[SPLITTING].keys
        span.low = rank_of(orders[ESTIMATION].keys[self.child_size - 1]) + 1
        span.high = rank_of(orders[ESTIMATION].keys[orders[ESTIMATION].n_keys - self.child_size])
        if span.low > span.high or self.min_weight > 0:
            if not self._offers(offers):
                return NO_CUT
            span.low = rank_at(&orders[ESTIMATION], offers[0].fewest - 1) + 1
            span.high = rank_at(&orders[ESTIMATION], offers[0].most)
        return place

    cdef bint _has_cut(self) noexcept nogil:
        cdef Offer offers[2]
        cdef const uint32_t* live = self.partitioner.live
        cdef Py_ssize_t i, feature
        for i in range(self.partitioner.n_live):
            feature = i if live == NULL else live[i]
            if self.partitioner.arrange(self.node, feature, offers[0].orders):
                if self._offers(offers):
                    return True
        return False

    cdef int _offers(self, Offer* offers) noexcept nogil:
        """List the cuts in the first offer's orders, for each end of NaN. Count those with any.

        Where ties leave no admissible cut, the most balanced within the hard limits is offered.
        """
        cdef Py_ssize_t n = self.node.rows[ESTIMATION].n, fewest, most
        cdef int end, n_ends = 1, n_offers = 0
        cdef bint admissible[2]
        offers[0].missing_first = False
        if _has_missing(offers[0].orders, self.partitioner.missing_rank):
            offers[1] = offers[0]
            self._put_missing_first(&offers[1])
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

    cdef void _put_missing_first(self, Offer* offer) noexcept nogil:
        cdef int sample
        cdef Py_ssize_t i, n_numbers, n_missing
        cdef Order* order
        for sample in range(2):
            order = &offer.orders[sample]
            n_numbers = keys_below(order, self.partitioner.missing_rank)
            n_missing = order.n_keys - n_numbers
            for i in range(n_missing):
                self.rotated[sample][i] = make_key(0, row_of(order.keys[n_numbers + i]))
            for i in range(n_numbers):
                self.rotated[sample][n_missing + i] = order.keys[i]
            order[0] = whole_order(self.rotated[sample], order.n_keys)
        offer.missing_first = True

    cdef inline void _hard_limits(self, Offer* offer) noexcept nogil:
        """Leave each child k rows, and the least weight that the user asked for."""
        cdef Py_ssize_t n = self.node.rows[ESTIMATION].n
        cdef const Key* keys = offer.orders[ESTIMATION].keys
        offer.fewest = self.leaf_size
        offer.most = n - self.leaf_size
        if self.min_weight > 0:
            offer.fewest = max(offer.fewest, _to_reach(keys, n, 1, self.weights, self.min_weight))
            offer.most = min(
                offer.most, n - _to_reach(keys + n - 1, n, -1, self.weights, self.min_weight)
            )

    cdef int _try_feature(self, Py_ssize_t feature, Py_ssize_t offset) except -1 nogil:
        cdef Offer offers[2]
        cdef Order own[2]
        cdef Cut cut = Cut(Rule(feature, NAN, False, Slice(0, 0)), offset, 0, 0, 0, False, 0, 0, 0)
        cut.imbalance = self.node.rows[ESTIMATION].n % 2
        if self.criterion.flat and not self._improves(&cut):
            return 0
        if not self.partitioner.arrange(self.node, feature, offers[0].orders):
            return 0
        if self.settings.favour and not self.evidence.records[feature].listed:
            self.evidence.survey(feature, &offers[0].orders[SPLITTING], self.rows)
        if not self.settings.label_sets or self.n_labels[feature] < 2:
            self._try_offers(offers, cut)
            return 0
        # The labels' own order may mean something, as with grades, and it has no handicap.
        own = offers[0].orders
        self._try_offers(offers, cut)
        offers[0].orders = own
        cut.regrouped = self.label_order.regroup(offers[0].orders, self.rows)
        if cut.regrouped:
            self._try_offers(offers, cut)
        return 0

    cdef inline void _try_offers(self, Offer* offers, Cut cut) noexcept nogil:
        cdef int end, n_offers = self._offers(offers)
        cdef uint64_t random
        for end in range(n_offers):
            offers[end].orders[SPLITTING].is_scale = self.n_labels[cut.rule.feature] == 0
        if n_offers and self.settings.random_cuts:
            # A stream per feature, so that the order in which they are tried does not matter.
            random = substream(self.seed, cut.rule.feature)
            self._try_random(&offers[next_below(&random, n_offers)], cut, &random)
            return
        for end in range(n_offers):
            self._try_all(&offers[end], cut)

    cdef inline bint _rate(self, Cut* cut, double gain) noexcept nogil:
        """Enter a cut's gain and score, and return whether it may be the best so far."""
        cut.gain = gain
        if cut.regrouped:
            gain -= self.label_order.handicap
            if gain <= self.criterion.tolerance:
                return False
        cut.score = self.evidence.weigh(cut.rule.feature, gain)
        return self._improves(cut)

    cdef inline void _try_all(self, const Offer* offer, Cut cut) noexcept nogil:
        """Score every cut on offer. `cut` comes with the least imbalance that the node allows."""
        cdef const Order* estimation = &offer.orders[ESTIMATION]
        cdef const Order* splitting = &offer.orders[SPLITTING]
        # The first rank to go right lies in [low, high].
        cdef uint32_t low = rank_at(estimation, offer.fewest - 1) + 1
        cdef uint32_t high = rank_at(estimation, offer.most), start, stop
        cdef Py_ssize_t ends[2]
        keys_below_both(splitting, low, high, ends)
        cdef Py_ssize_t first = ends[0], last = ends[1]
        cut.rule.missing_left = offer.missing_first
        if not self._rate(&cut, self.criterion.scan(
            splitting, first, last, self.monotonic[cut.rule.feature], self.gains
        )):
            return

        # Each count of splitting keys stands for a stretch of cuts between two of them.
        cdef double good_enough = cut.gain - self.criterion.tolerance
        cdef Py_ssize_t count, n_left
        for count in range(first, last + 1):
            if self.gains[count] < good_enough:
                continue
            start = rank_of(splitting.keys[count - 1]) + 1 if count > first else low
            stop = rank_of(splitting.keys[count]) if count < last else high
            if start > stop:
                continue
            n_left = most_balanced(
                estimation, rows_below(estimation, start), rows_below(estimation, stop)
            )
            cut.first_right = max(start, rank_at(estimation, n_left - 1) + 1)
            cut.start, cut.stop = start, stop
            cut.imbalance = imbalance(n_left, self.node.rows[ESTIMATION].n)
            if self._improves(&cut):
                self.best = cut

    cdef void _try_random(self, const Offer* offer, Cut cut, uint64_t* random) noexcept nogil:
        """Score one cut, uniform over the values on offer; over the rows for NaN or labels."""
        cdef const Order* estimation = &offer.orders[ESTIMATION]
        cdef const Order* splitting = &offer.orders[SPLITTING]
        cdef double low = self._value(cut.rule.feature, key_at(estimation, offer.fewest - 1))
        cdef double high = self._value(cut.rule.feature, key_at(estimation, offer.most))
        cdef double share = next_uniform(random)
        cdef Py_ssize_t count
        if isinf(low) or isinf(high) or cut.regrouped:
            count = offer.fewest + <Py_ssize_t> (share * (offer.most - offer.fewest + 1))
            cut.first_right = min(
                rank_at(estimation, count - 1) + 1, rank_at(estimation, offer.most)
            )
        else:
            cut.rule.threshold = _between(low, high, share)
            cut.first_right = min(
                self._rank_above(estimation, cut.rule.feature, cut.rule.threshold),
                self._rank_above(splitting, cut.rule.feature, cut.rule.threshold),
            )
        count = keys_below(splitting, cut.first_right)
        cut.rule.missing_left = offer.missing_first
        cut.imbalance = imbalance(
            rows_below(estimation, cut.first_right), self.node.rows[ESTIMATION].n
        )
        if self._rate(&cut, self.criterion.scan(
            splitting, count, count, self.monotonic[cut.rule.feature], self.gains
        )):
            self.best = cut

    cdef inline bint _improves(self, const Cut* cut) noexcept nogil:
        """The higher score wins, then better balance, then the earlier place in the window."""
        if cut.score < self.best.score - self.criterion.tolerance:
            return False
        if cut.score > self.best.score + self.criterion.tolerance:
            return True
        if cut.imbalance != self.best.imbalance:
            return cut.imbalance < self.best.imbalance
        return cut.offset < self.best.offset

    cdef inline double _value(self, Py_ssize_t feature, Key key) noexcept nogil:
        """The value at a key, with NaN as the infinity at whichever end it stands."""
        if rank_of(key) == 0:
            return -INFINITY
        if rank_of(key) == self.partitioner.missing_rank:
            return INFINITY
        return self.partitioner.value(feature, key)

    cdef uint32_t _rank_above(
        self, const Order* order, Py_ssize_t feature, double threshold
    ) noexcept nogil:
        """The rank of the lowest value above the threshold, or NaN's if there is none."""
        cdef Py_ssize_t first = 0, end = order.n_keys, middle
        while first < end:
            middle = (first + end) // 2
            if self._value(feature, order.keys[middle]) <= threshold:
                first = middle + 1
            else:
                end = middle
        return rank_of(order.keys[first]) if first < order.n_keys else self.partitioner.missing_rank

    cdef int _apply(self, Node* node, Node* children) except -1 nogil:
        """Write the best cut into the node, and divide its rows."""
        cdef Offer offer
        cdef Rule* rule = &node.rule
        rule[0] = self.best.rule
        self.partitioner.arrange(node, rule.feature, offer.orders)
        cdef bint has_missing = _has_missing(offer.orders, self.partitioner.missing_rank)
        if self.best.regrouped:
            self.label_order.regroup(offer.orders, self.rows)
        elif rule.missing_left:
            self._put_missing_first(&offer)
        if isnan(rule.threshold) and not self.best.regrouped:
            rule.threshold = self._place(offer.orders)
        self.partitioner.divide(node, offer.orders, self.best.first_right, children)
        cdef bint left_is_larger = children[0].rows[ESTIMATION].n >= children[1].rows[ESTIMATION].n
        if self.best.regrouped:
            self.label_order.record(rule, self.best.first_right, left_is_larger)
        elif not has_missing:
            rule.missing_left = left_is_larger
        children[0].depth = children[1].depth = node.depth + 1
        if self.may_split(&children[0]) or self.may_split(&children[1]):
            self.partitioner.descend(node, children)
        return 0

    cdef double _place(self, const Order* orders) noexcept nogil:
        """The best cut's threshold. The adaptive rules move the cut to the middle of its stretch,
        since a step is as likely anywhere in it."""
        cdef Py_ssize_t feature = self.best.rule.feature
        cdef double low, high, middle
        cdef bint inner  # some estimation rows lie within the stretch
        if self.settings.adaptive and self.best.gain > self.criterion.tolerance:
            low = self._value(feature, _key_below(orders, self.best.start))
            high = self._value(feature, _key_from(orders, self.best.stop))
            inner = rank_of(_key_from(orders, self.best.start)) < self.best.stop
            if inner and isfinite(low) and isfinite(high):
                # On an even grid the exact middle is a value, and rounding would pick its side.
                middle = _between(low, high, 0.500001)
                self.best.first_right = min(
                    self._rank_above(&orders[ESTIMATION], feature, middle), self.best.stop
                )
                return middle
        low = self._value(feature, _key_below(orders, self.best.first_right))
        return _between(low, self._value(feature, _key_from(orders, self.best.first_right)), 0.5)


cdef inline Key _key_below(const Order* orders, uint32_t rank) noexcept nogil:
    """The highest key of a lower rank, in both samples."""
    cdef Key below = 0
    cdef Py_ssize_t sample, count
    for sample in range(2):
        count = keys_below(&orders[sample], rank)
        if count > 0:
            below = max(below, orders[sample].keys[count - 1])
    return below


cdef inline Key _key_from(const Order* orders, uint32_t rank) noexcept nogil:
    """The lowest key of this rank or a higher one, in both samples."""
    cdef Key above = <Key> -1
    cdef Py_ssize_t sample, count
    for sample in range(2):
        count = keys_below(&orders[sample], rank)
        if count < orders[sample].n_keys:
            above = min(above, orders[sample].keys[count])
    return above


cdef inline bint _has_missing(const Order* orders, uint32_t missing_rank) noexcept nogil:
    cdef int sample
    for sample in range(2):
        if orders[sample].n_keys > 0:
            if rank_of(orders[sample].keys[orders[sample].n_keys - 1]) == missing_rank:
                return True
    return False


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


cdef Py_ssize_t _to_reach(
    const Key* keys, Py_ssize_t n, Py_ssize_t step, const double* weights, double wanted
) noexcept nogil:
    """How many keys it takes, going from `keys` by `step`, to reach a weight; at most n."""
    cdef Py_ssize_t count = 0
    cdef double total = 0
    while count < n and total < wanted:
        total += weight_of(weights, row_of(keys[count * step]))
        count += 1
    return count


cdef inline double _between(double low, double high, double share) noexcept nogil:
    """A threshold that low is at or under and high is above, even if they are adjacent or huge."""
    if isinf(high):
        return high  # only NaN is to the right
    cdef double threshold = low * (1 - share) + high * share
    return threshold if low <= threshold < high else low
