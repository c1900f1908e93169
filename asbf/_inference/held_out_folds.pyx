"""Held-out values of leaves that are not linear in y, which no formula takes a row out of.

The estimation rows are dealt into folds, leaf by leaf, and the leaves are fitted again without
each fold. Here a row is a position in `NodeRows.rows`.
"""

import numpy as np

cimport cython

from .._common.runtime cimport Scratch, Watch, address_of
from .._common.types cimport ESTIMATION, LEAF, Layout, Node, Row, Slice
from .._kernels.choice cimport dot
from .._polynomial.basis cimport Basis
from .._polynomial.newton cimport NewtonLeaves
from .node_rows cimport NodeRows

from .._polynomial.fitters import make_fitter
from .._polynomial.targets import winsorise


def held_out_by_folds(NodeRows nodes not None, X, y, loss, directions, int n_folds, stop=None):
    """Return a prediction for each of `nodes.rows`. X and y have all training rows."""
    if not len(y) == X.shape[0] == nodes.n_rows or y.shape[1] != nodes.tree.n_outputs:
        raise ValueError("X or y does not fit the tree.")
    out = np.full((len(nodes.rows), y.shape[1]), np.nan)
    cdef Folds folds = Folds(nodes, X, out, loss, directions, Watch(stop))
    folds.n_folds = n_folds
    for fold in range(min(n_folds, len(out)) if len(out) > 1 else 0):
        if wild_targets := nodes.tree.polynomials.wild_targets:
            others = np.delete(y, nodes.rows[fold::n_folds], axis=0)
        folds.predict(fold, (winsorise(y, wild_targets, others) if wild_targets else y)[nodes.rows])
    return out


@cython.final
cdef class Folds:
    cdef NodeRows nodes
    cdef Basis basis
    cdef NewtonLeaves leaves
    cdef Scratch scratch
    cdef Layout layout
    cdef Py_ssize_t n_folds
    cdef bint is_bounded, reaches
    cdef object y  # that the table was filled with
    cdef double[:, ::1] out
    cdef double* coefficients
    cdef double* means
    cdef double* bounds

    def __init__(self, NodeRows nodes, X, out, loss, directions, Watch watch):
        record, n_leaves = nodes.tree.polynomials, nodes.tree.n_leaves
        self.nodes, self.out, self.scratch = nodes, out, Scratch()
        self.is_bounded, self.reaches = record.bounds is not None, record.binary_reach
        self.basis = Basis(record.own_design, X, out, 1, len(record.inputs), record.effects)
        fitter = make_fitter(self.basis, record.ridge, watch)
        self.leaves = NewtonLeaves(fitter, loss, directions, record.leaf_refit)
        self.coefficients = self.scratch.doubles(record.coefficients.size)
        self.means = self.scratch.doubles(n_leaves * len(record.inputs))
        self.bounds = self.scratch.doubles(2 * n_leaves * out.shape[1])
        self.layout.n_nodes, self.layout.weights = nodes.tree.node_count, nodes.weight
        self.layout.nodes = <Node*> self.scratch.take(self.layout.n_nodes, sizeof(Node))
        self.layout.rows[ESTIMATION] = <Row*> self.scratch.take(len(out), sizeof(Row))

    cdef int predict(self, Py_ssize_t fold, y) except -1:
        cdef const double* targets = address_of(y)
        cdef bint is_filled = np.array_equal(y, self.y)
        self.y = y
        with nogil:
            if not is_filled:
                self.basis.fill(
                    self.basis.own, <const Row*> self.nodes.row, self.nodes.count[0], targets, True
                )
            self._leave_out(fold)
            self.leaves.fit(&self.layout, targets, self.coefficients, self.means)
            if self.is_bounded:
                self.leaves.bound(self.reaches, self.coefficients, self.means, self.bounds)
            self._evaluate(fold)
        return 0

    cdef void _leave_out(self, Py_ssize_t fold) noexcept nogil:
        cdef Py_ssize_t i, start, end
        cdef Node* node
        for i in range(self.nodes.count[0]):
            if i % self.n_folds != fold:
                self.layout.rows[ESTIMATION][self._n_kept(i, fold)] = <Row> i
        for i in range(self.layout.n_nodes):
            node, start = self.layout.nodes + i, self._n_kept(self.nodes.start[i], fold)
            end = self._n_kept(self.nodes.start[i] + self.nodes.count[i], fold)
            node.rows[ESTIMATION] = Slice(start, end - start)
            node.left, node.parent = self.nodes.left[i], self.nodes.parent[i]
            node.depth = self.layout.nodes[node.parent].depth + 1 if i else 0

    cdef void _evaluate(self, Py_ssize_t fold) noexcept nogil:
        cdef Py_ssize_t node, i, start, output, at = 0, m = self.basis.n_inputs
        cdef const double* own
        cdef double value
        for node in range(self.layout.n_nodes):
            for output in range(self.out.shape[1] if self.nodes.left[node] == LEAF else 0):
                own = self.coefficients + at * (m + 1)
                start = self.nodes.start[node]
                for i in range(start, start + self.nodes.count[node]):
                    if i % self.n_folds == fold:
                        value = own[0] + dot(self.basis.row_at(<Row> i), own + 1, m)
                        if self.is_bounded:
                            value = min(max(value, self.bounds[2 * at]), self.bounds[2 * at + 1])
                        self.out[i, output] = value
                at += 1

    cdef inline Py_ssize_t _n_kept(self, Py_ssize_t end, Py_ssize_t fold) noexcept nogil:
        """How many rows before this one lie outside a fold."""
        return end - (end + self.n_folds - 1 - fold) // self.n_folds
