# One sample's rows in a node, sorted by one feature, and the questions that a search asks of them.
# A cut is named by a count: how many of the rows go left.
from libc.stdint cimport uint32_t

from .._common.types cimport Key, rank_of


cdef struct Order:
    const Key* keys
    Py_ssize_t n_keys
    # With sparse X, keys[lump] stands for all the zeros: itself and n_hidden rows more.
    Py_ssize_t lump
    Py_ssize_t n_hidden
    bint is_scale  # the ranks order a quantity, and not mere labels


cdef inline Order whole_order(const Key* keys, Py_ssize_t n) noexcept nogil:
    return Order(keys, n, n, 0, True)


cdef inline Key key_at(const Order* order, Py_ssize_t i) noexcept nogil:
    """The key of the i-th row."""
    if i <= order.lump:
        return order.keys[i]
    return order.keys[max(order.lump, i - order.n_hidden)]


cdef inline uint32_t rank_at(const Order* order, Py_ssize_t i) noexcept nogil:
    return rank_of(key_at(order, i))


cdef inline Py_ssize_t keys_below(const Order* order, uint32_t rank) noexcept nogil:
    """How many keys rank lower: a binary search whose branches do not depend on the data."""
    cdef Py_ssize_t first = 0, n = order.n_keys, half
    cdef Key bound = <Key> rank << 32
    if n == 0:
        return 0
    while n > 1:
        half = n >> 1
        first += half & -<Py_ssize_t> (order.keys[first + half - 1] < bound)
        n -= half
    return first + (order.keys[first] < bound)


cdef inline void keys_below_both(
    const Order* order, uint32_t low, uint32_t high, Py_ssize_t* counts
) noexcept nogil:
    """keys_below for two ranks. The searches overlap, so the pair takes hardly longer than one."""
    cdef const Key* a = order.keys
    cdef const Key* b = order.keys
    cdef Py_ssize_t n = order.n_keys, half
    cdef Key low_bound = <Key> low << 32, high_bound = <Key> high << 32
    while n > 1:
        half = n >> 1
        a += half & -<Py_ssize_t> (a[half - 1] < low_bound)
        b += half & -<Py_ssize_t> (b[half - 1] < high_bound)
        n -= half
    counts[0] = a - order.keys + (n > 0 and a[0] < low_bound)
    counts[1] = b - order.keys + (n > 0 and b[0] < high_bound)


cdef inline Py_ssize_t rows_below(const Order* order, uint32_t rank) noexcept nogil:
    cdef Py_ssize_t n = keys_below(order, rank)
    return n + order.n_hidden if n > order.lump else n


cdef inline bint separates(const Key* keys, Py_ssize_t count) noexcept nogil:
    """Whether the first `count` keys can be cut from the rest, for 0 < count < their number."""
    return rank_of(keys[count - 1]) != rank_of(keys[count])


cdef inline Py_ssize_t most_balanced(
    const Order* order, Py_ssize_t fewest, Py_ssize_t most
) noexcept nogil:
    """The count in [fewest, most] nearest the median that parts no equal values. One must exist."""
    cdef Py_ssize_t n = order.n_keys + order.n_hidden
    cdef Py_ssize_t count = min(max(n // 2, fewest), most)
    cdef uint32_t rank = rank_at(order, count)
    if rank_at(order, count - 1) != rank:
        return count
    cdef Py_ssize_t before = rows_below(order, rank), after = rows_below(order, rank + 1)
    if before < fewest or (after <= most and imbalance(after, n) < imbalance(before, n)):
        return after
    return before


cdef inline Py_ssize_t imbalance(Py_ssize_t count, Py_ssize_t n) noexcept nogil:
    return max(2 * count - n, n - 2 * count)
