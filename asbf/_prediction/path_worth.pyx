"""A tree's path-dependent output, as groups of columns become present one after another."""

import numpy as np

from libc.stdint cimport int32_t, uint64_t

from .._common.runtime cimport Scratch, Watch
from .paths cimport Path, clip, has_row

# A chance is divided by the groups' shares again, so their product must not underflow.
cdef double LEAST_SHARE = 1e-17


def follow_orders(
    game,
    const uint64_t[:, ::1] goes_left not None,
    const double[:, ::1] inputs not None,
    const int32_t[:, ::1] groups not None,
    const int32_t[:, ::1] orders not None,
    stop=None,
):
    """Return the output before and after each turn, in the game's units.

    That is (rows, orders, 1 + turns, outputs).
    `groups` gives each of the game's columns a group in each row. An order lists all the groups.
    """
    cdef Py_ssize_t n_groups = orders.shape[1], n_outputs = len(game.unit)
    worth = np.zeros((len(groups), len(orders), 1 + n_groups, n_outputs))
    cdef double[:, :, :, ::1] out = worth
    cdef const int32_t[::1] leaves = game.leaves, owners = game.owners
    cdef const double[:, :, ::1] coefficients = game.coefficients, bounds = game.bounds
    cdef const double[:, ::1] intercepts = game.intercepts, origins = game.origins
    cdef const double[:, ::1] means = np.asarray(game.means, np.float64) if len(owners) else None
    cdef Scratch scratch = Scratch()
    cdef Path path = Path(game)
    cdef Watch watch = Watch(stop)
    cdef Py_ssize_t leaf, row, order, turn, group, j, k, n_words = goes_left.shape[1]
    cdef uint64_t* passes = <uint64_t*> scratch.take(game.longest * n_words, sizeof(uint64_t))
    cdef double* factors = scratch.doubles(n_groups)  # on the chance, when the group joins
    cdef double* moves = scratch.doubles(n_groups * n_outputs)
    cdef double* starts = scratch.doubles(n_outputs)
    cdef double* values = scratch.doubles(n_outputs)
    cdef const double* limits
    cdef double* sums
    cdef double first_chance, chance, distance
    with nogil:
        for leaf in range(leaves.shape[0]):
            path.trace(leaves[leaf])
            path.admit(&goes_left[0, 0], n_words, passes)
            limits = &bounds[leaf, 0, 0]
            for k in range(n_outputs):
                starts[k] = intercepts[leaf, k]
                for j in range(owners.shape[0]):
                    starts[k] += coefficients[leaf, k, 1 + j] * means[leaf, j]
            for row in range(groups.shape[0]):
                first_chance = _weigh(path, passes, n_words, row, groups, n_groups, factors)
                for j in range(n_groups * n_outputs):
                    moves[j] = 0
                for j in range(owners.shape[0]):
                    group, distance = groups[row, owners[j]], inputs[row, j] - means[leaf, j]
                    distance -= 0 if origins is None else origins[leaf, j]
                    for k in range(n_outputs):
                        moves[group * n_outputs + k] += coefficients[leaf, k, 1 + j] * distance
                for order in range(orders.shape[0]):
                    chance, sums = first_chance, &out[row, order, 0, 0]
                    for k in range(n_outputs):
                        values[k] = starts[k]
                        sums[k] += chance * clip(values[k], limits[2 * k], limits[2 * k + 1])
                    for turn in range(n_groups):
                        group = orders[order, turn]
                        if factors[group] == 0:
                            break
                        chance *= factors[group]
                        sums += n_outputs
                        for k in range(n_outputs):
                            values[k] += moves[group * n_outputs + k]
                            sums[k] += chance * clip(values[k], limits[2 * k], limits[2 * k + 1])
                watch.tick(orders.shape[0] * n_groups * n_outputs)
    return worth


cdef inline double _weigh(
    Path path, const uint64_t* passes, Py_ssize_t n_words, Py_ssize_t row,
    const int32_t[:, ::1] groups, Py_ssize_t n_groups, double* factors,
) noexcept nogil:
    """Return the leaf's chance with no group present, and write each group's factor on it."""
    cdef Py_ssize_t j
    cdef double chance = 1
    for j in range(n_groups):
        factors[j] = 1
    for j in range(path.n):
        factors[groups[row, path.columns[j]]] *= path.chances[j]
    for j in range(n_groups):
        factors[j] = max(factors[j], LEAST_SHARE)
        chance *= factors[j]
        factors[j] = 1 / factors[j]
    for j in range(path.n):
        factors[groups[row, path.columns[j]]] *= has_row(passes + j * n_words, row)
    return chance
