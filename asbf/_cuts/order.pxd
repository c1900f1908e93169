# One sample's rows in a node, sorted by one feature, and the questions that a search asks of them.
# A cut is named by a count: how many of the rows go left.
from libc.stdint cimport uint32_t

from .._common.types cimport Key, Row, make_key, rank_of, row_of


# How a row and its rank are read from a word of 32 bits, which has the rank above a number.
cdef struct Coding:
    int shift  # the bits of the number
    const Row* rows  # by number; NULL if that is the row itself
    const uint32_t* ranks  # by row, if a word has room for the rank's low bits only; or NULL


cdef struct Order:
    const Key* keys
    Py_ssize_t n_keys
    # With sparse X, keys[lump] stands for all the zeros: itself and n_hidden rows more.
    Py_ssize_t lump
    Py_ssize_t n_hidden
    bint is_scale  # the ranks order a quantity, and not mere labels
    # Estimation rows are never scanned, so they may be listed in words, with NULL for `keys`.
    const uint32_t* words
    Coding coding
    uint32_t wrapped  # the rank that reads as 0 in a word


cdef inline Order whole_order(const Key* keys, Py_ssize_t n) noexcept nogil:
    return Order(keys, n, n, 0, True, NULL, Coding(0, NULL, NULL), 0)


cdef inline Order word_order(const uint32_t* words, Py_ssize_t n, Coding coding) noexcept nogil:
    return Order(NULL, n, n, 0, True, words, coding, 0)


cdef inline uint32_t number_mask(const Coding* coding) noexcept nogil:
    return (<uint32_t> 1 << coding.shift) - 1


cdef inline uint32_t rank_in(const Coding* coding, uint32_t word) noexcept nogil:
    if coding.ranks == NULL:
        return word >> coding.shift
    return coding.ranks[word & number_mask(coding)]


cdef inline Row listed_row(const Order* order, Py_ssize_t i) noexcept nogil:
    if order.keys != NULL:
        return row_of(order.keys[i])
    cdef uint32_t number = order.words[i] & number_mask(&order.coding)
    return number if order.coding.rows == NULL else order.coding.rows[number]


cdef inline uint32_t listed_rank(const Order* order, Py_ssize_t i) noexcept nogil:
    if order.keys != NULL:
        return rank_of(order.keys[i])
    cdef uint32_t rank = rank_in(&order.coding, order.words[i])
    return 0 if rank == order.wrapped else rank


cdef inline Key listed_key(const Order* order, Py_ssize_t i) noexcept nogil:
    return make_key(listed_rank(order, i), listed_row(order, i))


cdef inline Key key_at(const Order* order, Py_ssize_t i) noexcept nogil:
    """The key of the i-th row."""
    return listed_key(order, i if i <= order.lump else max(order.lump, i - order.n_hidden))


cdef inline uint32_t rank_at(const Order* order, Py_ssize_t i) noexcept nogil:
    return rank_of(key_at(order, i))


cdef inline Py_ssize_t keys_below(const Order* order, uint32_t rank) noexcept nogil:
    """How many keys rank lower: a binary search whose branches do not depend on the data."""
    cdef Py_ssize_t first = 0, n = order.n_keys, half
    if n == 0:
        return 0
    while n > 1:
        half = n >> 1
        first += half & -<Py_ssize_t> (listed_rank(order, first + half - 1) < rank)
        n -= half
    return first + (listed_rank(order, first) < rank)


cdef inline Py_ssize_t keys_below_from(
    const Order* order, uint32_t rank, Py_ssize_t known
) noexcept nogil:
    """keys_below, for an answer that is `known` or not far above it."""
    cdef Py_ssize_t step = 1
    while known + step <= order.n_keys and listed_rank(order, known + step - 1) < rank:
        known += step
        step *= 2
    while step > 1:
        step >>= 1
        if known + step <= order.n_keys:
            known += step & -<Py_ssize_t> (listed_rank(order, known + step - 1) < rank)
    return known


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


cdef inline Py_ssize_t rows_in(const Order* order, Py_ssize_t n_keys) noexcept nogil:
    """How many rows the first keys stand for."""
    return n_keys + order.n_hidden if n_keys > order.lump else n_keys


cdef inline Py_ssize_t rows_below(const Order* order, uint32_t rank) noexcept nogil:
    return rows_in(order, keys_below(order, rank))


cdef inline bint varies(const Order* order) noexcept nogil:
    return order.n_keys > 1 and listed_rank(order, 0) != listed_rank(order, order.n_keys - 1)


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
