"""What a tree of polynomial leaves would predict for each estimation row, were that row absent.

Here a row is a position in `NodeRows.rows`, and the basis lists its rows in that order.
"""

import numpy as np

cimport cython
from libc.math cimport NAN, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from .._polynomial.basis cimport Basis
from .._kernels.choice cimport Kernels, active_kernels, dot
from .node_rows cimport NodeRows
from .._polynomial.fitters cimport CHUNK, Fit, Fitter, penalty_of
from .._common.runtime cimport Growable, Scratch, Watch
from .._common.types cimport LEAF, Row, weight_of

from .._polynomial.fitters import make_fitter

cdef double LEAST_PULL = 1e-10  # a weaker penalty would leave collinear terms no inverse
# A shortcut divides by the share of the weight, or of the evidence, that the other rows hold.
# Below this share it would lose its digits, and the node is fitted anew without the row.
cdef double LEAST_SHARE = 1e-5


def held_out_polynomials(NodeRows nodes not None, Z, y, stop=None):
    """Return the unclipped predictions, of y's shape. Z holds the tree's own inputs.

    A row alone in its leaf gets its parent's polynomial, and one alone in the tree gets NaN.
    """
    polynomials = nodes.tree.polynomials
    if not len(Z) == len(y) == nodes.count[0] or Z.shape[1] != len(polynomials.inputs):
        raise ValueError("The inputs or y do not fit the tree.")
    kind = ShrunkChain if polynomials.ridge else PlainLeaves
    out = np.full(y.shape, NAN)
    cdef HeldOut held_out = kind(nodes, Z, y, out, Watch(stop))
    if len(y) > 1:
        with nogil:
            held_out.fill()
    return out


cdef class HeldOut:
    cdef NodeRows nodes
    cdef Basis basis
    cdef Fitter fitter
    cdef Watch watch
    cdef Scratch scratch
    cdef const Kernels* kernels
    cdef double[:, ::1] out
    cdef object y
    cdef Py_ssize_t m, n_outputs, stride
    cdef Row* positions
    cdef Row* others

    def __init__(self, NodeRows nodes, Z, y, out, Watch watch):
        cdef Py_ssize_t i
        polynomials = nodes.tree.polynomials
        self.nodes, self.y, self.out, self.watch = nodes, y, out, watch
        self.scratch, self.kernels = Scratch(), active_kernels()
        self.basis = Basis(Z, y, polynomials.degree, Z.shape[1])
        self.m, self.n_outputs, self.stride = self.basis.n_terms, y.shape[1], self.basis.stride
        self.fitter = make_fitter(self.basis, polynomials.ridge, watch)
        self.fitter.weights = nodes.weight
        self.fitter.reserve(1)
        self.positions = <Row*> self.scratch.take(len(y), sizeof(Row))
        self.others = <Row*> self.scratch.take(len(y), sizeof(Row))
        for i in range(len(y)):
            self.positions[i] = <Row> i

    cdef int fill(self) except -1 nogil:
        with gil:
            raise NotImplementedError

    cdef int refit(
        self, Py_ssize_t node, Py_ssize_t row, const Fit* parent, Fit* fit
    ) except -1 nogil:
        """Fit a node without one row, as the tree's growth would, and predict that row."""
        cdef Py_ssize_t i, start = self.nodes.start[node], n = self.nodes.count[node] - 1
        cdef double* terms = self.fitter.block
        for i in range(n):
            self.others[i] = <Row> (start + i + (start + i >= row))
        fit[0] = self.fitter.slot(0)
        self.fitter.fit(self.others, n, parent, fit)
        self.basis.load(self.positions + row, 1, fit.origin, terms)
        for i in range(self.m):
            terms[i] -= fit.mean[i]
        for i in range(self.n_outputs):
            self.out[row, i] = fit.mean[self.m + i]
            self.out[row, i] += dot(terms, fit.slopes + i * self.stride, self.m)
        return 0


