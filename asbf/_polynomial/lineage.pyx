"""Shrunk fits down a growing tree, in which a node's moments are its parent's less its sibling's.

Only the smaller of two siblings has its rows read. Subtraction loses digits, so it is used only
where the loss is far below the penalty's floor: with equal weights, a real ridge and no wild term.
"""

cimport cython
from libc.string cimport memcpy

from .fitters cimport CHUNK

cdef enum:
    MAX_STORED = 1 << 22  # doubles


@cython.final
cdef class Lineage:
    def __init__(self, ShrunkFitter fitter):
        self.fitter = fitter
        self.path, self.store = Growable(), Growable()

    cdef int fit(
        self, const Row* rows, Py_ssize_t n, Py_ssize_t depth, bint afresh, const Fit* parent,
        Fit* fit,
    ) except -1 nogil:
        """Fit a node, from its own rows if `afresh`. Nodes come depth first."""
        cdef Ancestor* path = <Ancestor*> self.path.reserve((depth + 1) * sizeof(Ancestor))
        cdef Py_ssize_t slot = 2 * depth, stored = (2 * depth + 2) * self.fitter.moments_size()
        cdef bint inherits = depth > 0 and path[depth - 1].slot >= 0
        cdef Moments moments
        path[depth] = Ancestor(rows, n, -1, False)
        if n < max(self.fitter.basis.n_terms, CHUNK // 2) or stored > MAX_STORED:
            return self.fitter.fit(rows, n, parent, fit)
        self.store.reserve(stored * sizeof(double))
        slot += depth > 0 and rows != path[depth - 1].rows
        if inherits and not afresh:
            if not path[depth - 1].children_ready:
                self._prepare_children(
                    &path[depth - 1], path[depth - 1].n - n if slot % 2 else n, depth
                )
                path[depth - 1].children_ready = True
            moments = self._slot(slot, n)
            self.fitter.clear_moments()
            self.fitter.add_moments(&moments)
            path[depth].slot = slot
        else:
            self.fitter.clear_moments()
            self.fitter.add_rows(rows, n, NULL)
            if self._is_tame():
                self._keep(slot)
                path[depth].slot = slot
        return self.fitter.fit_moments(parent, fit)

    cdef Moments _slot(self, Py_ssize_t index, Py_ssize_t n) noexcept nogil:
        cdef double* mean = <double*> self.store.data + index * self.fitter.moments_size()
        return Moments(n, n, mean, mean + self.fitter.basis.stride)

    cdef void _keep(self, Py_ssize_t index) noexcept nogil:
        memcpy(
            self._slot(index, 0).mean, self.fitter.moments.mean,
            self.fitter.moments_size() * sizeof(double),
        )

    cdef int _prepare_children(
        self, const Ancestor* parent, Py_ssize_t n_left, Py_ssize_t depth
    ) except -1 nogil:
        cdef bint smaller = 2 * n_left > parent.n  # 1 for the right
        cdef Moments whole = self._slot(parent.slot, parent.n)
        cdef Moments rest = self._slot(2 * depth + 1 - smaller, 0)
        self.fitter.clear_moments()
        if smaller:
            self.fitter.add_rows(parent.rows + n_left, parent.n - n_left, NULL)
        else:
            self.fitter.add_rows(parent.rows, n_left, NULL)
        self._keep(2 * depth + smaller)
        self.fitter.subtract_moments_from(&whole, &rest)
        return 0

    cdef bint _is_tame(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.fitter.basis.n_terms):
            if self.fitter.moments.gram[j * self.fitter.basis.stride + j] > 1e7:
                return False
        return self.fitter.weights == NULL and self.fitter.ridge >= 0.1
