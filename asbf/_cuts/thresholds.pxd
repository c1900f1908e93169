# Between the ranks that name a cut and the values of X on either side of it.
from libc.math cimport INFINITY, isinf

from .._common.types cimport Key, rank_of
from .order cimport Order, listed_key
from .partitioner cimport Partitioner


cdef inline double value_at(Partitioner partitioner, Py_ssize_t feature, Key key) noexcept nogil:
    """The value at a key, with NaN as the infinity at whichever end it stands."""
    if rank_of(key) == 0:
        return -INFINITY
    if rank_of(key) == partitioner.missing_rank:
        return INFINITY
    return partitioner.value(feature, key)


cdef inline Py_ssize_t keys_up_to(
    Partitioner partitioner, Py_ssize_t feature, const Order* order, double threshold,
    Py_ssize_t fewest, Py_ssize_t most,
) noexcept nogil:
    """How many keys have a value at or under the threshold, within the given bounds."""
    cdef Py_ssize_t middle
    while fewest < most:
        middle = (fewest + most) // 2
        if value_at(partitioner, feature, listed_key(order, middle)) <= threshold:
            fewest = middle + 1
        else:
            most = middle
    return fewest


cdef inline Key last_left(const Order* orders, const Py_ssize_t* n_left) noexcept nogil:
    """The highest key that goes left, in both samples."""
    cdef Key key = 0
    cdef int sample
    for sample in range(2):
        if n_left[sample] > 0:
            key = max(key, listed_key(&orders[sample], n_left[sample] - 1))
    return key


cdef inline Key first_right(const Order* orders, const Py_ssize_t* n_left) noexcept nogil:
    """The lowest key that goes right, in both samples."""
    cdef Key key = <Key> -1
    cdef int sample
    for sample in range(2):
        if n_left[sample] < orders[sample].n_keys:
            key = min(key, listed_key(&orders[sample], n_left[sample]))
    return key


cdef inline double between(double low, double high, double share) noexcept nogil:
    """A threshold that low is at or under and high is above, even if they are adjacent or huge."""
    if isinf(high):
        return high  # only NaN is to the right
    cdef double threshold = low * (1 - share) + high * share
    return threshold if low <= threshold < high else low