@cython.final
cdef class PlainLeaves(HeldOut):
    """Least squares: a residual grows by 1 / (1 - leverage) when its row is left out."""

    cdef Growable room

    def __init__(self, NodeRows nodes, Z, y, out, Watch watch):
        HeldOut.__init__(self, nodes, Z, y, out, watch)
        self.room = Growable()

    cdef int fill(self) except -1 nogil:
        cdef Py_ssize_t node, child, left
        cdef Fit fit
        for node in range(self.nodes.tree.node_count):
            left = self.nodes.left[node]
            if left == LEAF and self.nodes.count[node] > 1:
                self._fill_leaf(node)
            for child in range(left, left + 2 if left != LEAF else left):
                if self.nodes.count[child] == 1:
                    self.refit(node, self.nodes.start[child], NULL, &fit)
        return 0

    cdef int _fill_leaf(self, Py_ssize_t node) except -1 nogil:
        cdef Py_ssize_t i, j, start = self.nodes.start[node], n = self.nodes.count[node]
        cdef double* columns = <double*> self.room.reserve(
            (2 + self.m + self.n_outputs) * n * sizeof(double)
        )
        cdef double* leverage = columns + (1 + self.m + self.n_outputs) * n
        cdef const double* y = self.basis.targets.y + start * self.n_outputs
        cdef double residual
        cdef Fit fit
        self._load_columns(start, n, columns)
        self._orthogonalise(columns, n, leverage)
        for i in range(n):
            if 1 - leverage[i] < LEAST_SHARE:
                self.refit(node, start + i, NULL, &fit)
                continue
            for j in range(self.n_outputs):
                residual = columns[(1 + self.m + j) * n + i] / columns[i]
                self.out[start + i, j] = y[i * self.n_outputs + j] - residual / (1 - leverage[i])
        return 0

    cdef void _load_columns(self, Py_ssize_t start, Py_ssize_t n, double* columns) noexcept nogil:
        """Write ones, the terms and y, times the weights' roots and measured from the first row."""
        cdef Py_ssize_t i, j
        cdef double* first = self.fitter.block
        cdef double* terms = first + self.stride
        cdef const double* origin = self.basis.table + start * self.basis.table_stride
        self.basis.load(self.positions + start, 1, origin, first)
        for i in range(n):
            self.basis.load(self.positions + start + i, 1, origin, terms)
            columns[i] = sqrt(weight_of(self.nodes.weight, <Row> (start + i)))
            for j in range(self.m + self.n_outputs):
                columns[(1 + j) * n + i] = columns[i] * (terms[j] - first[j])

    cdef int _orthogonalise(self, double* columns, Py_ssize_t n, double* leverage) except -1 nogil:
        """Turn y into residuals by the modified Gram-Schmidt process, passing over spent terms."""
        cdef Py_ssize_t i, j, later
        cdef double* sizes = self.fitter.spare
        cdef double* column
        cdef double square, factor
        memset(leverage, 0, n * sizeof(double))
        for j in range(1 + self.m):
            column = columns + j * n
            square = dot(column, column, n)
            if j and square <= max(1e-12 * sizes[j - 1], 1e-280):
                continue
            for i in range(n):
                leverage[i] += column[i] * column[i] / square
            for later in range(j + 1, 1 + self.m + self.n_outputs):
                factor = dot(column, columns + later * n, n) / square
                for i in range(n):
                    columns[later * n + i] -= factor * column[i]
                if j == 0:
                    sizes[later - 1] = dot(columns + later * n, columns + later * n, n)
            self.watch.tick(n * self.m)
        return 0


# A node on the way from the root, solved once for all of its rows. A holds its centred terms times
# the weights' roots, and D is its penalty.
cdef struct Link:
    Py_ssize_t node
    double* numbers  # the mean, and then what `_solve_by_terms` or `_solve_by_rows` writes
    double weight
    bint by_rows


