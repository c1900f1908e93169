"""Leaves that hold polynomials."""

import numpy as np

cimport cython
from libc.math cimport isnan
from libc.stdint cimport uint64_t

from .._common.runtime cimport Growable, Watch, address_of
from .._common.types cimport ESTIMATION, SPLITTING, Layout, Room, Row, Targets, borrow
from .._criteria.evidence cimport Evidence
from .._criteria.residual cimport PolynomialResidual
from .._criteria.trend cimport PartialTrend
from .._polynomial.basis cimport SPARE_ROWS, Basis
from .._polynomial.fitters cimport Fitter
from .._polynomial.screening cimport Screen
from .credit cimport Importance
from .leaf_bounds cimport find_bounds
from .leaf_fitter cimport LeafFitter
from .leaves cimport Leaves

from .._polynomial.fitters import make_fitter
from .._polynomial.monomials import list_factors
from .._polynomial.record import Polynomials


cdef class PolynomialLeaves(Leaves):
    """Chooses a tree's inputs before it grows, and fits its leaves afterwards."""

    cdef Basis basis
    cdef Fitter fitter
    cdef LeafFitter leaf_fitter
    cdef Screen screen  # None if the basis takes every input
    cdef Targets targets  # those of the leaves
    cdef object design, scale
    cdef Py_ssize_t n_first_inputs  # those that the tree grew with

    def __init__(self, PolynomialResidual criterion not None, Screen screen, design, scale, watch):
        self.screen, self.design, self.scale = screen, design, scale
        self.basis = criterion.fitter.basis
        self.targets = self.basis.targets
        self.fitter = make_fitter(self.basis, criterion.settings.ridge, watch)
        self.leaf_fitter = LeafFitter(self.fitter)

    cdef int start(self, const Layout* layout, uint64_t seed) except -1 nogil:
        cdef Py_ssize_t n = layout.nodes[0].rows[SPLITTING].n
        if self.screen is not None:
            self.screen.choose(layout.rows[SPLITTING], n, layout.weights, seed)
        self.basis.fill(self.basis.own, layout.rows[SPLITTING], n, self.basis.targets.y, False)
        self.n_first_inputs = self.basis.n_inputs
        return 0

    cdef object fill(self, const Layout* layout, Importance importance, by_feature):
        cdef Basis basis = self.basis
        cdef Py_ssize_t n_leaves = (layout.n_nodes + 1) // 2
        record = Polynomials(
            degree=basis.degree,
            design=self.design,
            scale=self.scale,
            inputs=np.array([basis.inputs[i] for i in range(basis.n_inputs)], np.int32),
            coefficients=np.empty((n_leaves, basis.targets.n_outputs, basis.n_terms + 1)),
            ridge=self.fitter.ridge,
            origins=np.empty((n_leaves, basis.n_inputs)) if self.fitter.local else None,
            means=np.empty((n_leaves, basis.n_inputs)),
        )
        by_term = np.zeros(basis.n_terms)
        cdef double* coefficients = address_of(record.coefficients)
        cdef double* origins = address_of(record.origins)
        cdef double* means = address_of(record.means)
        cdef double* term_credit = address_of(by_term)
        cdef Room idle = layout.idle
        with nogil:
            self._show(layout, ESTIMATION, &idle)
            self.leaf_fitter.fit(layout, idle, coefficients, origins, means)
            if importance.witness == SPLITTING:
                self._show(layout, SPLITTING, &idle)
            importance.credit_slopes(basis, coefficients, origins, term_credit)
        _share_credit(by_term, basis, by_feature)
        return self.finish(layout, record)

    cdef void _show(self, const Layout* layout, int sample, Room* idle) noexcept nogil:
        """Give the basis a table of one sample, which is the growth's own if that will do."""
        cdef Py_ssize_t n = layout.nodes[0].rows[sample].n, stride = self.basis.table_stride
        cdef double* table = self.basis.own
        if self.basis.shared:
            return
        if layout.rows[sample] != layout.rows[SPLITTING]:
            table = <double*> borrow(idle, (n + SPARE_ROWS) * stride * sizeof(double))
            if table == NULL:
                table = self.basis.own + layout.nodes[0].rows[SPLITTING].n * stride
        elif self.basis.n_inputs == self.n_first_inputs and self.targets.y == self.basis.targets.y:
            self.basis.table = table
            return
        self.basis.fill(table, layout.rows[sample], n, self.targets.y, False)

    cdef object finish(self, const Layout* layout, record):
        return record if record.degree == 1 else record._replace(means=None)


