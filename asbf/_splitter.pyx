"""The search for a node's cut.

The estimation rows bound a window of cuts, and the splitting rows score them. The search never
reads y: it asks the criterion, once per feature.
"""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite, isinf, isnan
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from ._common.random cimport next_below, next_uniform, substream
from ._common.types cimport ESTIMATION, SPLITTING, Slice, rank_of
from ._cuts.directions cimport feature_at, offset_of
from ._cuts.order cimport (
    imbalance,
    key_at,
    keys_below,
    keys_below_both,
    keys_below_from,
    listed_key,
    most_balanced,
    rank_at,
    rows_in,
)
from ._cuts.thresholds cimport between, first_right, keys_up_to, last_left, value_at
from ._kernels.choice cimport LANES

# The ends at which NaN is tried. A feature without any has it last.
cdef enum:
    LAST = 1
    FIRST = 2
    BOTH = 3


@cython.final
cdef class Splitter:
    def __init__(
        self, Settings settings, Partitioner partitioner, Criterion criterion, Evidence evidence,
        n_labels, monotonic, watch,
    ):
        self.settings = settings
        self.partitioner, self.balance = partitioner, Balance(settings, partitioner)
        self.criterion, self.evidence, self.n_labels = criterion, evidence, n_labels
        self.label_order = None
        if settings.label_sets:
            self.label_order = LabelOrder(criterion, partitioner, n_labels.max())
        self.directions = Directions(
            partitioner.n_features, settings.max_features, settings.balanced
        )
        self.monotonic = monotonic
        self.has_own_rules = ((n_labels != 0) | (monotonic != 0)).view("uint8")
        self.watch = watch
        self.scratch = Scratch()
        self.gains = self.scratch.doubles(partitioner.n_rows + 1 + LANES)
        if partitioner.keeps_orders and settings.max_features > 2 and not settings.random_cuts:
            self.spans = <Span*> self.scratch.take(2 * settings.max_features, sizeof(Span))
            self.entries = <Entry*> self.scratch.take(2 * settings.max_features, sizeof(Entry))
            self.copies = <Key*> self.scratch.take(LANES * partitioner.n_rows, sizeof(Key))

    cdef void reset(self, const Node* root, const double* weights) noexcept nogil:
        self.unfinished = NULL
        self.balance.reset(root, weights)
        self.evidence.reset()
        if self.label_order is not None:
            self.label_order.n_stored = 0

    cdef bint may_split(self, const Node* node) noexcept nogil:
        """Whether the node is large and shallow enough."""
        return node.depth < self.settings.max_depth and node.rows[ESTIMATION].n >= max(
            2 * self.settings.min_samples_leaf, self.settings.min_samples_split
        )

    cdef int split(
        self, Node* node, Rotation* rotation, uint64_t seed, Node* children
    ) except -1 nogil:
        """Find the node's cut and divide its rows, or return False if it is a leaf.

        The tree's last threshold waits for `finish`.
        """
        cdef Py_ssize_t n = node.rows[ESTIMATION].n
        cdef Window window
        self.node = node
        self.seed = seed
        if not self.balance.enter(node):
            return False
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

    cdef void finish(self) noexcept nogil:
        """Write the threshold of the last cut. X is seldom in the cache, so it lags a node."""
        cdef Rule* rule = self.unfinished
        if rule != NULL:
            rule.threshold = between(
                value_at(self.partitioner, rule.feature, self.below),
                value_at(self.partitioner, rule.feature, self.above), 0.5,
            )
        self.unfinished = NULL

    cdef int _search(self, const Window* window) except -1 nogil:
        cdef Py_ssize_t i, offset, n = self.node.rows[ESTIMATION].n
        if self.partitioner.n_live < window.size:
            for i in range(self.partitioner.n_live):
                offset = offset_of(window, self.partitioner.live[i])
                if offset < window.size:
                    self._try_feature(self.partitioner.live[i], offset, BOTH)
            return self.watch.tick(16 * self.partitioner.n_live + n)
        if self.spans != NULL and not self.criterion.flat and self.criterion.scans_together():
            return self._search_together(window)
        for offset in range(window.size):
            self._try_feature(feature_at(window, offset), offset, BOTH)
            self.watch.tick(16 + self.criterion.cost * n)
        return 0

    cdef int _search_together(self, const Window* window) except -1 nogil:
        """Find the offers' best gains side by side, and search only those near the top."""
        cdef Py_ssize_t i, feature
        cdef double top = 0, margin = 1000 * self.criterion.tolerance
        cdef const Entry* entry
        cdef Cut bound
        self.n_spans = self.n_entries = 0
        for i in range(window.size):
            feature = feature_at(window, i)
            if self._is_plain(feature) and self.partitioner.span(
                self.node, feature, self.balance.child_size, self.spans + self.n_spans
            ):
                self._add_span(i, LAST)
            else:
                self._list_feature(feature, i)
        self._scan_spans(self.n_spans % LANES)
        for i in range(self.n_entries):
            entry = self.entries + i
            if entry.span != NULL:
                feature = feature_at(window, entry.offset)
                top = max(top, self.evidence.score(feature, entry.span.gain))
        bound.imbalance = self.node.rows[ESTIMATION].n % 2
        for i in range(self.n_entries):
            entry = self.entries + i
            feature = feature_at(window, entry.offset)
            if entry.span != NULL:
                bound.score = self.evidence.score(feature, entry.span.gain)
                bound.offset = entry.offset
                if bound.score < top - margin or not self._improves(&bound):
                    self.evidence.weigh(feature, entry.span.gain)
                    continue
            self._try_feature(feature, entry.offset, entry.ends)
            self.watch.tick(16 + 3 * self.node.rows[SPLITTING].n)
        return 0

    cdef inline bint _is_plain(self, Py_ssize_t feature) noexcept nogil:
        """Whether its window follows from counts of rows alone, and it needs no survey."""
        return not (
            self.has_own_rules[feature] or self.balance.min_weight > 0
            or self.evidence.awaits(feature)
        )

    cdef int _list_feature(self, Py_ssize_t feature, Py_ssize_t offset) except -1 nogil:
        """Give each of a feature's offers an entry, with a span unless it has rules of its own."""
        cdef Offer offers[2]
        cdef const Order* orders = offers[0].orders
        cdef int end
        if not self.partitioner.arrange(self.node, feature, offers[0].orders):
            return 0
        if self.has_own_rules[feature]:
            self.entries[self.n_entries] = Entry(offset, BOTH, NULL)
            self.n_entries += 1
            return 0
        self.evidence.survey(feature, orders, self.rows)
        cdef bint has_missing = self.partitioner.has_missing(feature, orders)
        for end in range(self.balance.list_offers(offers, has_missing)):
            self._list_span(offset, FIRST if offers[end].missing_first else LAST, &offers[end])
        return 0

    cdef inline int _list_span(
        self, Py_ssize_t offset, int ends, const Offer* offer
    ) except -1 nogil:
        cdef const Order* splitting = &offer.orders[SPLITTING]
        cdef Span* span = self.spans + self.n_spans
        span.keys, span.low, span.high = splitting.keys, _low(offer), _high(offer)
        if ends == FIRST:  # Those keys last only until the next feature's.
            span.keys = <Key*> memcpy(
                self.copies + self.n_spans % LANES * splitting.n_keys, splitting.keys,
                splitting.n_keys * sizeof(Key),
            )
        return self._add_span(offset, ends)

    cdef inline int _add_span(self, Py_ssize_t offset, int ends) except -1 nogil:
        self.entries[self.n_entries] = Entry(offset, ends, self.spans + self.n_spans)
        self.n_entries += 1
        self.n_spans += 1
        return self._scan_spans(LANES) if self.n_spans % LANES == 0 else 0

    cdef inline int _scan_spans(self, Py_ssize_t n_new) except -1 nogil:
        cdef Py_ssize_t n = self.node.rows[SPLITTING].n
        self.criterion.best_gains(self.spans + self.n_spans - n_new, n_new, n)
        return self.watch.tick(n_new * (16 + 3 * n))

    cdef bint _has_cut(self) noexcept nogil:
        cdef Offer offers[2]
        cdef const uint32_t* live = self.partitioner.live
        cdef Py_ssize_t i, feature
        for i in range(self.partitioner.n_live):
            feature = i if live == NULL else live[i]
            if self.partitioner.arrange(self.node, feature, offers[0].orders):
                if self.balance.list_offers(
                    offers, self.partitioner.has_missing(feature, offers[0].orders)
                ):
                    return True
        return False

    cdef int _try_feature(self, Py_ssize_t feature, Py_ssize_t offset, int ends) except -1 nogil:
        cdef Offer offers[2]
        cdef Order own[2]
        cdef Cut cut
        cut.rule, cut.offset = Rule(feature, NAN, False, Slice(0, 0)), offset
        cut.regrouped, cut.score, cut.imbalance = False, 0, self.node.rows[ESTIMATION].n % 2
        if self.criterion.flat and not self._improves(&cut):
            return 0
        if not self.partitioner.arrange(self.node, feature, offers[0].orders):
            return 0
        self.evidence.survey(feature, offers[0].orders, self.rows)
        if not self.settings.label_sets or self.n_labels[feature] < 2:
            self._try_offers(offers, &cut, ends)
            return 0
        # The labels' own order may mean something, as with grades, and it has no handicap.
        own = offers[0].orders
        self._try_offers(offers, &cut, ends)
        offers[0].orders = own
        cut.regrouped = self.label_order.regroup(offers[0].orders, self.rows)
        if cut.regrouped:
            self._try_offers(offers, &cut, ends)
        return 0

    cdef inline void _try_offers(self, Offer* offers, Cut* cut, int ends) noexcept nogil:
        cdef Py_ssize_t feature = cut.rule.feature
        cdef int end, n_offers = self.balance.list_offers(
            offers, self.partitioner.has_missing(feature, offers[0].orders)
        )
        cdef uint64_t random
        for end in range(n_offers):
            offers[end].orders[SPLITTING].is_scale = self.n_labels[feature] == 0
        if n_offers and self.settings.random_cuts:
            # A stream per feature, so that the order in which they are tried does not matter.
            random = substream(self.seed, feature)
            self._try_random(&offers[next_below(&random, n_offers)], cut[0], &random)
            return
        for end in range(n_offers):
            if ends & (FIRST if offers[end].missing_first else LAST):
                self._try_all(&offers[end], cut[0])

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
        cdef uint32_t low = _low(offer), high = _high(offer), start, stop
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
            cut.start = keys_below(estimation, start)
            cut.stop = keys_below_from(estimation, stop, cut.start)
            n_left = most_balanced(
                estimation, rows_in(estimation, cut.start), rows_in(estimation, cut.stop)
            )
            cut.n_left[ESTIMATION] = n_left - estimation.n_hidden * (n_left > estimation.lump)
            cut.n_left[SPLITTING] = count
            cut.imbalance = imbalance(n_left, self.node.rows[ESTIMATION].n)
            if self._improves(&cut):
                self.best = cut

    cdef void _try_random(self, const Offer* offer, Cut cut, uint64_t* random) noexcept nogil:
        """Score one cut, uniform over the values on offer; over the rows for NaN or labels."""
        cdef const Order* estimation = &offer.orders[ESTIMATION]
        cdef Py_ssize_t sample, count, feature = cut.rule.feature
        cdef double low = value_at(self.partitioner, feature, key_at(estimation, offer.fewest - 1))
        cdef double high = value_at(self.partitioner, feature, key_at(estimation, offer.most))
        cdef double share = next_uniform(random)
        cdef uint32_t rank
        if isinf(low) or isinf(high) or cut.regrouped:
            count = offer.fewest + <Py_ssize_t> (share * (offer.most - offer.fewest + 1))
            rank = min(rank_at(estimation, count - 1) + 1, _high(offer))
            for sample in range(2):
                cut.n_left[sample] = keys_below(&offer.orders[sample], rank)
        else:
            cut.rule.threshold = between(low, high, share)
            for sample in range(2):
                cut.n_left[sample] = keys_up_to(
                    self.partitioner, feature, &offer.orders[sample], cut.rule.threshold, 0,
                    offer.orders[sample].n_keys,
                )
        cut.start = cut.stop = cut.n_left[ESTIMATION]
        cut.rule.missing_left, count = offer.missing_first, cut.n_left[SPLITTING]
        cut.imbalance = imbalance(rows_in(estimation, cut.start), self.node.rows[ESTIMATION].n)
        if self._rate(&cut, self.criterion.scan(
            &offer.orders[SPLITTING], count, count, self.monotonic[feature], self.gains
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

    cdef int _apply(self, Node* node, Node* children) except -1 nogil:
        """Write the best cut into the node, and divide its rows."""
        cdef Offer offer
        cdef Rule* rule = &node.rule
        cdef Py_ssize_t feature = self.best.rule.feature
        rule[0] = self.best.rule
        self.partitioner.arrange(node, feature, offer.orders)
        cdef bint has_missing = self.partitioner.has_missing(feature, offer.orders)
        if self.best.regrouped:
            self.label_order.regroup(offer.orders, self.rows)
        elif rule.missing_left:
            self.balance.put_missing_first(&offer)
        if self.settings.adaptive and not self.best.regrouped:
            if self.best.start < self.best.stop and self.best.gain > self.criterion.tolerance:
                rule.threshold = self._centre(offer.orders)
        self.finish()
        self.below = last_left(offer.orders, self.best.n_left)
        self.above = first_right(offer.orders, self.best.n_left)
        if isnan(rule.threshold) and not self.best.regrouped:
            self.unfinished = rule
            self.partitioner.expect(feature, self.below)
            self.partitioner.expect(feature, self.above)
        self.partitioner.divide(node, offer.orders, self.best.n_left, children)
        children[0].depth = children[1].depth = node.depth + 1
        if self.may_split(&children[0]) or self.may_split(&children[1]):
            self.partitioner.descend(node, children)
        cdef bint left_is_larger = children[0].rows[ESTIMATION].n >= children[1].rows[ESTIMATION].n
        if self.best.regrouped:
            return self.label_order.record(rule, rank_of(self.above), left_is_larger)
        if not has_missing:
            rule.missing_left = left_is_larger
        return 0

    cdef double _centre(self, const Order* orders) noexcept nogil:
        """Move the best cut to the middle of its stretch, since a step is as likely anywhere in it.

        Return its threshold, or NaN if the stretch ends in missing values.
        """
        cdef Cut* cut = &self.best
        cdef Py_ssize_t i, feature = cut.rule.feature
        cdef Py_ssize_t n_left[2]
        for i in range(cut.start, min(cut.stop, cut.start + LANES)):
            self.partitioner.expect(feature, listed_key(&orders[ESTIMATION], i))
        n_left[ESTIMATION], n_left[SPLITTING] = cut.start, cut.n_left[SPLITTING]
        cdef double low = value_at(self.partitioner, feature, last_left(orders, n_left))
        n_left[ESTIMATION] = cut.stop
        cdef double high = value_at(self.partitioner, feature, first_right(orders, n_left))
        if not (isfinite(low) and isfinite(high)):
            return NAN
        # On an even grid the exact middle is a value, and rounding would pick its side.
        cdef double middle = between(low, high, 0.500001)
        cut.n_left[ESTIMATION] = keys_up_to(
            self.partitioner, feature, &orders[ESTIMATION], middle, cut.start, cut.stop
        )
        return middle


# An offer's first rank to go right lies within these two.
cdef inline uint32_t _low(const Offer* offer) noexcept nogil:
    return rank_at(&offer.orders[ESTIMATION], offer.fewest - 1) + 1


cdef inline uint32_t _high(const Offer* offer) noexcept nogil:
    return rank_at(&offer.orders[ESTIMATION], offer.most)
