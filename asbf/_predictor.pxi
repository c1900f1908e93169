# Many rows through many trees, without the GIL. It is part of the module _tree, so that a Tree can
# predict and the descent is inlined.

from libc.math cimport INFINITY
from libc.string cimport memcmp, memcpy, memset

cimport cython

from ._common.runtime cimport Scratch, Watch
from ._kernels.choice cimport dot, prefetch, prefetch_all
from ._polynomial.basis cimport expand, read_input, standardise_row

cdef extern from *:
    """
    /* A label's code, or 63 for NaN and for any number that is no such code. */
    #if defined(__x86_64__) || defined(_M_X64)
    #include <emmintrin.h>
    #define ASBF_TRUNCATE(x) (uint64_t) _mm_cvttsd_si64(_mm_set_sd(x))
    #else
    #define ASBF_TRUNCATE(x) ((x) > -1 && (x) < 63 ? (uint64_t)(x) : 63)
    #endif
    static inline uint64_t asbf_label_bit(double x) {
        const uint64_t code = ASBF_TRUNCATE(x);
        return code < 63 ? code : 63;
    }
    """
    uint64_t asbf_label_bit(double x) noexcept nogil

cdef enum:
    BATCH = 64  # rows that descend together
    BLOCK_NUMBERS = 1 << 20  # of X, that pass through one tree before the next has its turn
    FEWEST_ROWS = 16  # in a block
    GROUP_ROWS = 1 << 17  # that are put in order at a time
    NEIGHBOURS = 256  # rows in a block of such a group
    NARROW = 64  # numbers in a row, up to which it pays to prefetch all of them

# What a descent must allow for. Each is compiled apart, without the tests of the later ones.
ctypedef char Numbers
ctypedef short Missing
ctypedef int ShortSets
ctypedef long long LongSets

ctypedef fused Cuts:
    Numbers
    Missing
    ShortSets
    LongSets


