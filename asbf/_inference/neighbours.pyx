"""A query's neighbours among the training rows, and what their residuals say about it.

`Neighbours` writes the forest's weights as the rows of a CSR matrix, and the functions read them.
"""

import numpy as np
from scipy import sparse

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memset

from .._kernels.choice cimport Kernels, active_kernels, dot, padded, prefetch
from .node_rows cimport NodeRows
from .._common.runtime cimport Scratch, Watch
from .._common.types cimport Key, Row, row_of

from .._tree import Predictor


# The estimation rows of one node.
cdef struct Span:
    const int32_t* rows
    const double* weights  # or NULL
    Py_ssize_t n


@cython.final
cdef class Neighbours:
    """For each query and tree, the lowest node on its path with at least `least` rows."""

    cdef list trees
    cdef Scratch scratch
    cdef Span* spans  # queries x trees
    cdef Py_ssize_t n_queries, n_trees, n_rows
    cdef readonly object bounds  # by query: the most neighbours that it can have

    def __cinit__(self, trees, X, Py_ssize_t least, stop=None):
        """`trees` has the `NodeRows` of each tree."""
        cdef NodeRows nodes
        cdef Span* span
        cdef Py_ssize_t tree, query, node
        self.trees = list(trees)
        self.n_queries, self.n_trees, self.n_rows = X.shape[0], len(trees), trees[0].n_rows
        cdef Py_ssize_t[:, ::1] leaves = np.empty((self.n_queries, self.n_trees), np.intp)
        Predictor([member.tree for member in self.trees]).apply(X, leaves, stop)
        self.scratch = Scratch()
        self.spans = <Span*> self.scratch.take(self.n_queries * self.n_trees, sizeof(Span))
        cdef int64_t[::1] sizes = np.zeros(self.n_queries, np.int64)
        for tree in range(self.n_trees):
            nodes = self.trees[tree]
            if nodes.n_rows != self.n_rows:
                raise ValueError("The trees differ in their numbers of training rows.")
            with nogil:
                for query in range(self.n_queries):
                    node = leaves[query, tree]
                    while node and nodes.count[node] < least:
                        node = nodes.parent[node]
                    span = self.spans + query * self.n_trees + tree
                    span.rows, span.n = nodes.row + nodes.start[node], nodes.count[node]
                    if nodes.weight != NULL:
                        span.weights = nodes.weight + nodes.start[node]
                    sizes[query] += nodes.count[node]
        self.bounds = np.minimum(sizes, self.n_rows)

    def weigh(self, Py_ssize_t first, Py_ssize_t end, stop=None):
        """Return the weights of some queries. Each row sums to 1, and its indices are unsorted."""
        if not 0 <= first < end <= self.n_queries:
            raise ValueError("There are no such queries.")
        cdef Py_ssize_t query, i, at = 0, size = self.bounds[first:end].sum() + 1
        cdef double[::1] data = np.empty(size), totals = np.zeros(self.n_rows)
        cdef int32_t[::1] indices = np.empty(size, np.int32)
        cdef int64_t[::1] indptr = np.zeros(end - first + 1, np.int64)
        cdef Watch watch = Watch(stop)
        with nogil:
            for query in range(end - first):
                at += self._gather(first + query, &totals[0], &indices[at], watch)
                for i in range(indptr[query], at):
                    data[i], totals[indices[i]] = totals[indices[i]], 0
                indptr[query + 1] = at
        arrays = np.asarray(data[:at]), np.asarray(indices[:at]), np.asarray(indptr)
        if at < 2**31:
            arrays = *arrays[:2], arrays[2].astype(np.int32)
        return sparse.csr_array(arrays, shape=(end - first, self.n_rows))

    cdef Py_ssize_t _gather(
        self, Py_ssize_t query, double* totals, int32_t* listed, Watch watch
    ) except -1 nogil:
        """Add up a query's weights by row, list the rows that have any, and return their count."""
        cdef const Span* spans = self.spans + query * self.n_trees
        cdef Span span
        cdef Py_ssize_t tree, i, n_listed = 0
        cdef double share
        for tree in range(self.n_trees):
            prefetch(spans[tree].rows)
        for tree in range(self.n_trees):
            span = spans[tree]
            share = span.n if span.weights == NULL else 0
            if span.weights != NULL:
                for i in range(span.n):
                    share += span.weights[i]
            share = 1 / (share * self.n_trees)
            for i in range(span.n):
                listed[n_listed] = span.rows[i]
                n_listed += totals[span.rows[i]] == 0
            for i in range(span.n):
                totals[span.rows[i]] += share * span.weights[i] if span.weights != NULL else share
            watch.tick(16 * span.n)
        return n_listed


