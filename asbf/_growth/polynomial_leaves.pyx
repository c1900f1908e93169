"""Leaves that hold polynomials."""

import numpy as np

cimport cython
from libc.math cimport isnan
from libc.stdint cimport uint64_t

from .._common.runtime cimport Watch, address_of
from .._common.types cimport SPLITTING, Layout
from .._criteria.residual cimport PolynomialResidual
from .._polynomial.basis cimport Basis
from .._polynomial.fitters cimport Fitter
from .._polynomial.screening cimport Screen
from .credit cimport Importance
from .leaf_fitter cimport LeafFitter
from .leaves cimport Leaves

from .._polynomial.fitters import make_fitter
from .._polynomial.monomials import list_factors
from .._polynomial.record import Polynomials


@cython.final
cdef class PolynomialLeaves(Leaves):
    """Chooses a tree's inputs before it grows, and fits its leaves afterwards."""

    cdef PolynomialResidual criterion  # which has seen the splitting rows
    cdef Basis basis
    cdef Fitter fitter
    cdef LeafFitter leaf_fitter
    cdef Screen screen  # None if the basis takes every input
    cdef object design, scale

    def __init__(self, PolynomialResidual criterion not None, design, scale, Watch watch):
        self.criterion, self.design, self.scale = criterion, design, scale
        self.basis = criterion.fitter.basis
        self.fitter = make_fitter(self.basis, criterion.settings.leaf_ridge, watch)
        self.leaf_fitter = LeafFitter(self.fitter)
        self.screen = None if self.basis.tabulated else Screen(self.basis, watch)

    cdef int start(self, const Layout* layout, uint64_t seed) except -1 nogil:
        if self.screen is None:
            return 0
        return self.screen.choose(
            layout.rows[SPLITTING], layout.nodes[0].rows[SPLITTING].n, layout.weights, seed
        )

    cdef object fill(self, const Layout* layout, Importance importance, by_feature):
        cdef Basis basis = self.basis
        cdef Py_ssize_t n_leaves = (layout.n_nodes + 1) // 2
        self.fitter.ridge = self._choose_ridge()
        record = Polynomials(
            degree=basis.degree,
            design=self.design,
            scale=self.scale,
            inputs=np.array([basis.inputs[i] for i in range(basis.n_inputs)], np.int32),
            coefficients=np.empty((n_leaves, basis.targets.n_outputs, basis.n_terms + 1)),
            ridge=self.fitter.ridge,
            origins=np.empty((n_leaves, basis.n_inputs)) if self.fitter.local else None,
        )
        by_term = np.zeros(basis.n_terms)
        cdef double* coefficients = address_of(record.coefficients)
        cdef double* origins = address_of(record.origins)
        cdef double* term_credit = address_of(by_term)
        with nogil:
            self.leaf_fitter.fit(layout, coefficients, origins)
            importance.credit_slopes(basis, coefficients, origins, term_credit)
        _share_credit(by_term, self.design.columns[record.inputs], basis.degree, by_feature)
        return record

    cdef double _choose_ridge(self) noexcept:
        """Pull hard if small nodes fitted the splitting rows hardly better than the root did."""
        if not self.criterion.settings.follow_noise:
            return self.criterion.settings.leaf_ridge
        cdef double share = self.criterion.noise_share()
        cdef double factor = 3 if isnan(share) else 0.5 + 30 * min(share, 1) ** 2
        return factor * self.criterion.settings.leaf_ridge


cdef _share_credit(by_term, columns, Py_ssize_t degree, by_feature):
    """Share each term's credit among the columns of its factors."""
    for order in range(1, degree + 1):
        factors = columns[list_factors(len(columns), order)]
        np.add.at(by_feature, factors, by_term[: len(factors), None] / order)
        by_term = by_term[len(factors) :]
