"""Path-dependent Shapley values of one tree with constant or linear leaves.

An absent column follows both children of a cut by their shares of weight, and its inputs stand at
their means in the leaf. Let each column be present with probability t. A leaf's mean is then P G:

    P = product over the path's columns of p,   p = t a + (1 - t) z
    G = the leaf's value at its means + sum over all columns of a d t / p

Here a is whether the row meets the column's tests, z is the product of their shares, and d is how
far the row's value of that column moves the leaf. Off the path, a = z = p = 1. A Shapley value is
the integral over t of the derivative by that column's own t (Owen's formula), which is

    P (G (1 - z) / p + d z / p^2)   if a = 1,       -P G / (1 - t)   if a = 0.

These are polynomials, so Gauss-Legendre points integrate them exactly. A path of over 126 columns
gets no more points than that takes: P changes by at most the tree's rows over the leaf's, so it is
smooth, and they stay exact to rounding unless a row fails the tests of over 500 columns.

A leaf's clip is split in two. Its chord, from no column present to all that can be, scales every d
alike and so keeps that form. What is left is 0 at both ends, and is credited along one random order
of the columns and its reverse. That has no bias, and each leaf draws its own order.
"""

from functools import cache

import numpy as np
from scipy.special import roots_legendre

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memset

from .._common.runtime cimport Scratch, Watch
from .paths cimport Path, chord, clip, has_row, is_zero, off_chord

cdef Py_ssize_t MOST_POINTS = 64


@cache
def _rule(n_points):
    """Gauss and Legendre's rule on [0, 1]. SciPy's last bits depend on the processor, so its
    points are rounded, and then refined by Newton's method."""
    x = roots_legendre(n_points)[0].round(6)
    for _ in range(5):
        before, value = np.ones(n_points), x
        for order in range(2, n_points + 1):
            before, value = value, ((2 * order - 1) * x * value - (order - 1) * before) / order
        slope = n_points * (before - x * value) / (1 - x * x)
        x = x - value / slope
    return np.column_stack([(x + 1) / 2, 1 / ((1 - x * x) * slope * slope)])


@cache
def _rules(most):
    """Return the points and weights on [0, 1] of the rules of 1 to `most` points, end to end."""
    return np.concatenate([_rule(n_points) for n_points in range(1, most + 1)])


def expect_by_paths(game):
    """Return the tree's output when every column is absent, in the game's units."""
    cdef const int32_t[::1] parents = game.parents
    shares = game.shares.copy()
    cdef double[::1] reach = shares
    cdef Py_ssize_t node
    for node in range(1, len(parents)):
        reach[node] *= reach[parents[node]]
    values = game.intercepts
    if len(game.owners):
        values = values + (game.slopes * game.means[:, None, :]).sum(axis=2)
    values = values.clip(game.bounds[:, :, 0], game.bounds[:, :, 1])
    return (shares[game.leaves, None] * values).sum(axis=0)


def explain_by_paths(game, goes_left, inputs, uint64_t seed, stop=None):
    """Return the values for some rows, as (outputs, columns, rows). `inputs` is (rows, inputs)."""
    values = np.zeros((len(game.unit), len(game.columns), len(inputs)))
    cdef Sweep sweep = Sweep(game, goes_left, inputs, values)
    cdef const int32_t[::1] leaves = game.leaves
    cdef Watch watch = Watch(stop)
    cdef Py_ssize_t leaf, output, n_outputs = len(game.unit)
    with nogil:
        for leaf in range(leaves.shape[0]):
            sweep.enter(leaves[leaf], seed)
            for output in range(n_outputs):
                if is_zero(&sweep.bounds[leaf, output, 0]):
                    continue
                sweep.measure(leaf, output)
                sweep.integrate()
                if sweep.low < sweep.high and (sweep.low > -INFINITY or sweep.high < INFINITY):
                    sweep.walk(sweep.orders)
                    sweep.walk(sweep.orders + sweep.path.n_players)
                sweep.credit(output)
                watch.tick(sweep.n * (64.0 * sweep.path.n + 4 * sweep.n_inputs))
    return values