@cython.final
cdef class Weights:
    """A checked view of a CSR matrix of positive weights, none of whose rows is empty."""

    cdef const double[::1] data
    cdef const int32_t[::1] indices
    cdef const int64_t[::1] indptr
    cdef Py_ssize_t n_queries, longest

    def __cinit__(self, matrix, Py_ssize_t n_rows):
        matrix.check_format()
        lengths = np.diff(matrix.indptr)
        if matrix.shape[1] != n_rows or lengths.min() < 1:
            raise ValueError("The weights do not fit the residuals.")
        self.data, self.indices = matrix.data, matrix.indices.astype(np.int32, copy=False)
        self.indptr = matrix.indptr.astype(np.int64)
        self.n_queries, self.longest = len(lengths), lengths.max()


def weighted_quantiles(
    matrix, const double[::1] values, const uint32_t[::1] ranks, const double[::1] levels, stop=None
):
    """Return the quantiles of the values under each row of weights, at ascending levels.

    A value stands at the middle of its weight, and straight lines join neighbouring values. The
    levels are spread so that the i-th of n equal values is at i / (n + 1), where a new one falls.
    `ranks` has the values' order.
    """
    cdef Weights weights = Weights(matrix, min(len(values), len(ranks)))
    cdef double[:, ::1] out = np.empty((weights.n_queries, len(levels)))
    cdef const Kernels* kernels = active_kernels()
    cdef Scratch scratch = Scratch()
    cdef Watch watch = Watch(stop)
    cdef Key* keys = <Key*> scratch.take(2 * weights.longest, sizeof(Key))
    cdef Row* places = <Row*> scratch.take(weights.longest, sizeof(Row))
    cdef uint32_t* near_ranks = <uint32_t*> scratch.take(weights.longest, sizeof(uint32_t))
    cdef double* middles = scratch.doubles(weights.longest)
    cdef const int32_t* rows
    cdef const double* shares
    cdef Py_ssize_t query, i, level, n
    cdef double total, squares, wanted, low, high
    with nogil:
        for query in range(weights.n_queries):
            rows = &weights.indices[weights.indptr[query]]
            shares = &weights.data[weights.indptr[query]]
            n = weights.indptr[query + 1] - weights.indptr[query]
            for i in range(n):
                places[i], near_ranks[i] = <Row> i, ranks[rows[i]]
            kernels.sort(places, n, near_ranks, 1, keys, keys + weights.longest)
            total, squares = 0, dot(shares, shares, n)
            for i in range(n):
                middles[i] = total + shares[row_of(keys[i])] / 2
                total += shares[row_of(keys[i])]
            i = 0
            for level in range(levels.shape[0]):
                wanted = levels[level] * total + (levels[level] - 0.5) * squares / total
                while i < n and middles[i] <= wanted:
                    i += 1
                low = values[rows[row_of(keys[max(i - 1, 0)])]]
                high = values[rows[row_of(keys[min(i, n - 1)])]]
                if 0 < i < n:
                    low += (wanted - middles[i - 1]) / (middles[i] - middles[i - 1]) * (high - low)
                out[query, level] = min(low, high)
            watch.tick(64 * n)
    return np.asarray(out)


