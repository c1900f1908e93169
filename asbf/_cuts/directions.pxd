cimport cython
from libc.stdint cimport int32_t, uint64_t

from .._common.runtime cimport Growable


# Where a path from the root stands in the rotation. Both children start from their parent's copy.
cdef struct Rotation:
    Py_ssize_t n_rounds  # rounds begun on the path
    Py_ssize_t n_unused  # windows left in the last of them


# A candidate set: `size` consecutive entries of a cyclic order of the features.
cdef struct Window:
    const int32_t* order
    const int32_t* place  # the inverse of order
    Py_ssize_t start
    Py_ssize_t size
    Py_ssize_t n_features


@cython.final
cdef class Directions:
    cdef Py_ssize_t n_features
    cdef Py_ssize_t size
    cdef bint balanced
    cdef Growable rounds  # for each round on the current path: order, place, window starts

    cdef int draw(self, Rotation* rotation, uint64_t* random, Window* window) except -1 nogil


cdef inline Py_ssize_t feature_at(const Window* window, Py_ssize_t offset) noexcept nogil:
    cdef Py_ssize_t place = window.start + offset
    return window.order[place if place < window.n_features else place - window.n_features]


cdef inline Py_ssize_t offset_of(const Window* window, Py_ssize_t feature) noexcept nogil:
    """How far into the window a feature is; window.size or more if it is outside."""
    cdef Py_ssize_t offset = window.place[feature] - window.start
    return offset if offset >= 0 else offset + window.n_features