@cython.final
cdef class Sweep:
    """Takes a block of rows from leaf to leaf. The inner loops run along the rows."""

    cdef Scratch scratch
    cdef Path path
    cdef Py_ssize_t n, n_inputs
    cdef const uint64_t[:, ::1] goes_left
    cdef const double[:, ::1] inputs, means, origins, intercepts, rules
    cdef const double[:, :, :] slopes
    cdef const double[:, :, ::1] bounds
    cdef double[:, :, ::1] values
    cdef uint64_t* passes
    cdef int32_t* orders
    cdef double* later  # by turn in an order: the product of z over the players still absent
    cdef double start, low, high  # the leaf's value at its means before the clip, and its bounds
    # By player, and then by row.
    cdef double* meets  # a, on the path only
    cdef double* moves  # a d
    cdef double* gains
    # By row.
    cdef double* side_total  # the sum of d off the path
    cdef double* kept  # the chord's factor on d
    cdef double* probability  # P, times a weight
    cdef double* worth
    cdef double* rise
    cdef double* reach  # the integral of P
    cdef double* loss  # the value of a column with a = 0

    def __init__(self, game, goes_left, inputs, values):
        self.scratch, self.path = Scratch(), Path(game)
        self.n, self.n_inputs = inputs.shape
        self.goes_left, self.inputs, self.values = goes_left, inputs.T.copy(), values
        self.origins, self.bounds = game.origins, game.bounds
        self.slopes, self.intercepts = game.slopes, game.intercepts
        self.means = np.asarray(game.means, np.float64) if self.n_inputs else None
        self.rules = _rules(min(game.longest // 2 + 1, MOST_POINTS))
        self.passes = <uint64_t*> self.scratch.take(
            game.longest * goes_left.shape[1], sizeof(uint64_t)
        )
        cdef Py_ssize_t most = self.path.most_players
        self.orders = <int32_t*> self.scratch.take(2 * most, sizeof(int32_t))
        self.later = self.scratch.doubles(most)
        self.meets = self._rows(game.longest)
        self.moves, self.gains = self._rows(most), self._rows(most)
        self.side_total, self.kept = self._rows(1), self._rows(1)
        self.probability, self.worth, self.rise = self._rows(1), self._rows(1), self._rows(1)
        self.reach, self.loss = self._rows(1), self._rows(1)

    cdef double* _rows(self, Py_ssize_t count) except NULL:
        return self.scratch.doubles(count * self.n)

    cdef void enter(self, int32_t node, uint64_t seed) noexcept nogil:
        cdef Py_ssize_t player, i, n = self.n, n_words = self.goes_left.shape[1]
        self.path.trace(node)
        self.path.shuffle(seed, self.orders, 2)
        self.path.admit(&self.goes_left[0, 0], n_words, self.passes)
        for player in range(self.path.n):
            for i in range(n):
                self.meets[player * n + i] = has_row(self.passes + player * n_words, i)

    cdef void measure(self, Py_ssize_t leaf, Py_ssize_t output) noexcept nogil:
        """Find how far each column moves the leaf from its value at the means."""
        cdef Py_ssize_t j, i, player, n = self.n
        cdef double slope, mean, start = self.intercepts[leaf, output]
        cdef double low = self.bounds[leaf, output, 0], high = self.bounds[leaf, output, 1]
        cdef const double* z
        cdef double* moves
        memset(self.moves, 0, self.path.n_players * n * sizeof(double))
        for j in range(self.n_inputs):
            slope, mean = self.slopes[leaf, output, j], self.means[leaf, j]
            start += slope * mean
            if self.origins is not None:
                mean += self.origins[leaf, j]
            z, moves = &self.inputs[j, 0], self.moves + self.path.player_of[j] * n
            for i in range(n):
                moves[i] += slope * (z[i] - mean)
        self.start, self.low, self.high = start, low, high
        memset(self.rise, 0, n * sizeof(double))
        memset(self.side_total, 0, n * sizeof(double))
        for player in range(self.path.n):
            moves = self.moves + player * n
            for i in range(n):
                moves[i] *= self.meets[player * n + i]
                self.rise[i] += moves[i]
        for player in range(self.path.n, self.path.n_players):
            for i in range(n):
                self.side_total[i] += self.moves[player * n + i]
        for i in range(n):
            self.kept[i] = chord(start, self.rise[i] + self.side_total[i], low, high)

    cdef void integrate(self) noexcept nogil:
        """Write the gains of the leaf whose clip is replaced by its chord."""
        cdef Py_ssize_t point, player, i, n = self.n
        cdef Py_ssize_t n_points = min(self.path.n // 2 + 1, MOST_POINTS)
        cdef Py_ssize_t first = n_points * (n_points - 1) // 2
        cdef double t, weight, z, a, absent, p, by_worth, by_move
        cdef double start = clip(self.start, self.low, self.high)
        cdef double* probability = self.probability
        cdef double* worth = self.worth
        cdef double* gains
        cdef const double* meets
        cdef const double* moves
        memset(self.gains, 0, self.path.n * n * sizeof(double))
        memset(self.reach, 0, n * sizeof(double))
        memset(self.loss, 0, n * sizeof(double))
        for point in range(first, first + n_points):
            t, weight = self.rules[point, 0], self.rules[point, 1]
            for i in range(n):
                probability[i], worth[i] = weight, t * self.side_total[i]
            for player in range(self.path.n):
                absent = (1 - t) * self.path.covers[player]
                by_move = t / (t + absent)
                meets, moves = self.meets + player * n, self.moves + player * n
                for i in range(n):
                    probability[i] *= absent + t * meets[i]
                    worth[i] += by_move * moves[i]
            by_worth = 1 / (1 - t)
            for i in range(n):
                worth[i] = probability[i] * (start + self.kept[i] * worth[i])
                probability[i] *= self.kept[i]
            for i in range(n):
                self.reach[i] += probability[i]
                self.loss[i] -= by_worth * worth[i]
            for player in range(self.path.n):
                z = self.path.covers[player]
                p = t + (1 - t) * z
                by_worth, by_move = (1 - z) / p, z / (p * p)
                gains, moves = self.gains + player * n, self.moves + player * n
                for i in range(n):
                    gains[i] += by_worth * worth[i] + by_move * moves[i] * probability[i]
        for player in range(self.path.n):
            for i in range(n):
                a = self.meets[player * n + i]
                self.gains[player * n + i] = a * self.gains[player * n + i] + (1 - a) * self.loss[i]
        for player in range(self.path.n, self.path.n_players):
            for i in range(n):
                self.gains[player * n + i] = self.moves[player * n + i] * self.reach[i]

    cdef void walk(self, const int32_t* order) noexcept nogil:
        """Let the players join in this order, and credit half of what the chord leaves out."""
        cdef Py_ssize_t turn, player, i, n = self.n
        cdef double now, later = 0.5, start = self.start, low = self.low, high = self.high
        cdef double* probability = self.probability
        cdef double* worth = self.worth
        cdef double* rise = self.rise
        cdef double* gains
        for turn in reversed(range(self.path.n_players)):
            self.later[turn] = later
            later *= self.path.covers[order[turn]]
        for i in range(n):
            probability[i], worth[i], rise[i] = 1, 0, 0
        for turn in range(self.path.n_players):
            player, later = order[turn], self.later[turn]
            gains = self.gains + player * n
            if player < self.path.n:
                for i in range(n):
                    probability[i] *= self.meets[player * n + i]
            for i in range(n):
                rise[i] += self.moves[player * n + i]
            for i in range(n):
                now = later * probability[i] * off_chord(start, rise[i], self.kept[i], low, high)
                gains[i] += now - worth[i]
                worth[i] = now

    cdef void credit(self, Py_ssize_t output) noexcept nogil:
        cdef Py_ssize_t player, i, n = self.n
        cdef double* values
        for player in range(self.path.n_players):
            values = &self.values[output, self.path.columns[player], 0]
            for i in range(n):
                values[i] += self.gains[player * n + i]
