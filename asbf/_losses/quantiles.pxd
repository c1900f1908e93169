# Weighted quantiles in linear time.

cdef struct Weighted:
    double value
    double weight


cdef inline double select(Weighted* items, Py_ssize_t n, double wanted) noexcept nogil:
    """The lowest value at which the running weight reaches `wanted`. The items are reordered."""
    cdef Py_ssize_t i, n_low, n_equal
    cdef double pivot, a, b, weight
    while n > 1:
        a, b = items[0].value, items[n - 1].value
        pivot = max(min(a, b), min(max(a, b), items[n // 2].value))
        n_low = _bring_forward(items, n, pivot, False)
        weight = 0
        for i in range(n_low):
            weight += items[i].weight
        if n_low and weight >= wanted:
            n = n_low
            continue
        n_equal = max(_bring_forward(items + n_low, n - n_low, pivot, True), 1)
        for i in range(n_low, n_low + n_equal):
            weight += items[i].weight
        if weight >= wanted or n_low + n_equal == n:
            return pivot
        items, n, wanted = items + n_low + n_equal, n - n_low - n_equal, wanted - weight
    return items[0].value


cdef inline Py_ssize_t _bring_forward(
    Weighted* items, Py_ssize_t n, double pivot, bint or_equal
) noexcept nogil:
    """Move the items under the pivot to the front, without a branch, and count them."""
    cdef Py_ssize_t i, count = 0
    cdef Weighted item
    for i in range(n):
        item = items[i]
        items[i] = items[count]
        items[count] = item
        count += item.value <= pivot if or_equal else item.value < pivot
    return count