@cython.final
cdef class ShrunkChain(HeldOut):
    """Takes each row down from the root with slopes of its own, which its y has never touched.

    A node's penalty D stays as it is with the row present. It depends on X alone.
    """

    cdef double ridge
    cdef Link* path  # by depth
    cdef double* terms  # a block of a leaf's rows, like the next three
    cdef double* offsets  # from the node's mean
    cdef double* reaches  # (A'A + D)^-1 times the offsets
    cdef double* sides
    cdef double* slopes  # rows x outputs x stride
    cdef double* work  # two vectors

    def __init__(self, NodeRows nodes, Z, y, out, Watch watch):
        HeldOut.__init__(self, nodes, Z, y, out, watch)
        self.ridge = nodes.tree.polynomials.ridge
        self.path = <Link*> self.scratch.take(nodes.tree.max_depth + 1, sizeof(Link))
        self.terms = self.scratch.doubles(CHUNK * self.stride)
        self.offsets = self.scratch.doubles(CHUNK * self.stride)
        self.reaches = self.scratch.doubles(CHUNK * self.stride)
        self.sides = self.scratch.doubles(CHUNK * self.stride)
        self.slopes = self.scratch.doubles(CHUNK * self.n_outputs * self.stride)
        self.work = self.scratch.doubles(2 * self.stride)
        self.path[0].numbers = self.scratch.doubles(self._largest_path())

    cdef inline bint _by_rows(self, Py_ssize_t node) noexcept nogil:
        """Whether one equation per row is cheaper than one per term."""
        return 3 * <Py_ssize_t> self.nodes.count[node] <= 2 * self.m

    cdef inline Py_ssize_t _size(self, Py_ssize_t node) noexcept nogil:
        """How many numbers a node's link has."""
        if self._by_rows(node):
            return (2 + 2 * self.nodes.count[node]) * self.stride
        return (2 + self.m + self.n_outputs) * self.stride

    cdef Py_ssize_t _largest_path(self) except -1:
        cdef Py_ssize_t[::1] sizes = np.zeros(self.nodes.tree.node_count, np.intp)
        cdef Py_ssize_t node
        for node in range(len(sizes)):
            sizes[node] = sizes[self.nodes.parent[node]] + self._size(node)
        return np.max(sizes)

    cdef int fill(self) except -1 nogil:
        cdef Py_ssize_t node = 0, depth = 0
        cdef const int32_t* left = self.nodes.left
        while True:
            self._solve(node, depth)
            if left[node] != LEAF:
                node, depth = left[node], depth + 1
                continue
            self._fill_leaf(node, depth)
            while depth and self.path[depth].node != left[self.path[depth - 1].node]:
                depth -= 1
            if depth == 0:
                return 0
            node = self.path[depth].node + 1

    cdef int _solve(self, Py_ssize_t node, Py_ssize_t depth) except -1 nogil:
        cdef Py_ssize_t start = self.nodes.start[node], n = self.nodes.count[node]
        cdef Link* link = self.path + depth
        link.node, link.by_rows = node, self._by_rows(node)
        if depth:
            link.numbers = self.path[depth - 1].numbers + self._size(self.path[depth - 1].node)
        cdef double* mean = link.numbers
        if n == 1:
            return 0
        if link.by_rows:
            link.weight = self.fitter.load_centred(self.positions + start, n, NULL, mean)
            return self._solve_by_rows(start, n, link.weight, mean + self.stride)
        self.fitter.clear_moments()
        self.fitter.add_rows(self.positions + start, n, NULL)
        link.weight = self.fitter.moments.weight
        memcpy(mean, self.fitter.moments.mean, self.stride * sizeof(double))
        return self._solve_by_terms(n, link.weight, mean + self.stride)

    cdef inline double _penalty(self, double squares, Py_ssize_t n, double weight) noexcept nogil:
        return penalty_of(max(self.ridge / n, LEAST_PULL), squares, weight)

    cdef int _solve_by_terms(self, Py_ssize_t n, double weight, double* penalty) except -1 nogil:
        """Write D, then (A'A + D)^-1, then each output's A'y."""
        cdef Py_ssize_t i, j, m = self.m, stride = self.stride
        cdef const double* gram = self.fitter.moments.gram
        cdef double* inverse = penalty + stride
        memset(penalty, 0, (1 + m + self.n_outputs) * stride * sizeof(double))
        for i in range(m):
            for j in range(i, m):
                inverse[i * stride + j] = inverse[j * stride + i] = gram[i * stride + j]
            for j in range(self.n_outputs):
                inverse[(m + j) * stride + i] = gram[i * stride + m + j]
            penalty[i] = self._penalty(gram[i * stride + i], n, weight)
            inverse[i * stride + i] += penalty[i]
        return self._invert(inverse, m)

    cdef int _solve_by_rows(
        self, Py_ssize_t start, Py_ssize_t n, double weight, double* penalty
    ) except -1 nogil:
        """Write 1 / D, then [A, y], then H: the inverse of A D^-1 A' + I on centred vectors."""
        cdef Py_ssize_t i, j, m = self.m, stride = self.stride
        cdef double* block = penalty + stride
        cdef double* inverse = block + n * stride
        cdef double* scaled = self.work
        cdef double* roots = self.work + stride
        cdef double lift = 0
        memcpy(block, self.fitter.block, n * stride * sizeof(double))
        memset(inverse, 0, n * stride * sizeof(double))
        self.kernels.column_squares(block, n, stride, penalty)
        for j in range(m):
            penalty[j] = 1 / self._penalty(penalty[j], n, weight)
        for i in range(n):
            for j in range(m):
                scaled[j] = block[i * stride + j] * penalty[j]
            for j in range(i, n):
                inverse[i * stride + j] = dot(scaled, block + j * stride, m)
                inverse[j * stride + i] = inverse[i * stride + j]
            lift += inverse[i * stride + i] / n
            inverse[i * stride + i] += 1
            roots[i] = sqrt(weight_of(self.nodes.weight, <Row> (start + i)) / weight)
        # The roots are an eigenvector of eigenvalue 1, which centring removes. Lifting that to the
        # size of the others first keeps the subtraction from cancelling.
        self._add_square(inverse, roots, n, lift)
        self._invert(inverse, n)
        self._add_square(inverse, roots, n, -1 / (1 + lift))
        return 0

    cdef void _add_square(
        self, double* matrix, const double* vector, Py_ssize_t n, double factor
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(n):
            for j in range(n):
                matrix[i * self.stride + j] += factor * vector[i] * vector[j]

    cdef int _invert(self, double* matrix, Py_ssize_t n) except -1 nogil:
        """Invert a positive definite matrix in place, by Gauss-Jordan elimination."""
        cdef Py_ssize_t pivot, i, j
        cdef double* row
        cdef double* other
        cdef double factor
        for pivot in range(n):
            row = matrix + pivot * self.stride
            factor, row[pivot] = 1 / row[pivot], 1
            for j in range(n):
                row[j] *= factor
            for i in range(n):
                if i != pivot:
                    other = matrix + i * self.stride
                    factor = other[pivot]
                    for j in range(n):
                        other[j] -= factor * row[j]
                    other[pivot] = -factor * row[pivot]
            self.watch.tick(n * n)
        return 0

    cdef int _fill_leaf(self, Py_ssize_t node, Py_ssize_t depth) except -1 nogil:
        cdef Py_ssize_t n, level, size = self.n_outputs * self.stride
        cdef Py_ssize_t first = self.nodes.start[node], end = first + self.nodes.count[node]
        cdef Py_ssize_t last = depth - (self.nodes.count[node] == 1)
        while first < end:
            n = min(end - first, <Py_ssize_t> CHUNK)
            self.basis.load(self.positions + first, n, NULL, self.terms)
            memset(self.slopes, 0, n * size * sizeof(double))
            for level in range(last + 1):
                self._step(level, first, n, level == last)
                self.watch.tick(n * size * (8 + self.m / 4.0))
            first += n
        return 0

    cdef int _step(
        self, Py_ssize_t depth, Py_ssize_t first, Py_ssize_t n, bint last
    ) except -1 nogil:
        """Turn n rows' slopes in the parent into those in this node. The last node predicts.

        Each stage runs over all the rows, so that the processor can overlap their sums.
        """
        cdef const Link* link = self.path + depth
        cdef Py_ssize_t i, j, output, m = self.m, stride = self.stride
        cdef Py_ssize_t size = self.n_outputs * stride
        cdef const double* mean = link.numbers
        cdef const double* terms = self.terms
        cdef double* offsets = self.offsets
        cdef double* slopes
        cdef double miss
        cdef double stretch[CHUNK]  # the other rows' mean lies at terms - stretch * offset
        cdef double gains[CHUNK]  # 0 where the shortcut cannot serve
        for i in range(n):
            gains[i] = weight_of(self.nodes.weight, <Row> (first + i))
            stretch[i] = link.weight / max(link.weight - gains[i], link.weight * LEAST_SHARE / 2)
            gains[i] *= stretch[i] if stretch[i] * LEAST_SHARE < 1 else 0
            for j in range(stride):
                offsets[i * stride + j] = terms[i * stride + j] - mean[j]
        if not link.by_rows:
            self._find_gains(mean + 2 * stride, n, gains)
        for i in range(n):
            if gains[i] == 0:
                self._step_anew(depth, first + i, self.slopes + i * size)
        for output in range(self.n_outputs):
            slopes = self.slopes + output * stride
            if not link.by_rows:
                self._slopes_by_terms(mean + stride, n, gains, output)
            for i in range(n if link.by_rows else 0):
                if gains[i]:
                    j = first + i - self.nodes.start[link.node]
                    self._slopes_by_rows(link, j, output, slopes + i * size)
            for i in range(n if last else 0):
                if gains[i]:
                    miss = dot(offsets + i * stride, slopes + i * size, m)
                    miss -= offsets[i * stride + m + output]
                    self.out[first + i, output] = terms[i * stride + m + output] + stretch[i] * miss
        return 0

    cdef void _find_gains(self, const double* inverse, Py_ssize_t n, double* gains) noexcept nogil:
        """Divide each gain by 1 - leverage, as the Sherman-Morrison formula asks."""
        cdef Py_ssize_t i, m = self.m, stride = self.stride
        cdef double free
        memset(self.reaches, 0, n * stride * sizeof(double))
        for i in range(n):
            self.kernels.combine(
                inverse, m, stride, self.offsets + i * stride, 1, self.reaches + i * stride
            )
        for i in range(n):
            free = 1 - gains[i] * dot(self.offsets + i * stride, self.reaches + i * stride, m)
            gains[i] = gains[i] / free if free >= LEAST_SHARE else 0

    cdef void _slopes_by_terms(
        self, const double* penalty, Py_ssize_t n, const double* gains, Py_ssize_t output
    ) noexcept nogil:
        """Solve for each row with the row present, and then take it out."""
        cdef Py_ssize_t i, j, m = self.m, stride = self.stride, size = self.n_outputs * stride
        cdef const double* products = penalty + (1 + m + output) * stride
        cdef double* slopes = self.slopes + output * stride
        cdef double* sides = self.sides
        cdef double factors[CHUNK]
        for i in range(n):
            for j in range(stride if gains[i] else 0):
                sides[i * stride + j] = products[j] + penalty[j] * slopes[i * size + j]
                slopes[i * size + j] = 0
        for i in range(n):
            if gains[i]:
                self.kernels.combine(
                    penalty + stride, m, stride, sides + i * stride, 1, slopes + i * size
                )
        for i in range(n):
            factors[i] = dot(self.offsets + i * stride, slopes + i * size, m)
            factors[i] = gains[i] * (factors[i] - self.offsets[i * stride + m + output])
        for i in range(n):
            if gains[i]:
                self.kernels.combine(
                    self.reaches + i * stride, 1, stride, factors + i, 0, slopes + i * size
                )

    cdef void _slopes_by_rows(
        self, const Link* link, Py_ssize_t own, Py_ssize_t output, double* slopes
    ) noexcept nogil:
        """b = b0 + D^-1 A'H r, with the row's own residual set so that its multiplier vanishes."""
        cdef Py_ssize_t i, m = self.m, stride = self.stride, n = self.nodes.count[link.node]
        cdef const double* freedom = link.numbers + stride
        cdef const double* block = freedom + stride
        cdef const double* inverse = block + n * stride
        cdef double* residuals = self.work
        cdef double* multipliers = self.work + stride
        cdef double* change = residuals
        for i in range(n):
            residuals[i] = block[i * stride + m + output] - dot(block + i * stride, slopes, m)
        residuals[own] = 0
        residuals[own] = -dot(inverse + own * stride, residuals, n) / inverse[own * stride + own]
        for i in range(n):
            multipliers[i] = dot(inverse + i * stride, residuals, n) if i != own else 0
        memset(change, 0, stride * sizeof(double))
        self.kernels.combine(block, n, stride, multipliers, 1, change)
        for i in range(m):
            slopes[i] += freedom[i] * change[i]

    cdef int _step_anew(self, Py_ssize_t depth, Py_ssize_t row, double* slopes) except -1 nogil:
        cdef Py_ssize_t output
        cdef Fit fit, parent
        parent.slopes = slopes  # all that a child reads of its parent
        self.refit(self.path[depth].node, row, &parent if depth else NULL, &fit)
        for output in range(self.n_outputs):
            memcpy(
                slopes + output * self.stride, fit.slopes + output * self.stride,
                self.m * sizeof(double),
            )
        return 0
