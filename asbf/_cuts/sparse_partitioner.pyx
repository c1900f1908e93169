"""Row order for sparse X. A node costs time in proportion to its stored entries."""

from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from .order cimport Order, keys_below, varies, whole_order
from .partitioner cimport Partitioner
from .._common.types cimport ESTIMATION, SPLITTING, Key, Node, Row, Slice, make_key, rank_of, row_of


cdef class SparsePartitioner(Partitioner):
    """Keeps each sample's stored entries in one list, sorted by feature and then by value.

    A feature's zeros appear as a single key, with the spare row number n_rows. If `spell_zeros`,
    for a search that must see each row, they are listed one by one.
    """

    cdef const Key[::1] all_keys
    cdef const uint32_t[::1] all_features
    cdef const uint32_t[::1] zero_ranks
    cdef const int64_t[::1] level_starts
    cdef const double[::1] levels
    cdef bint spell_zeros
    cdef Key* keys[2]
    cdef uint32_t* features[2]
    cdef Key* spare_keys
    cdef uint32_t* spare_features
    cdef Slice* runs[2]  # by feature: its entries in the entered node
    cdef uint32_t* present[2]  # the features whose run is not empty
    cdef Py_ssize_t n_present[2]
    cdef Key* arranged[2]
    cdef uint8_t* stored  # by row; all zero between calls

    def __init__(self, table, bint honest, bint spell_zeros):
        Partitioner.__init__(self, table, honest)
        self.all_keys, self.all_features = table.keys, table.features
        self.zero_ranks, self.level_starts = table.zero_ranks, table.level_starts
        self.levels = table.levels
        self.spell_zeros = spell_zeros
        cdef Py_ssize_t n_entries = self.all_keys.shape[0]
        for sample in range(self.n_samples):
            self.keys[sample] = <Key*> self.scratch.take(n_entries, sizeof(Key))
            self.features[sample] = <uint32_t*> self.scratch.take(n_entries, sizeof(uint32_t))
            self.runs[sample] = <Slice*> self.scratch.take(self.n_features, sizeof(Slice))
            self.present[sample] = <uint32_t*> self.scratch.take(self.n_features, sizeof(uint32_t))
            self.arranged[sample] = <Key*> self.scratch.take(self.n_rows, sizeof(Key))
        self.spare_keys = <Key*> self.scratch.take(n_entries + 1, sizeof(Key))
        self.spare_features = <uint32_t*> self.scratch.take(n_entries, sizeof(uint32_t))
        self.stored = <uint8_t*> self.scratch.take(self.n_rows, 1)
        self.live = self.present[ESTIMATION]

    cdef void reset(self, const uint8_t* roles, Node* root) noexcept nogil:
        cdef int sample
        cdef Py_ssize_t i, n
        Partitioner.reset(self, roles, root)
        for sample in range(self.n_samples):
            n = 0
            for i in range(self.all_keys.shape[0]):
                self.keys[sample][n] = self.all_keys[i]
                self.features[sample][n] = self.all_features[i]
                n += roles[row_of(self.all_keys[i])] == sample
            root.entries[sample] = Slice(0, n)

    cdef void enter(self, const Node* node) noexcept nogil:
        cdef int sample
        for sample in range(self.n_samples):
            self._find_runs(sample, node.entries[sample])
        self.n_live = self.n_present[ESTIMATION]

    cdef void _find_runs(self, int sample, Slice entries) noexcept nogil:
        cdef Slice* runs = self.runs[sample]
        cdef uint32_t* present = self.present[sample]
        cdef const uint32_t* features = self.features[sample]
        cdef Py_ssize_t i, n_present = 0
        for i in range(self.n_present[sample]):
            runs[present[i]].n = 0
        # Runs are short and uneven, so their starts are listed without a branch.
        cdef Key* starts = self.spare_keys
        cdef uint32_t last = <uint32_t> -1
        for i in range(entries.start, entries.start + entries.n):
            starts[n_present] = i
            n_present += features[i] != last
            last = features[i]
        starts[n_present] = entries.start + entries.n
        for i in range(n_present):
            present[i] = features[starts[i]]
            runs[present[i]] = Slice(starts[i], starts[i + 1] - starts[i])
        self.n_present[sample] = n_present

    cdef bint arrange(self, const Node* node, Py_ssize_t feature, Order* orders) noexcept nogil:
        cdef int sample
        if self.runs[ESTIMATION][feature].n == 0:
            return False
        for sample in range(self.n_samples):
            orders[sample] = self._with_zeros(node, feature, sample)
        orders[SPLITTING] = orders[self.n_samples - 1]
        return varies(&orders[ESTIMATION])

    cdef Order _with_zeros(self, const Node* node, Py_ssize_t feature, int sample) noexcept nogil:
        """A feature's run, with the node's zeros between the negative and positive values."""
        cdef Slice run = self.runs[sample][feature], rows = node.rows[sample]
        cdef Order stored = whole_order(self.keys[sample] + run.start, run.n)
        if run.n == rows.n:
            return stored
        cdef uint32_t zero = self.zero_ranks[feature]
        cdef Py_ssize_t i, n_negative = keys_below(&stored, zero)
        cdef Py_ssize_t n_keys = rows.n if self.spell_zeros else run.n + 1
        cdef Key* out = self.arranged[sample]
        for i in range(run.n):
            out[i if i < n_negative else i + n_keys - run.n] = stored.keys[i]
        if self.spell_zeros:
            self._list_zeros(
                &stored, self.rows[sample] + rows.start, rows.n, zero, out + n_negative
            )
            return whole_order(out, n_keys)
        out[n_negative] = make_key(zero, <Row> self.n_rows)
        stored = whole_order(out, n_keys)
        stored.lump, stored.n_hidden = n_negative, rows.n - n_keys
        return stored

    cdef void _list_zeros(
        self, const Order* stored, const Row* rows, Py_ssize_t n, uint32_t zero, Key* out
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(stored.n_keys):
            self.stored[row_of(stored.keys[i])] = 1
        for i in range(n):
            if not self.stored[rows[i]]:
                out[0] = make_key(zero, rows[i])
                out += 1
            self.stored[rows[i]] = 0

    cdef double value(self, Py_ssize_t feature, Key key) noexcept nogil:
        return self.levels[self.level_starts[feature] + rank_of(key) - 1]

    cdef void descend(self, const Node* node, Node* children) noexcept nogil:
        cdef int sample
        cdef Py_ssize_t i, n_left
        cdef Slice whole
        cdef Key* keys
        cdef uint32_t* features
        cdef Key key
        for sample in range(self.n_samples):
            whole = node.entries[sample]
            keys = self.keys[sample] + whole.start
            features = self.features[sample] + whole.start
            n_left = 0
            for i in range(whole.n):
                key = keys[i]
                keys[n_left] = self.spare_keys[i - n_left] = key
                features[n_left] = self.spare_features[i - n_left] = features[i]
                n_left += self.goes_left[row_of(key)]
            memcpy(keys + n_left, self.spare_keys, (whole.n - n_left) * sizeof(Key))
            memcpy(features + n_left, self.spare_features, (whole.n - n_left) * sizeof(uint32_t))
            children[0].entries[sample] = Slice(whole.start, n_left)
            children[1].entries[sample] = Slice(whole.start + n_left, whole.n - n_left)