@cython.final
cdef class AdaptiveLeaves(PolynomialLeaves):
    """The leaves of ridge="auto", which take their inputs and pulls from the tree's growth."""

    cdef PartialTrend criterion
    cdef Evidence evidence
    cdef object leaf_targets  # or None, for leaves without bounds
    cdef object y, usual  # what those come to for the tree
    cdef object numbers, switches  # the design's inputs of numeric columns, and of two values
    cdef Growable room

    def __init__(
        self, PartialTrend criterion not None, Screen screen, design, scale, Watch watch,
        Evidence evidence not None, n_labels, leaf_targets,
    ):
        PolynomialLeaves.__init__(self, criterion, screen, design, scale, watch)
        self.criterion, self.evidence, self.leaf_targets = criterion, evidence, leaf_targets
        self.numbers, self.room = np.flatnonzero(n_labels[design.columns] == 0), Growable()
        self.switches = np.flatnonzero(design.switches()).tolist()
        self.fitter.fade = criterion.settings.design_effect

    cdef object fill(self, const Layout* layout, Importance importance, by_feature):
        if self.leaf_targets is not None:
            self._take_targets(layout)
        if self.screen is not None:
            self._add_inputs(len(by_feature), layout.nodes[0].rows[SPLITTING].n)
        self._set_pulls()
        return PolynomialLeaves.fill(self, layout, importance, by_feature)

    cdef object finish(self, const Layout* layout, record):
        cdef Py_ssize_t i
        pulls = np.array([self.fitter.pulls[i] for i in range(self.basis.n_terms)], float)
        own = {"fade": self.fitter.fade, "pulls": pulls}
        if self.leaf_targets is None:
            return PolynomialLeaves.finish(self, layout, record._replace(**own))
        bounds = np.empty((*record.coefficients.shape[:2], 2))
        cdef double* out = address_of(bounds)
        cdef const double* usual = address_of(self.usual)
        cdef const double* coefficients = address_of(record.coefficients)
        cdef double* means = address_of(record.means)
        with nogil:
            find_bounds(
                layout, self.targets.y, usual, self.basis, coefficients, means, self.room, out
            )
        for i in range(record.means.size):
            means[i] = min(max(means[i], -6e4), 6e4)
        own |= {"bounds": bounds, "means": record.means.astype(np.float16)}
        return PolynomialLeaves.finish(self, layout, record._replace(**own))

    cdef _take_targets(self, const Layout* layout):
        """Go by the rows that the tree drew, so that no other row's y reaches its leaves."""
        cdef Py_ssize_t sample, n_samples = 1 + (layout.rows[SPLITTING] != layout.rows[ESTIMATION])
        cdef Py_ssize_t n = 0
        for sample in range(n_samples):
            n += layout.nodes[0].rows[sample].n
        if n == self.basis.reader.n_rows:
            self.y, self.usual = self.leaf_targets.whole
        else:
            drawn = []
            for sample in range(n_samples):
                n = layout.nodes[0].rows[sample].n
                if n:
                    drawn.append(np.asarray(<Row[:n]> layout.rows[sample]))
            self.y, self.usual = self.leaf_targets.of_rows(drawn)
        self.targets.y = address_of(self.y)

    cdef inline double _use(self, Py_ssize_t index) noexcept:
        return self.evidence.records[self.basis.design.columns[index]].use

    cdef _add_inputs(self, Py_ssize_t n_features, Py_ssize_t n_splitting):
        """Add the inputs of much-cut columns. Screening misses a column without a linear trend."""
        cdef const Py_ssize_t[::1] numbers = self.numbers
        cdef double least = self.evidence.total_use / min(n_features, 32) / 2
        cdef Py_ssize_t i, index
        found = []
        for i in range(len(numbers)):
            if self._use(numbers[i]) > least and not self.screen.taken[numbers[i]]:
                found.append((-self._use(numbers[i]), numbers[i]))
        for _, index in sorted(found)[: self.basis.max_inputs - self.basis.n_inputs]:
            self.screen.taken[index] = True
        # A few rows cannot tell which of many rare 0/1 inputs matter, and the ridge can hold all.
        if self.screen.n_candidates == self.basis.max_inputs > n_splitting // 10:
            for index in self.switches:
                self.screen.taken[index] = True
        self.screen.adopt()

    cdef void _set_pulls(self) noexcept:
        """Pull hard if small nodes fitted the splitting rows hardly better than the root did, and
        hardest on the inputs whose columns were cut to least gain."""
        cdef Py_ssize_t i, m = self.basis.n_inputs
        cdef double share = min(max(self.criterion.noise_share(), 0), 1), mean_use = 0
        cdef double factor = 0.5 + 60 * share * share * share
        if isnan(self.criterion.noise_share()):
            factor = 3
        self.fitter.ridge = factor * self.criterion.settings.ridge
        if self.basis.degree > 1:
            return
        for i in range(m):
            mean_use += self._use(self.basis.inputs[i]) / m
        for i in range(m):
            share = self._use(self.basis.inputs[i]) / mean_use if mean_use > 0 else 1
            self.fitter.pulls[i] = 1 / (0.2 + 0.8 * share)


cdef _share_credit(by_term, Basis basis, by_feature):
    """Share each term's credit among the columns of its factors."""
    cdef const double* terms = address_of(by_term)
    cdef double* features = address_of(by_feature)
    cdef const Py_ssize_t[:, :] factors
    cdef Py_ssize_t i, j, order
    for i in range(basis.n_inputs):
        features[basis.design.columns[basis.inputs[i]]] += terms[i]
    terms += basis.n_inputs
    for order in range(2, basis.degree + 1):
        factors = list_factors(basis.n_inputs, order)
        for i in range(len(factors)):
            for j in range(order):
                features[basis.design.columns[basis.inputs[factors[i, j]]]] += terms[i] / order
        terms += len(factors)