def local_fits(
    matrix, const double[:, ::1] Z, const double[:, ::1] residuals, const double[:, ::1] queries,
    Py_ssize_t n_curved, stop=None, const int32_t[::1] groups=None,
):
    """Fit a polynomial to the residuals under each row of weights, and evaluate it at the query.

    It is linear in the inputs Z, and quadratic in the first `n_curved`. The value is a sum of
    l[i] * residuals[i]. Return it and its variance, the sum of the squares of those terms, which
    are first added up within any `groups`.
    """
    cdef Weights weights = Weights(matrix, min(len(Z), len(residuals)))
    if len(queries) != weights.n_queries or not 0 <= n_curved <= Z.shape[1] == queries.shape[1]:
        raise ValueError("The queries do not fit the weights or the inputs.")
    if groups is not None and not len(Z) == len(groups) > np.max(groups) >= np.min(groups) >= 0:
        raise ValueError("The groups do not fit the inputs.")
    cdef double[::1] totals = None if groups is None else np.zeros(len(groups))
    cdef LocalFit fit = LocalFit(Z, n_curved, weights.longest)
    cdef Py_ssize_t query, i, output, n, n_outputs = residuals.shape[1]
    cdef double[:, ::1] values = np.zeros((weights.n_queries, n_outputs))
    cdef double[:, ::1] variances = np.zeros((weights.n_queries, n_outputs))
    cdef Watch watch = Watch(stop)
    cdef const int32_t* rows
    cdef double term, value, variance
    with nogil:
        for query in range(weights.n_queries):
            rows = &weights.indices[weights.indptr[query]]
            n = weights.indptr[query + 1] - weights.indptr[query]
            fit.solve(
                rows, &weights.data[weights.indptr[query]], n,
                &queries[query, 0] if fit.n_inputs else NULL,
            )
            for output in range(n_outputs):
                value = variance = 0
                for i in range(n):
                    term = fit.influence[i] * residuals[rows[i], output]
                    value += term
                    if groups is None:
                        variance += term * term
                    else:
                        totals[groups[rows[i]]] += term
                if groups is not None:
                    for i in range(n):
                        term, totals[groups[rows[i]]] = totals[groups[rows[i]]], 0
                        variance += term * term
                values[query, output], variances[query, output] = value, variance
            watch.tick(n * (16 + fit.m * (4 + fit.m / 8.0)))
    return np.asarray(values), np.asarray(variances)


@cython.final
cdef class LocalFit:
    """Weighted least squares, with each slope shrunk toward zero by the worth of one row."""

    cdef const double[:, ::1] Z
    cdef const Kernels* kernels
    cdef Scratch scratch
    cdef Py_ssize_t n_inputs, n_curved, m, stride
    cdef double* influence  # by neighbour: the factor of its residual in the value at the query
    cdef double* block
    cdef double* system
    cdef double* origin
    cdef double* mean
    cdef double* terms
    cdef double* solution

    def __init__(self, Z, Py_ssize_t n_curved, Py_ssize_t longest):
        self.Z, self.n_inputs, self.n_curved = Z, Z.shape[1], n_curved
        self.m = self.n_inputs + n_curved * (n_curved + 1) // 2
        self.stride = padded(self.m + 1)
        self.kernels, self.scratch = active_kernels(), Scratch()
        self.influence = self.scratch.doubles(longest)
        self.block = self.scratch.doubles(longest * self.stride)
        self.system = self.scratch.doubles(self.stride * self.stride)
        self.origin = self.scratch.doubles(self.stride)
        self.mean = self.scratch.doubles(self.stride)
        self.terms = self.scratch.doubles(self.stride)
        self.solution = self.scratch.doubles(self.stride)

    cdef void solve(
        self, const int32_t* rows, const double* shares, Py_ssize_t n, const double* query
    ) noexcept nogil:
        """Fill in the influence of n neighbours, whose shares sum to 1."""
        cdef Py_ssize_t i, j, first, m = self.m, stride = self.stride
        cdef double ridge = dot(shares, shares, n)
        for i in range(n):
            self.influence[i] = shares[i]
        if m == 0:
            return
        for i in range(n):
            for j in range(self.n_inputs):
                self.block[i * stride + j] = self.Z[rows[i], j]
        memset(self.origin, 0, stride * sizeof(double))
        self.kernels.combine(self.block, n, stride, shares, 1, self.origin)
        for i in range(n):
            self._load(&self.Z[rows[i], 0], self.block + i * stride)
        self._load(query, self.terms)
        self.kernels.center(self.block, stride, NULL, n, shares, self.block, stride, self.mean)
        for first in range((n + 63) // 64):
            self.kernels.gram(
                self.block + 64 * first * stride, min(n - 64 * first, 64), stride, m, m,
                first > 0, self.system,
            )
        for j in range(m):
            # Inputs are in standard units, so the floor only stops a constant term from counting.
            self.system[j * stride + j] += ridge * self.system[j * stride + j] + 1e-30
            self.system[j * stride + m] = self.terms[j] - self.mean[j]
        self.kernels.solve(self.system, m, stride, 1, self.solution, stride)
        for i in range(n):
            self.influence[i] += sqrt(shares[i]) * dot(self.block + i * stride, self.solution, m)

    cdef inline void _load(self, const double* z, double* terms) noexcept nogil:
        cdef Py_ssize_t i, j, at = self.n_inputs
        cdef const double* origin = self.origin
        for i in range(self.n_inputs):
            terms[i] = z[i] - origin[i]
        for i in range(self.n_curved):
            for j in range(i + 1):
                terms[at + j] = (z[i] - origin[i]) * (z[j] - origin[j])
            at += i + 1
