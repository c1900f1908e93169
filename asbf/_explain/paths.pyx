"""Which rows meet the tests on the way to each leaf, column by column."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t, uint8_t

from .._common.random cimport next_below, substream
from .._common.types cimport LEAF


def route(game, const double[:, ::1] columns not None):
    """Return the set of rows that each node's cut sends left. X comes as (columns, rows)."""
    cdef const int32_t[::1] left = game.nodes.left, feature = game.feature
    cdef const int32_t[::1] labels = game.nodes.labels
    cdef const int64_t[::1] label_ends = game.nodes.label_ends
    cdef const double[::1] threshold = game.nodes.threshold
    cdef const uint8_t[::1] missing_left = game.nodes.missing_left
    cdef Py_ssize_t node, i, first = 0, end = 0, n_sets = 0, n = columns.shape[1]
    sets = np.zeros((len(left), (n + 63) // 64), np.uint64)
    cdef uint64_t[:, ::1] out = sets
    cdef const double* x
    cdef bint goes_left, default
    cdef double cut
    with nogil:
        for node in range(left.shape[0]):
            if left[node] == LEAF:
                continue
            x, cut, default = &columns[feature[node], 0], threshold[node], missing_left[node]
            if cut != cut:
                first, end = end, label_ends[n_sets]
                n_sets += 1
            for i in range(n):
                if cut != cut:
                    goes_left = _holds(&labels[first], end - first, x[i]) != default
                else:
                    goes_left = (x[i] <= cut) | ((x[i] != x[i]) & default)
                out[node, i >> 6] |= <uint64_t> goes_left << (i & 63)
    return sets


cdef inline bint _holds(const int32_t* ascending, Py_ssize_t n, double x) noexcept nogil:
    cdef Py_ssize_t half
    while n > 1:
        half = n >> 1
        ascending += half * (ascending[half] <= x)
        n -= half
    return ascending[0] == x


@cython.final
cdef class Path:
    def __init__(self, game):
        cdef Py_ssize_t column, n_columns = len(game.columns)
        self.left, self.feature = game.nodes.left, game.feature
        self.parents, self.shares, self.owners = game.parents, game.shares, game.owners
        self.most_players = min(game.longest + len(game.owners), n_columns)
        self.scratch = Scratch()
        self.columns = <int32_t*> self.scratch.take(self.most_players, sizeof(int32_t))
        self.covers = self.scratch.doubles(self.most_players)
        self.players = <int32_t*> self.scratch.take(n_columns, sizeof(int32_t))
        self.player_of = <int32_t*> self.scratch.take(len(game.owners), sizeof(int32_t))
        for column in range(n_columns):
            self.players[column] = -1

    cdef void trace(self, int32_t leaf) noexcept nogil:
        """Become the path to this node."""
        cdef int32_t player, node = leaf
        cdef Py_ssize_t j
        for j in range(self.n_players):
            self.players[self.columns[j]] = -1
        self.leaf, self.n_players = leaf, 0
        while node:
            player = self._seat(self.feature[self.parents[node]])
            self.covers[player] *= self.shares[node]
            node = self.parents[node]
        self.n = self.n_players
        for j in range(self.owners.shape[0]):
            self.player_of[j] = self._seat(self.owners[j])

    cdef inline int32_t _seat(self, int32_t column) noexcept nogil:
        """Return a column's player, making it one if it is not yet."""
        if self.players[column] < 0:
            self.players[column] = self.n_players
            self.columns[self.n_players], self.covers[self.n_players] = column, 1
            self.n_players += 1
        return self.players[column]

    cdef void shuffle(self, uint64_t seed, int32_t* orders, Py_ssize_t n_orders) noexcept nogil:
        """Write orders of the players, end to end: a random one, its reverse, and so on."""
        cdef uint64_t state = substream(seed, self.leaf)
        cdef Py_ssize_t j, k, n = self.n_players
        for _ in range(n_orders // 2):
            for j in range(n):
                k = next_below(&state, j + 1)
                orders[j] = orders[k]
                orders[k] = j
            for j in range(n):
                orders[n + j] = orders[n - 1 - j]
            orders += 2 * n

    cdef void admit(
        self, const uint64_t* goes_left, Py_ssize_t n_words, uint64_t* passes
    ) noexcept nogil:
        """Write, for each of the path's columns, the rows that meet all of its tests there."""
        cdef int32_t parent, node = self.leaf
        cdef Py_ssize_t word
        cdef uint64_t flip
        cdef uint64_t* rows
        for word in range(self.n * n_words):
            passes[word] = ~<uint64_t> 0
        while node:
            parent = self.parents[node]
            rows = passes + self.players[self.feature[parent]] * n_words
            flip = -<uint64_t> (node != self.left[parent])
            for word in range(n_words):
                rows[word] &= goes_left[parent * n_words + word] ^ flip
            node = parent
