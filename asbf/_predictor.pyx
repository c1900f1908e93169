"""Many rows through many trees, without the GIL."""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint32_t

from ._basis cimport expand, standardise_row
from ._kernels cimport dot, prefetch_all
from ._runtime cimport Scratch, Watch
from ._tree cimport BATCH, Tree, TreeView, descend, leaf_number

cdef enum:
    BLOCK_NUMBERS = 1 << 20  # of X, that pass through one tree before the next has its turn
    FEWEST_ROWS = 16  # in a block
    NARROW = 64  # numbers in a row, up to which it pays to prefetch all of them


@cython.final
cdef class Rows:
    """Hands out a dense or CSR matrix as blocks of dense rows."""

    cdef Py_ssize_t n_rows, n_features, block_size
    cdef const double[:, ::1] dense  # or None
    cdef const double[::1] data
    cdef const int64_t[::1] indices, indptr
    cdef Scratch scratch
    cdef double* spelled  # the sparse block, among zeros
    # The current block.
    cdef Py_ssize_t start, n
    cdef const double* X
    cdef bint has_missing

    def __init__(self, X):
        self.n_rows, self.n_features = X.shape
        self.block_size = min(self.n_rows, max(BLOCK_NUMBERS // self.n_features, FEWEST_ROWS))
        if not hasattr(X, "indptr"):
            self.dense = X
            return
        self.dense, self.data = None, X.data
        self.indices, self.indptr = X.indices.astype("int64"), X.indptr.astype("int64")
        self.scratch = Scratch()
        self.spelled = self.scratch.doubles(self.block_size * self.n_features)

    cdef bint advance(self) noexcept nogil:
        """Move to the next block, or return False after the last."""
        cdef Py_ssize_t i
        cdef bint has_missing = False
        if self.dense is None:
            self._spell(0)
        self.start += self.n
        self.n = min(self.block_size, self.n_rows - self.start)
        if self.n == 0:
            return False
        if self.dense is None:
            self._spell(1)
            self.X = self.spelled
            return True
        self.X = &self.dense[self.start, 0]
        for i in range(self.n * self.n_features):
            has_missing |= self.X[i] != self.X[i]
        self.has_missing = has_missing
        return True

    cdef void _spell(self, double factor) noexcept nogil:
        cdef Py_ssize_t i, at
        for i in range(self.n):
            for at in range(self.indptr[self.start + i], self.indptr[self.start + i + 1]):
                self.spelled[i * self.n_features + self.indices[at]] = factor * self.data[at]


@cython.final
cdef class Predictor:
    """Some trees, ready to read matrices. Several threads may share it."""

    cdef list trees
    cdef Scratch scratch
    cdef const TreeView** views
    cdef Py_ssize_t n_trees, n_features, max_inputs, max_terms
    cdef readonly Py_ssize_t n_outputs

    def __init__(self, trees):
        cdef Tree tree
        cdef Py_ssize_t i
        self.trees = list(trees)
        self.n_trees = len(self.trees)
        self.scratch = Scratch()
        self.views = <const TreeView**> self.scratch.take(self.n_trees, sizeof(TreeView*))
        self.n_features, self.n_outputs = self.trees[0].n_features, self.trees[0].n_outputs
        for i in range(self.n_trees):
            tree = <Tree?> self.trees[i]
            if tree.n_features != self.n_features or tree.n_outputs != self.n_outputs:
                raise ValueError("The trees differ in their numbers of features or outputs.")
            self.views[i] = &tree.view
            self.max_inputs = max(self.max_inputs, tree.view.design.n_inputs)
            self.max_terms = max(self.max_terms, tree.view.n_terms)

    cdef Rows _open(self, X, Py_ssize_t n_results, bint right_width):
        if X.shape[1] != self.n_features:
            raise ValueError(f"X has {X.shape[1]} features, but the trees have {self.n_features}.")
        if X.shape[0] != n_results or not right_width:
            raise ValueError("The array for the results has the wrong shape.")
        return Rows(X)

    def apply(self, X, Py_ssize_t[:, ::1] out, stop=None):
        """Write the leaf of each row in each tree."""
        cdef Rows rows = self._open(X, out.shape[0], out.shape[1] == self.n_trees)
        cdef Scratch scratch = Scratch()
        cdef Watch watch = Watch(stop)
        cdef uint32_t* nodes = <uint32_t*> scratch.take(rows.block_size, sizeof(uint32_t))
        cdef Py_ssize_t tree, i
        with nogil:
            while rows.advance():
                for tree in range(self.n_trees):
                    descend(
                        self.views[tree].steps, rows.X, rows.n, rows.n_features, rows.has_missing,
                        nodes,
                    )
                    for i in range(rows.n):
                        out[rows.start + i, tree] = nodes[i]
                    watch.tick(64 * rows.n)

    def average(self, X, double[:, ::1] out, stop=None):
        """Write the mean prediction for each row into zeros. Trees are added in order."""
        cdef Rows rows = self._open(X, out.shape[0], out.shape[1] == self.n_outputs)
        cdef Scratch scratch = Scratch()
        cdef Watch watch = Watch(stop)
        rows.block_size = min(
            rows.block_size, max(BLOCK_NUMBERS // (self.max_inputs + 1), FEWEST_ROWS)
        )
        cdef double* Z = scratch.doubles(rows.block_size * self.max_inputs + self.max_terms)
        cdef double* terms = Z + rows.block_size * self.max_inputs
        cdef const int32_t* design  # stands for the design that Z follows
        cdef const TreeView* view
        cdef Py_ssize_t tree, i
        cdef double share = 1  # a power of two that keeps the sum finite
        while share * self.n_trees > 1:
            share /= 2
        with nogil:
            while rows.advance():
                design = NULL
                for tree in range(self.n_trees):
                    view = self.views[tree]
                    if view.n_inputs and view.design.columns != design:
                        design = view.design.columns
                        for i in range(rows.n):
                            standardise_row(
                                &view.design, rows.X + i * rows.n_features,
                                Z + i * view.design.n_inputs,
                            )
                    _add_tree(view, rows, Z, terms, share, &out[rows.start, 0])
                    watch.tick((64 + view.n_terms) * rows.n)
            self._finish(out, share * self.n_trees)

    cdef void _finish(self, double[:, ::1] out, double total_share) noexcept nogil:
        """Turn sums into means, which rounding must not carry past the trees' bounds."""
        cdef Py_ssize_t output, tree, i
        cdef double low, high
        for output in range(self.n_outputs):
            low, high = INFINITY, -INFINITY
            for tree in range(self.n_trees):
                low = min(low, self.views[tree].low[output])
                high = max(high, self.views[tree].high[output])
            for i in range(out.shape[0]):
                out[i, output] = min(max(out[i, output] / total_share, low), high)


cdef void _add_tree(
    const TreeView* tree, Rows rows, const double* Z, double* terms, double share, double* out
) noexcept nogil:
    """Add a share of one tree's predictions for the current block."""
    cdef uint32_t nodes[BATCH]
    cdef Py_ssize_t group, first, i, j, n, n_outputs = tree.n_outputs
    cdef Py_ssize_t size = n_outputs * (tree.n_terms + 1)
    for group in range((rows.n + BATCH - 1) // BATCH):
        first = group * BATCH
        n = min(rows.n - first, <Py_ssize_t> BATCH)
        if rows.n_features <= NARROW:
            prefetch_all(rows.X + first * rows.n_features, n * rows.n_features)
        descend(
            tree.steps, rows.X + first * rows.n_features, n, rows.n_features, rows.has_missing,
            nodes,
        )
        if tree.degree == 0:
            for i in range(n):
                for j in range(n_outputs):
                    out[(first + i) * n_outputs + j] += share * tree.value[nodes[i] * n_outputs + j]
            continue
        if tree.design.n_inputs <= NARROW:
            prefetch_all(Z + first * tree.design.n_inputs, n * tree.design.n_inputs)
        for i in range(n):
            nodes[i] = leaf_number(tree, nodes[i])
            prefetch_all(tree.coefficients + nodes[i] * size, min(size, NARROW))
        for i in range(n):
            _add_polynomial(
                tree, nodes[i], Z + (first + i) * tree.design.n_inputs, terms, share,
                out + (first + i) * n_outputs,
            )


cdef inline void _add_polynomial(
    const TreeView* tree, Py_ssize_t leaf, const double* z, double* terms, double share, double* out
) noexcept nogil:
    cdef Py_ssize_t j, m = tree.n_terms
    cdef const double* coefficients = tree.coefficients + leaf * tree.n_outputs * (m + 1)
    cdef double value
    if tree.degree > 1 or tree.origins != NULL or tree.n_inputs < tree.design.n_inputs:
        for j in range(tree.n_inputs):
            terms[j] = z[tree.inputs[j]]
        for j in range(tree.n_inputs if tree.origins != NULL else 0):
            terms[j] -= tree.origins[leaf * tree.n_inputs + j]
        if tree.degree > 1:
            expand(terms, tree.n_inputs, tree.degree)
        z = terms
    for j in range(tree.n_outputs):
        value = (coefficients[0] + dot(z, coefficients + 1, m)) * tree.scale[j]
        out[j] += share * min(max(value, tree.low[j]), tree.high[j])
        coefficients += m + 1
