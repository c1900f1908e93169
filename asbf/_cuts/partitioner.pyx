"""Row order: which rows a node holds, and how a feature sorts them. This file covers dense X."""

from libc.string cimport memcpy

from .._kernels.choice cimport LANES, active_kernels
from .order cimport keys_below, whole_order
from .._sampling.draw cimport UNSAMPLED, list_rows
from .._common.types cimport ESTIMATION, SPLITTING, Slice, rank_of, row_of

cdef enum:
    SMALL_NODE = 2048  # estimation rows, whose grouped ranks stay in the cache


cdef class Partitioner:
    """Keeps each node's rows together. Subclasses supply their order by a feature."""

    def __init__(self, table, bint honest):
        self.scratch = Scratch()
        self.kernels = active_kernels()
        self.n_rows, self.n_features = table.shape
        self.missing_rank = table.missing_rank
        self.n_samples = 2 if honest else 1
        self.n_live = self.n_features
        self.rows[ESTIMATION] = self.rows[SPLITTING] = <Row*> self.scratch.take(
            self.n_rows, sizeof(Row)
        )
        if honest:
            self.rows[SPLITTING] = <Row*> self.scratch.take(self.n_rows, sizeof(Row))
        self.goes_left = <uint8_t*> self.scratch.take(self.n_rows + 1, 1)
        self.spare = <Key*> self.scratch.take(self.n_rows + 2 * LANES, sizeof(Key))

    cdef void reset(self, const uint8_t* roles, Node* root) noexcept nogil:
        """Start a tree on the rows with these roles."""
        cdef int sample
        for sample in range(self.n_samples):
            root.rows[sample] = Slice(0, list_rows(roles, self.n_rows, sample, self.rows[sample]))
        root.rows[SPLITTING] = root.rows[self.n_samples - 1]

    cdef void enter(self, const Node* node) noexcept nogil:
        """Make ready for calls of `arrange` on this node."""

    cdef bint arrange(self, const Node* node, Py_ssize_t feature, Order* orders) noexcept nogil:
        """Sort both samples by a feature, or return False if it is constant on estimation rows.

        The orders are valid until the next call.
        """
        return False

    cdef double value(self, Py_ssize_t feature, Key key) noexcept nogil:
        """The feature's value at a key that is not missing."""
        return 0

    cdef void divide(
        self, const Node* node, const Order* orders, uint32_t first_right, Node* children
    ) noexcept nogil:
        """Give the right child the rows that rank first_right or above, and the left the rest."""
        cdef int sample
        cdef Py_ssize_t i, n_left
        cdef Slice whole
        for sample in range(self.n_samples):
            whole = node.rows[sample]
            n_left = self.divide_rows(
                self.rows[sample] + whole.start, whole.n, &orders[sample],
                keys_below(&orders[sample], first_right),
            )
            children[0].rows[sample] = Slice(whole.start, n_left)
            children[1].rows[sample] = Slice(whole.start + n_left, whole.n - n_left)
        for i in range(2):
            children[i].rows[SPLITTING] = children[i].rows[self.n_samples - 1]

    cdef Py_ssize_t divide_rows(
        self, Row* rows, Py_ssize_t n, const Order* order, Py_ssize_t n_left
    ) noexcept nogil:
        """Put the rows of the first n_left keys first, mark their side, and return their count."""
        cdef Py_ssize_t i
        if order.lump < order.n_keys:
            for i in range(n):
                self.goes_left[rows[i]] = order.lump < n_left
        _mark(order.keys, n_left, self.goes_left, 1)
        _mark(order.keys + n_left, order.n_keys - n_left, self.goes_left, 0)
        return _partition_rows(rows, n, self.goes_left, <Row*> self.spare)

    cdef void descend(self, const Node* node, Node* children) noexcept nogil:
        """After `divide`, make the children fit to enter. Two leaves can do without it."""


