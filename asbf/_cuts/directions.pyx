"""Candidate features: the paper's rotation through Q-sets, or a fresh random set at each node.

A round shuffles the d features and forms the d cyclic windows of length mtry. With mtry = 1 that
is Algorithm 1's queue of least-split directions.

The unused windows of a round are a prefix of one array, and a draw swaps its choice to the end of
the prefix. A subtree therefore only permutes the prefix that it inherited, and leaves the same set
for its sibling. This relies on nodes being grown depth first.
"""

cimport cython

from .._common.random cimport next_below


@cython.final
cdef class Directions:
    def __init__(self, Py_ssize_t n_features, Py_ssize_t size, bint balanced):
        self.n_features = n_features
        self.size = size
        self.balanced = balanced
        self.rounds = Growable()

    cdef int draw(self, Rotation* rotation, uint64_t* random, Window* window) except -1 nogil:
        """Describe the node's next candidate set, and spend it. It is valid until the next draw."""
        cdef Py_ssize_t d = self.n_features, i
        cdef bint new_round = rotation.n_unused == 0
        if new_round:
            rotation.n_rounds += 1
            rotation.n_unused = d
            self.rounds.reserve(rotation.n_rounds * 3 * d * sizeof(int32_t))
        cdef int32_t* order = <int32_t*> self.rounds.data + (rotation.n_rounds - 1) * 3 * d
        cdef int32_t* place = order + d
        cdef int32_t* starts = place + d
        if new_round:
            for i in range(d):
                order[i] = place[i] = starts[i] = <int32_t> i
            _shuffle_front(order, place, d, d, random)

        window[0] = Window(order, place, 0, self.size, d)
        if not self.balanced:
            _shuffle_front(order, place, d, self.size, random)
            return 0
        i = next_below(random, rotation.n_unused)
        rotation.n_unused -= 1
        window.start = starts[i]
        starts[i] = starts[rotation.n_unused]
        starts[rotation.n_unused] = <int32_t> window.start
        return 0


cdef void _shuffle_front(
    int32_t* order, int32_t* place, Py_ssize_t n, Py_ssize_t n_front, uint64_t* random
) noexcept nogil:
    """Make the first n_front entries of order a uniform draw, and keep place its inverse."""
    cdef Py_ssize_t i, j
    for i in range(n_front):
        j = i + next_below(random, n - i)
        order[i], order[j] = order[j], order[i]
        place[order[i]] = <int32_t> i
        place[order[j]] = <int32_t> j
