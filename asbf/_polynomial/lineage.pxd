cimport cython

from .fitters cimport Fit, Moments, ShrunkFitter
from .._common.runtime cimport Growable
from .._common.types cimport Row


# The node on the current path at one depth.
cdef struct Ancestor:
    const Row* rows
    Py_ssize_t n
    Py_ssize_t slot  # of its moments, or -1 if its children cannot build on them
    bint children_ready  # both children's moments are in the next depth's slots


@cython.final
cdef class Lineage:
    cdef ShrunkFitter fitter
    cdef Growable path, store

    cdef int fit(
        self, const Row* rows, Py_ssize_t n, Py_ssize_t depth, bint afresh, const Fit* parent,
        Fit* fit,
    ) except -1 nogil

    cdef inline bint has_moments(self, Py_ssize_t depth) noexcept nogil:
        return (<Ancestor*> self.path.data)[depth].slot >= 0

    cdef Moments _slot(self, Py_ssize_t index, Py_ssize_t n) noexcept nogil
    cdef void _keep(self, Py_ssize_t index) noexcept nogil
    cdef int _prepare_children(
        self, const Ancestor* parent, Py_ssize_t n_left, Py_ssize_t depth
    ) except -1 nogil
    cdef bint _is_tame(self) noexcept nogil
