"""The share of y's variance that each feature explains in one tree.

A cut explains the square of its step, and a slope its covariance with y. Each product takes one
factor from the estimation rows and one from the splitting rows, so that noise, which the samples
do not share, earns nothing on average. That is why forced cuts on useless features go unrewarded.

A slope's covariance with y itself can be negative, where it offsets a correlated input. So the
other columns' slopes are taken out of y first. That would blow up in plain least squares,
or between the monomials of a higher degree.
"""

cimport cython
from libc.string cimport memcpy, memset

from .._criteria.criterion cimport Criterion
from .._kernels.choice cimport dot
from .._polynomial.record cimport origin_of, slopes_of
from .summary cimport summarise
from .._common.types cimport ESTIMATION, LEAF, SPLITTING, Node, Row, weight_of

cdef enum:
    MOST_CHECKED = 6  # rows of a linear leaf, evenly spaced, that its slopes are tried on


@cython.final
cdef class Importance:
    def __init__(self, Criterion criterion):
        self.scratch, self.room, self.terms = Scratch(), Growable(), Growable()
        self.targets = criterion.targets
        self.honest, self.partial = criterion.settings.honest, criterion.settings.ridge > 0
        self.units = self.scratch.doubles(self.targets.n_outputs)

    cdef int start(self, const Layout* layout, const Summary* estimation) except -1 nogil:
        """Take up a tree, whose summary still holds means."""
        cdef Py_ssize_t i, output, n_outputs = self.targets.n_outputs
        cdef double* room
        cdef double squares, deviation
        cdef Row row
        self.layout = layout
        self.summaries[ESTIMATION] = estimation[0]
        self.checking = ESTIMATION
        if self.honest and layout.nodes[0].rows[SPLITTING].n > 1:
            self.checking = SPLITTING
            room = <double*> self.room.reserve(layout.n_nodes * (n_outputs + 1) * sizeof(double))
            self.summaries[SPLITTING] = Summary(room, room + layout.n_nodes, NULL)
            summarise(layout, &self.targets, SPLITTING, &self.summaries[SPLITTING])
        for output in range(n_outputs):
            squares = 0
            for i in range(layout.nodes[0].rows[ESTIMATION].n):
                row = layout.rows[ESTIMATION][i]
                deviation = self.targets.y[row * n_outputs + output] - estimation.value[output]
                squares += weight_of(layout.weights, row) * deviation * deviation
            self.units[output] = 1 / (squares * n_outputs) if squares > 1e-280 else 0
        return 0

    cdef void add_cuts(self, double* by_feature) noexcept nogil:
        cdef Py_ssize_t index, left, output, n_outputs = self.targets.n_outputs
        cdef const double* weight = self.summaries[ESTIMATION].weight
        cdef const double* estimated = self.summaries[ESTIMATION].value
        cdef const double* seen = self.summaries[self.checking].value
        cdef const Node* nodes = self.layout.nodes
        cdef Py_ssize_t at
        cdef double product
        for index in range(self.layout.n_nodes):
            left = nodes[index].left
            if left == LEAF:
                continue
            if min(nodes[left].rows[self.checking].n, nodes[left + 1].rows[self.checking].n) == 0:
                continue
            product = 0
            for output in range(n_outputs):
                at = left * n_outputs + output
                product += self.units[output] * (
                    (estimated[at] - estimated[at + n_outputs]) * (seen[at] - seen[at + n_outputs])
                )
            by_feature[nodes[index].rule.feature] += (
                product * weight[left] * (weight[left + 1] / weight[index])
            )

    cdef int add_slopes(self, Basis basis, Formulas* formulas, double* by_term) except -1 nogil:
        cdef Py_ssize_t index, i, j, n, step, leaf = 0, n_outputs = self.targets.n_outputs
        cdef Py_ssize_t m = basis.n_terms
        cdef double* terms = <double*> self.terms.reserve(2 * basis.stride * sizeof(double))
        cdef double* mean = terms + basis.stride
        cdef const Summary* seen = &self.summaries[self.checking]
        cdef const Node* node
        cdef const Row* rows
        cdef double factor, size, total
        cdef bint partial = self.partial and basis.degree == 1
        for index in range(self.layout.n_nodes):
            node = &self.layout.nodes[index]
            if node.left != LEAF:
                continue
            n = node.rows[self.checking].n
            rows = self.layout.rows[self.checking] + node.rows[self.checking].start
            step = 1 + (n - 1) // MOST_CHECKED if partial else 1
            n = (n + step - 1) // step
            if n > 1 and _any_slope(formulas, leaf, 0, n_outputs):
                memset(mean, 0, basis.stride * sizeof(double))
                total = 0
                for i in range(n):
                    total += weight_of(self.layout.weights, rows[i * step])
                if partial:
                    for i in range(n):
                        basis.load(rows + i * step, 1, origin_of(formulas, leaf), terms)
                        factor = weight_of(self.layout.weights, rows[i * step]) / total
                        for j in range(m + n_outputs):
                            mean[j] += factor * terms[j]
                else:
                    memcpy(mean + m, seen.value + index * n_outputs, n_outputs * sizeof(double))
                size = self.summaries[ESTIMATION].weight[index] / total * n / (n - 1)
                for i in range(n):
                    basis.load(rows + i * step, 1, origin_of(formulas, leaf), terms)
                    for j in range(m + n_outputs):
                        terms[j] -= mean[j]
                    self._add_row(
                        basis, formulas, leaf, terms, partial,
                        size * weight_of(self.layout.weights, rows[i * step]), by_term,
                    )
            leaf += 1
        return 0

    cdef inline void _add_row(
        self, Basis basis, Formulas* formulas, Py_ssize_t leaf, const double* terms, bint partial,
        double weight, double* by_term,
    ) noexcept nogil:
        """`terms` are followed by y, and both are measured from the leaf's mean."""
        cdef Py_ssize_t j, output, m = basis.n_terms
        cdef const double* slopes
        cdef double factor, rest, part = 0
        for output in range(self.targets.n_outputs):
            slopes = slopes_of(formulas, leaf, output)
            if not _any_slope(formulas, leaf, output, output + 1):
                continue
            rest = terms[m + output] - (dot(terms, slopes, m) if partial else 0)
            factor = weight * self.units[output]
            for j in range(m):
                part += terms[j] * slopes[j]
                if partial and j + 1 < m and _same_column(basis, j):
                    continue
                by_term[j] += factor * part * (rest + partial * part)
                part = 0


cdef inline bint _any_slope(
    Formulas* formulas, Py_ssize_t leaf, Py_ssize_t first_output, Py_ssize_t end
) noexcept nogil:
    cdef Py_ssize_t output, j
    for output in range(first_output, end):
        for j in range(formulas.n_terms):
            if slopes_of(formulas, leaf, output)[j] != 0:
                return True
    return False


cdef inline bint _same_column(Basis basis, Py_ssize_t j) noexcept nogil:
    return basis.design.columns[basis.inputs[j]] == basis.design.columns[basis.inputs[j + 1]]