cdef inline void _mark(
    const Key* keys, Py_ssize_t n, uint8_t* flags, uint8_t flag
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        flags[row_of(keys[i])] = flag


cdef inline Py_ssize_t _partition_rows(
    Row* rows, Py_ssize_t n, const uint8_t* goes_left, Row* spare
) noexcept nogil:
    cdef Py_ssize_t i, side, n_left = 0
    cdef Row row
    for i in range(n):
        row = rows[i]
        side = goes_left[row]
        rows[n_left] = spare[i - n_left] = row
        n_left += side
    memcpy(rows + n_left, spare, (n - n_left) * sizeof(Row))
    return n_left


cdef inline bint _varies(const Key* keys, Py_ssize_t n) noexcept nogil:
    return rank_of(keys[0]) != rank_of(keys[n - 1])


cdef class DensePartitioner(Partitioner):
    def __init__(self, table, bint honest):
        Partitioner.__init__(self, table, honest)
        self.X = table.X

    cdef double value(self, Py_ssize_t feature, Key key) noexcept nogil:
        return self.X[row_of(key), feature]


cdef class PresortedPartitioner(DensePartitioner):
    """One sorted list per feature, all partitioned at each split. Best with many candidates."""

    def __init__(self, table, bint honest):
        DensePartitioner.__init__(self, table, honest)
        self.presorted, self.keeps_orders = table.keys, True
        self.stride = self.n_rows
        self.lists = <Key*> self.scratch.take(self.n_features * self.stride + LANES, sizeof(Key))
        self.wanted = <uint8_t*> self.scratch.take(self.n_rows + 1, 1)

    cdef void reset(self, const uint8_t* roles, Node* root) noexcept nogil:
        cdef Py_ssize_t row, feature, n_sampled = 0
        cdef const Key* source
        cdef Key* keys
        DensePartitioner.reset(self, roles, root)
        self.offsets[SPLITTING] = root.rows[ESTIMATION].n * (self.n_samples - 1)
        for row in range(self.n_rows):
            self.wanted[row] = roles[row] != UNSAMPLED
            self.goes_left[row] = roles[row] == ESTIMATION
            n_sampled += self.wanted[row]
        for feature in range(self.n_features):
            keys = self.keys_of(root, feature, ESTIMATION)
            source = &self.presorted[feature, 0]
            if n_sampled < self.n_rows:
                self.kernels.partition(source, self.n_rows, self.wanted, keys, self.spare)
                source = keys
            self.kernels.partition(source, n_sampled, self.goes_left, keys, self.spare)

    cdef bint arrange(self, const Node* node, Py_ssize_t feature, Order* orders) noexcept nogil:
        cdef int sample
        for sample in range(2):
            orders[sample] = whole_order(self.keys_of(node, feature, sample), node.rows[sample].n)
        return _varies(orders[ESTIMATION].keys, orders[ESTIMATION].n_keys)

    cdef void descend(self, const Node* node, Node* children) noexcept nogil:
        cdef Py_ssize_t feature
        cdef int sample
        cdef Key* keys
        for feature in range(self.n_features):
            # A constant feature's list may go stale: any slice of it still reads as constant.
            if not _varies(self.keys_of(node, feature, ESTIMATION), node.rows[ESTIMATION].n):
                continue
            for sample in range(self.n_samples):
                keys = self.keys_of(node, feature, sample)
                self.kernels.partition(keys, node.rows[sample].n, self.goes_left, keys, self.spare)


cdef class SortingPartitioner(DensePartitioner):
    """Sorts a node's ranks on demand, without comparisons. Best with few candidates."""

    def __init__(self, table, bint honest):
        DensePartitioner.__init__(self, table, honest)
        self.ranks, self.grouped_ranks = table.ranks, table.grouped_ranks
        for sample in range(self.n_samples):
            self.sorted[sample] = <Key*> self.scratch.take(self.n_rows, sizeof(Key))
        self.sorted[SPLITTING] = self.sorted[self.n_samples - 1]

    cdef void enter(self, const Node* node) noexcept nogil:
        self.sorted_feature = -1

    cdef bint arrange(self, const Node* node, Py_ssize_t feature, Order* orders) noexcept nogil:
        cdef int sample
        cdef Py_ssize_t step = 1
        cdef const uint32_t* ranks = &self.ranks[feature, 0]
        if node.rows[ESTIMATION].n < SMALL_NODE:
            step = self.grouped_ranks.shape[2]
            ranks = &self.grouped_ranks[feature // step, 0, feature % step]
        for sample in range(self.n_samples if feature != self.sorted_feature else 0):
            self.kernels.sort(
                self.rows[sample] + node.rows[sample].start, node.rows[sample].n, ranks, step,
                self.sorted[sample], self.spare,
            )
        self.sorted_feature = feature
        for sample in range(2):
            orders[sample] = whole_order(self.sorted[sample], node.rows[sample].n)
        return _varies(orders[ESTIMATION].keys, orders[ESTIMATION].n_keys)

    cdef Py_ssize_t divide_rows(
        self, Row* rows, Py_ssize_t n, const Order* order, Py_ssize_t n_left
    ) noexcept nogil:
        """No sorted list has to follow the cut, so the rows can simply take the keys' order."""
        cdef Py_ssize_t i
        cdef const Key* keys = order.keys
        for i in range(n):
            rows[i] = row_of(keys[i])
        return n_left
