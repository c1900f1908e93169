"""The leaves' polynomials, fitted to the estimation rows down a grown tree."""

cimport cython
from libc.string cimport memcpy

from .._kernels.choice cimport dot
from .._polynomial.fitters cimport ShrunkFitter, passes_slopes_on
from .._polynomial.record cimport intercept_of, means_of, origin_of, slopes_of
from .._common.types cimport ESTIMATION, LEAF, Row, borrow

cdef double STORE_BYTES = 160e6
cdef Py_ssize_t FEWEST_ROWS = 48  # Fewer are as quick to read again as their moments are.


@cython.final
cdef class LeafFitter:
    """Shrinkage needs a fit in every node. Large nodes merge their children's moments for it."""

    def __init__(self, Fitter fitter, double refit_share):
        self.fitter, self.refit_share = fitter, refit_share
        self.store = Growable()

    cdef int fit(self, const Layout* layout, Room idle, Formulas* formulas) except -1 nogil:
        """Write each leaf's coefficients and mean inputs, and its origin if the fitter has such."""
        cdef Py_ssize_t index, leaf = 0
        cdef bint chained = not self.fitter.local
        cdef Fit fit
        self.layout = layout
        self.fitter.weights = layout.weights
        if chained:
            self._store_junctions(idle)
        for index in range(layout.n_nodes):
            if chained or layout.nodes[index].left == LEAF:
                self._fit_node(index, &fit)
            if layout.nodes[index].left == LEAF:
                self._write(&fit, formulas, leaf)
                leaf += 1
        return 0

    cdef int _store_junctions(self, Room idle) except -1 nogil:
        cdef Py_ssize_t index, size = self.fitter.moments_size()
        cdef const Node* nodes = self.layout.nodes
        cdef Py_ssize_t left, n = nodes[0].rows[ESTIMATION].n
        # Each child of a junction has this many rows, so there are at most n / least junctions.
        cdef Py_ssize_t least = 1 + max(
            FEWEST_ROWS, self.fitter.basis.n_terms,
            <Py_ssize_t> (n * (size * sizeof(double) / STORE_BYTES)),
        )
        cdef Py_ssize_t n_bytes = (
            n // least * size * sizeof(double) + self.layout.n_nodes * sizeof(Anchor)
        )
        cdef double* free = <double*> borrow(&idle, n_bytes)
        if free == NULL:
            free = <double*> self.store.reserve(n_bytes)
        cdef Anchor* anchors = <Anchor*> (free + n // least * size)
        self.anchors = anchors
        for index in reversed(range(self.layout.n_nodes)):
            left = nodes[index].left
            if left == LEAF:
                anchors[index].rows = Slice(0, 0)
            elif nodes[left].rows[ESTIMATION].n < least:
                anchors[index] = anchors[left + 1]
            elif nodes[left + 1].rows[ESTIMATION].n < least:
                anchors[index] = anchors[left]
            else:
                self.fitter.clear_moments()
                self._gather(left)
                self._gather(left + 1)
                memcpy(free, self.fitter.moments.mean, size * sizeof(double))
                anchors[index] = Anchor(nodes[index].rows[ESTIMATION], self.fitter.moments, 0)
                anchors[index].moments.mean = free
                anchors[index].moments.gram = free + self.fitter.basis.stride
                free += size
        return 0

    cdef int _gather(self, Py_ssize_t index) except -1 nogil:
        """Add a node's moments to the fitter's: its anchor's, and the rows on either side."""
        cdef const Anchor* anchor = self.anchors + index
        cdef Slice whole = self.layout.nodes[index].rows[ESTIMATION]
        cdef const Row* rows = self.layout.rows[ESTIMATION]
        if anchor.rows.n == 0:
            return self.fitter.add_rows(rows + whole.start, whole.n, NULL)
        cdef Py_ssize_t after = anchor.rows.start + anchor.rows.n
        self.fitter.add_moments(&anchor.moments)
        self.fitter.add_rows(rows + whole.start, anchor.rows.start - whole.start, NULL)
        return self.fitter.add_rows(rows + after, whole.start + whole.n - after, NULL)

    cdef int _fit_node(self, Py_ssize_t index, Fit* fit) except -1 nogil:
        # Pairs of siblings are numbered depth first, so two slots per level hold all the parents.
        cdef const Node* node = &self.layout.nodes[index]
        cdef Slice rows = node.rows[ESTIMATION]
        cdef Anchor* anchors = self.anchors
        cdef Py_ssize_t size = self.fitter.basis.targets.n_outputs * self.fitter.basis.width
        self.fitter.reserve(2 * node.depth + 2)
        cdef Fit parent = self.fitter.slot(2 * node.depth - 2 + node.parent % 2 if index else 0)
        cdef const Fit* prior = &parent if index else NULL
        fit[0] = self.fitter.slot(2 * node.depth + index % 2)
        if not self.fitter.local:
            anchors[index].n_fitted = rows.n
            if index and node.left != LEAF:
                if passes_slopes_on(rows.n, anchors[node.parent].n_fitted, self.refit_share):
                    anchors[index].n_fitted = anchors[node.parent].n_fitted
                    memcpy(fit.slopes, parent.slopes, size * sizeof(double))
                    return 0
        if self.fitter.local or anchors[index].rows.n == 0:
            return self.fitter.fit(self.layout.rows[ESTIMATION] + rows.start, rows.n, prior, fit)
        self.fitter.clear_moments()
        self._gather(index)
        return (<ShrunkFitter> self.fitter).fit_moments(prior, fit)

    cdef void _write(self, const Fit* fit, Formulas* formulas, Py_ssize_t leaf) noexcept nogil:
        cdef Py_ssize_t output, m = formulas.n_terms
        cdef const double* slopes
        cdef double level
        for output in range(formulas.n_outputs):
            slopes = fit.slopes + output * self.fitter.basis.width
            level = fit.mean[m + output]
            intercept_of(formulas, leaf, output)[0] = level - dot(fit.mean, slopes, m)
            memcpy(slopes_of(formulas, leaf, output), slopes, m * sizeof(double))
        memcpy(means_of(formulas, leaf), fit.mean, formulas.n_inputs * sizeof(double))
        if self.fitter.local:
            memcpy(origin_of(formulas, leaf), fit.origin, formulas.n_inputs * sizeof(double))
