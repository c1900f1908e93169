"""A tree's path-dependent output, as groups of columns become present one after another."""

import numpy as np

from libc.stdint cimport int32_t, uint64_t

from .._common.runtime cimport Scratch, Watch
from .paths cimport Path, clip, has_row, is_zero

# A probability is divided by its shares again, so none may be zero.
cdef double LEAST_SHARE = 1e-150


def follow_orders(
    game,
    const uint64_t[:, ::1] goes_left not None,
    const double[:, ::1] inputs not None,
    const int32_t[:, ::1] groups not None,
    const int32_t[:, ::1] orders not None,
    double weight,
    double[:, :, :, ::1] out not None,
    stop=None,
):
    """Add a weight times the output after each turn, less the game's centre, to `out`.

    That is (outputs, orders, turns, rows). `inputs` is (inputs, rows), and `groups` gives each of
    the game's columns a group in each row, as (columns, rows). An order lists all the groups.
    """
    cdef const int32_t[::1] leaves = game.leaves, owners = game.owners
    cdef const double[:, :, :] slopes = game.slopes
    cdef const double[:, :, ::1] bounds = game.bounds
    cdef const double[:, ::1] intercepts = game.intercepts, origins = game.origins
    cdef const double[:, ::1] means = np.asarray(game.means, np.float64) if len(owners) else None
    cdef const double[::1] unit = game.unit
    cdef Scratch scratch = Scratch()
    cdef Path path = Path(game)
    cdef Watch watch = Watch(stop)
    cdef Py_ssize_t leaf, i, j, k, order, turn, at, n = groups.shape[1]
    cdef Py_ssize_t n_groups = orders.shape[1], n_words = goes_left.shape[1]
    cdef uint64_t* passes = <uint64_t*> scratch.take(game.longest * n_words, sizeof(uint64_t))
    # By group and row: the factor on the leaf's probability as it joins, and the value's rise.
    cdef double* factors = scratch.doubles(n_groups * n)
    cdef double* moves = scratch.doubles(n_groups * n)
    cdef double* probabilities = scratch.doubles(n)
    cdef double* values = scratch.doubles(n)
    cdef double probability, inverse, slope, mean, start, low, high
    with nogil:
        for leaf in range(leaves.shape[0]):
            path.trace(leaves[leaf])
            path.admit(&goes_left[0, 0], n_words, passes)
            probability = weight
            for i in range(n_groups * n):
                factors[i] = 1
            for j in range(path.n):
                inverse = 1 / max(path.covers[j], LEAST_SHARE)
                probability /= inverse
                for i in range(n):
                    at = groups[path.columns[j], i] * n + i
                    factors[at] *= inverse * has_row(passes + j * n_words, i)
            for k in range(unit.shape[0]):
                if is_zero(&bounds[leaf, k, 0]):
                    continue
                low, high, start = bounds[leaf, k, 0], bounds[leaf, k, 1], intercepts[leaf, k]
                for i in range(n_groups * n):
                    moves[i] = 0
                if low < high:
                    for j in range(owners.shape[0]):
                        slope, mean = slopes[leaf, k, j], means[leaf, j]
                        start += slope * mean
                        if origins is not None:
                            mean += origins[leaf, j]
                        for i in range(n):
                            moves[groups[owners[j], i] * n + i] += slope * (inputs[j, i] - mean)
                for order in range(orders.shape[0]):
                    for i in range(n):
                        probabilities[i], values[i] = probability * unit[k], start
                    for turn in range(n_groups):
                        at = orders[order, turn] * n
                        _join(
                            factors + at, moves + at, n, low, high, probabilities, values,
                            &out[k, order, turn, 0],
                        )
                watch.tick(n * orders.shape[0] * n_groups)


cdef inline void _join(
    const double* factors, const double* moves, Py_ssize_t n, double low, double high,
    double* probabilities, double* values, double* sums,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double probability, value
    for i in range(n):
        probability, value = probabilities[i] * factors[i], values[i] + moves[i]
        probabilities[i], values[i] = probability, value
        sums[i] += probability * clip(value, low, high)