cdef void descend(
    const TreeView* tree, const double* X, Py_ssize_t n, Py_ssize_t n_features, bint has_missing,
    uint32_t* nodes,
) noexcept nogil:
    """Write the leaf of each of n rows. They descend in batches, so that their loads overlap."""
    cdef Py_ssize_t batch, first, size
    cdef const double* rows
    for batch in range((n + BATCH - 1) // BATCH):
        first = batch * BATCH
        size, rows = min(n - first, <Py_ssize_t> BATCH), X + first * n_features
        if tree.has_long_sets:
            _descend_batch[LongSets](tree, rows, size, n_features, 0, nodes + first)
        elif tree.labels != NULL:
            _descend_batch[ShortSets](tree, rows, size, n_features, 0, nodes + first)
        elif has_missing:
            _descend_batch[Missing](tree, rows, size, n_features, 0, nodes + first)
        else:
            _descend_batch[Numbers](tree, rows, size, n_features, 0, nodes + first)


cdef inline void _descend_batch(
    const TreeView* tree, const double* X, Py_ssize_t n, Py_ssize_t n_features, Cuts cuts,
    uint32_t* nodes,
) noexcept nogil:
    """Move all rows a few levels at a time, and then set aside those that have reached a leaf."""
    cdef const double* rows[BATCH]
    cdef uint32_t at[BATCH]
    cdef uint32_t place[BATCH]
    cdef Py_ssize_t i, n_moving, n_rounds = tree.n_first_rounds
    cdef const Step* steps = tree.steps
    cdef uint32_t node
    for i in range(n):
        rows[i], at[i], place[i] = X + i * n_features, 0, i
    while n:
        for _ in range(n_rounds if Cuts is Numbers else 3 * n_rounds):
            for i in range(n):
                if Cuts is not Numbers:  # Longer steps overlap better across rows than along one.
                    at[i] = _step_down(tree, steps + at[i], rows[i], cuts)
                    continue
                node = _step_down(tree, steps + at[i], rows[i], cuts)
                node = _step_down(tree, steps + node, rows[i], cuts)
                at[i] = _step_down(tree, steps + node, rows[i], cuts)
        n_moving, n_rounds = 0, 1
        for i in range(n):
            node = nodes[place[i]] = at[i]
            rows[n_moving], at[n_moving], place[n_moving] = rows[i], node, place[i]
            n_moving += steps[node].left != node
        n = n_moving


cdef inline uint32_t _step_down(
    const TreeView* tree, const Step* step, const double* row, Cuts cuts
) noexcept nogil:
    cdef bint has_sets = Cuts is ShortSets or Cuts is LongSets
    cdef double x = row[step.feature & ((ON_BITS if has_sets else ON_LABELS) - 1)]
    cdef uint32_t missing_right = step.feature >> 31, right = x > step.threshold.value
    if Cuts is not Numbers:
        right += (x != x) & missing_right
    if not has_sets:
        return step.left + right
    if Cuts is LongSets and step.feature & ON_LABELS:
        return step.left + (has_label(tree, step.threshold.bits, x) != missing_right)
    # Both answers are worked out, since a branch between them could not be predicted.
    cdef uint32_t by_bit = step.threshold.bits >> asbf_label_bit(x) & 1
    return step.left + (right ^ ((right ^ by_bit) & (step.feature // ON_BITS)))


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
    cdef Py_ssize_t* places  # of its rows in X, if rows are handed out beside their neighbours

    cdef const TreeView* guide  # whose leaves order the rows
    cdef Py_ssize_t n_leaves
    cdef uint32_t* leaves  # by row of the group
    cdef Py_ssize_t* order
    cdef Py_ssize_t* starts  # by leaf

    def __init__(self, X):
        self.n_rows, self.n_features = X.shape
        self.block_size = min(self.n_rows, max(BLOCK_NUMBERS // self.n_features, 1))
        if not hasattr(X, "indptr"):
            self.block_size = min(self.n_rows, max(self.block_size, <Py_ssize_t> FEWEST_ROWS))
            self.dense = X
            return
        self.dense, self.data = None, X.data
        self.indices, self.indptr = X.indices.astype("int64"), X.indptr.astype("int64")
        self.scratch = Scratch()
        self.spelled = self.scratch.doubles(self.block_size * self.n_features)

    cdef int follow(self, Tree guide) except -1:
        """Hand out dense rows in the order of one tree's leaves.

        Neighbours there are near each other in the other trees too, so few nodes serve a block,
        and they stay in the cache.
        """
        self.guide, self.n_leaves, self.block_size = &guide.view, guide.n_leaves, NEIGHBOURS
        self.scratch = Scratch()
        self.spelled = self.scratch.doubles(NEIGHBOURS * self.n_features)
        self.leaves = <uint32_t*> self.scratch.take(GROUP_ROWS, sizeof(uint32_t))
        self.order = <Py_ssize_t*> self.scratch.take(GROUP_ROWS, sizeof(Py_ssize_t))
        self.starts = <Py_ssize_t*> self.scratch.take(self.n_leaves + 1, sizeof(Py_ssize_t))
        return 0

    cdef void _order_group(self) noexcept nogil:
        cdef Py_ssize_t i, n = min(self.n_rows - self.start, <Py_ssize_t> GROUP_ROWS)
        descend(self.guide, &self.dense[self.start, 0], n, self.n_features, True, self.leaves)
        memset(self.starts, 0, (self.n_leaves + 1) * sizeof(Py_ssize_t))
        for i in range(n):
            self.leaves[i] = leaf_number(self.guide, self.leaves[i])
            self.starts[self.leaves[i] + 1] += 1
        for i in range(self.n_leaves):
            self.starts[i + 1] += self.starts[i]
        for i in range(n):
            self.order[self.starts[self.leaves[i]]] = self.start + i
            self.starts[self.leaves[i]] += 1

    cdef void _gather(self) noexcept nogil:
        cdef Py_ssize_t i, size = self.n_features
        if self.start % GROUP_ROWS == 0:
            self._order_group()
        self.places = self.order + self.start % GROUP_ROWS
        for i in range(self.n):
            prefetch_all(&self.dense[self.places[min(i + 8, self.n - 1)], 0], size)
            memcpy(self.spelled + i * size, &self.dense[self.places[i], 0], size * sizeof(double))
        self.X = self.spelled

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
        if self.guide != NULL:
            self._gather()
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
    cdef Py_ssize_t n_trees, n_features, max_inputs, term_room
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
            if _shares_inputs(&tree.view):
                self.max_inputs = max(self.max_inputs, tree.view.design.n_inputs)
            self.term_room = max(self.term_room, tree.view.n_terms * _batch_size(&tree.view))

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
                        self.views[tree], rows.X, rows.n, rows.n_features, rows.has_missing, nodes
                    )
                    for i in range(rows.n):
                        out[rows.start + i, tree] = nodes[i]
                    watch.tick(64 * rows.n)

    def average(self, X, double[:, ::1] out, stop=None):
        """Write the mean prediction for each row into zeros. Trees are added in order."""
        cdef Rows rows = self._open(X, out.shape[0], out.shape[1] == self.n_outputs)
        cdef Scratch scratch = Scratch()
        cdef Watch watch = Watch(stop)
        cdef double* sums = NULL  # of a block, if its rows are out of order
        if rows.dense is not None and self._worth_ordering(rows.n_rows):
            rows.follow(self.trees[0])
            sums = scratch.doubles(NEIGHBOURS * self.n_outputs)
        else:
            rows.block_size = min(
                rows.block_size, max(BLOCK_NUMBERS // (self.max_inputs + 1), FEWEST_ROWS)
            )
        cdef double* Z = scratch.doubles(rows.block_size * self.max_inputs + self.term_room)
        cdef double* terms = Z + rows.block_size * self.max_inputs
        cdef const DesignView* design  # the one that Z follows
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
                    if _shares_inputs(view) and (
                        design == NULL or memcmp(design, &view.design, sizeof(DesignView))
                    ):
                        design = &view.design
                        for i in range(rows.n):
                            standardise_row(
                                &view.design, rows.X + i * rows.n_features,
                                Z + i * view.design.n_inputs,
                            )
                    _add_tree(view, rows, Z, terms, share, sums if sums else &out[rows.start, 0])
                    watch.tick((64 + view.n_terms) * rows.n)
                for i in range(rows.n * self.n_outputs if sums else 0):
                    out[rows.places[i // self.n_outputs], i % self.n_outputs], sums[i] = sums[i], 0
            self._finish(out, share * self.n_trees)

    cdef bint _worth_ordering(self, Py_ssize_t n_rows):
        """Whether the cache is better spent on few leaves than on rows that pass tree by tree."""
        cdef Py_ssize_t n_leaves = (<Tree> self.trees[0]).n_leaves
        if n_rows < 16 * NEIGHBOURS or self.n_trees < 6 or self.n_features > 4 * NARROW:
            return False
        return n_rows >= 32 * n_leaves or 2 * n_rows * self.n_features > BLOCK_NUMBERS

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


cdef inline bint _shares_inputs(const TreeView* tree) noexcept nogil:
    """Whether a tree reads its inputs from those of its whole design, which others share."""
    return tree.n_inputs > 0 and tree.design.n_inputs <= max(<Py_ssize_t> NARROW, 8 * tree.n_inputs)


cdef inline Py_ssize_t _batch_size(const TreeView* tree) noexcept nogil:
    """How many rows have their terms written at a time."""
    return BATCH if tree.n_terms <= NARROW else 1


cdef void _add_tree(
    const TreeView* tree, Rows rows, const double* Z, double* terms, double share, double* out
) noexcept nogil:
    """Add a share of one tree's predictions for the current block."""
    cdef uint32_t nodes[BATCH]
    cdef Py_ssize_t group, first, i, j, n, n_outputs = tree.n_outputs
    cdef bint shared = _shares_inputs(tree)
    cdef const double* source = Z if shared else rows.X
    cdef Py_ssize_t stride = tree.design.n_inputs if shared else rows.n_features
    cdef Py_ssize_t size = n_outputs * (tree.n_terms + 1)
    cdef const double* own
    for group in range((rows.n + BATCH - 1) // BATCH):
        first = group * BATCH
        n = min(rows.n - first, <Py_ssize_t> BATCH)
        if rows.n_features <= NARROW and rows.guide == NULL:
            prefetch_all(rows.X + first * rows.n_features, n * rows.n_features)
        descend(tree, rows.X + first * rows.n_features, n, rows.n_features, rows.has_missing, nodes)
        if tree.degree == 0:
            for i in range(n):
                for j in range(n_outputs):
                    out[(first + i) * n_outputs + j] += share * tree.value[nodes[i] * n_outputs + j]
            continue
        for i in range(n):
            nodes[i] = leaf_number(tree, nodes[i])
            prefetch_all(tree.coefficients + nodes[i] * size, min(size, NARROW))
            if tree.bounds != NULL:
                prefetch(tree.bounds + 2 * nodes[i] * n_outputs)
        j = min(_batch_size(tree), n)
        for i in range(n // j):
            own = source + (first + i) * stride
            own = _write_terms(tree, nodes + i, own, stride, j, shared, terms)
            _add_polynomials(tree, nodes + i, own, j, share, out + (first + i) * n_outputs)


cdef inline const double* _write_terms(
    const TreeView* tree, const uint32_t* leaves, const double* z, Py_ssize_t stride, Py_ssize_t n,
    bint shared, double* terms,
) noexcept nogil:
    """Return the terms of n rows. z has the design's inputs if they are `shared`, and else X."""
    cdef Py_ssize_t i, j, place, m = tree.n_terms
    cdef const double* effects = tree.effects
    if tree.degree == 1 and tree.origins == NULL and tree.n_plain == tree.design.n_inputs:
        return z
    for j in range(tree.n_inputs):
        place = tree.inputs[j]
        if shared:
            for i in range(n):
                terms[i * m + j] = z[i * stride + place]
        else:
            for i in range(n):
                terms[i * m + j] = read_input(&tree.design, place, z + i * stride)
        if j >= tree.n_plain:
            for i in range(n):
                terms[i * m + j] = effects[<Py_ssize_t> terms[i * m + j]]
            effects += <Py_ssize_t> tree.design.highs[place] + 1
        for i in range(n if tree.origins != NULL else 0):
            terms[i * m + j] -= tree.origins[leaves[i] * tree.n_inputs + j]
    for i in range(n if tree.degree > 1 else 0):
        expand(terms + i * m, tree.n_inputs, tree.degree)
    return terms


cdef inline void _add_polynomials(
    const TreeView* tree, const uint32_t* leaves, const double* terms, Py_ssize_t n, double share,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i, at, output, m = tree.n_terms, n_outputs = tree.n_outputs
    cdef const double* coefficients = tree.coefficients
    cdef const double* bounds = tree.bounds
    cdef double value, scale, low, high
    for output in range(n_outputs):
        scale, low, high = tree.scale[output], tree.low[output], tree.high[output]
        for i in range(n):
            at = leaves[i] * n_outputs + output
            # Most classes are absent around most leaves, which pins their bounds together.
            if n_outputs > 2 and bounds != NULL and bounds[2 * at] == bounds[2 * at + 1]:
                value = bounds[2 * at]
            else:
                value = coefficients[at * (m + 1)]
                value += dot(terms + i * m, coefficients + at * (m + 1) + 1, m)
                if bounds != NULL:
                    value = min(max(value, bounds[2 * at]), bounds[2 * at + 1])
            out[i * n_outputs + output] += share * min(max(value * scale, low), high)
