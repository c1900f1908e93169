cimport cython

from .._polynomial.fitters cimport Fit, Fitter, Moments
from .._polynomial.record cimport Formulas
from .._common.runtime cimport Growable
from .._common.types cimport Layout, Node, Room, Slice


# The largest junction in a node's subtree. A junction has two large children, and stored moments.
cdef struct Anchor:
    Slice rows  # empty if there is none
    Moments moments
    Py_ssize_t n_fitted  # rows of the last node that was fitted, from the root to this one


@cython.final
cdef class LeafFitter:
    cdef Fitter fitter
    cdef double refit_share
    cdef const Layout* layout
    cdef Growable store  # the junctions' moments and the anchors, unless idle memory holds them
    cdef Anchor* anchors  # by node

    cdef int fit(self, const Layout* layout, Room idle, Formulas* formulas) except -1 nogil
    cdef int _store_junctions(self, Room idle) except -1 nogil
    cdef int _gather(self, Py_ssize_t index) except -1 nogil
    cdef int _fit_node(self, Py_ssize_t index, Fit* fit) except -1 nogil
    cdef void _write(self, const Fit* fit, Formulas* formulas, Py_ssize_t leaf) noexcept nogil
