# Many rows through many trees, without the GIL.

from libc.math cimport INFINITY
from libc.string cimport memcmp

from ._common.runtime cimport Watch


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
            n_terms = tree.view.formulas.n_terms
            self.term_room = max(self.term_room, n_terms * _batch_size(&tree.view))

    cdef Blocks _open(self, X, Py_ssize_t n_results, bint right_width):
        if X.shape[1] != self.n_features:
            raise ValueError(f"X has {X.shape[1]} features, but the trees have {self.n_features}.")
        if X.shape[0] != n_results or not right_width:
            raise ValueError("The array for the results has the wrong shape.")
        return Blocks(X)

    def apply(self, X, Py_ssize_t[:, ::1] out, stop=None):
        """Write the leaf of each row in each tree."""
        cdef Blocks rows = self._open(X, out.shape[0], out.shape[1] == self.n_trees)
        cdef Scratch scratch = Scratch()
        cdef Watch watch = Watch(stop)
        rows.use_tiles(self.n_trees)
        cdef uint32_t* nodes = <uint32_t*> scratch.take(rows.block_size + LANES, sizeof(uint32_t))
        cdef Py_ssize_t tree, i
        with nogil:
            while rows.advance():
                for tree in range(self.n_trees):
                    rows.find_leaves(self.views[tree], 0, rows.n, nodes)
                    for i in range(rows.n):
                        out[rows.start + i, tree] = nodes[i]
                    watch.tick(64 * rows.n)

    def average(self, X, double[:, ::1] out, stop=None):
        """Write the mean prediction for each row into zeros. Trees are added in order."""
        cdef Blocks rows = self._open(X, out.shape[0], out.shape[1] == self.n_outputs)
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
        rows.use_tiles(self.n_trees)
        cdef Py_ssize_t z_size = 2 * (rows.block_size + LANES) * self.max_inputs
        cdef double* Z = scratch.doubles(z_size + self.term_room)
        cdef double* terms = Z + z_size
        cdef const DesignView* design  # the one that Z follows
        cdef bint tiled = False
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
                        or tiled != _tiles_inputs(view, rows)
                    ):
                        design, tiled = &view.design, _tiles_inputs(view, rows)
                        _write_inputs(design, rows, tiled, Z)
                    _add_tree(view, rows, Z, terms, share, sums if sums else &out[rows.start, 0])
                    watch.tick((64 + view.formulas.n_terms) * rows.n)
                if sums:
                    for i in range(rows.n * self.n_outputs):
                        out[rows.places[i // self.n_outputs], i % self.n_outputs] = sums[i]
                        sums[i] = 0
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
