# A matrix, handed to the trees block by block.

from libc.string cimport memcpy, memset

from ._common.runtime cimport Scratch
from ._kernels.choice cimport active_kernels, prefetch_all

cdef enum:
    BLOCK_NUMBERS = 1 << 20  # of X, that pass through one tree before the next has its turn
    TILED_NUMBERS = 1 << 14  # the same, if they are put in tiles
    FEWEST_ROWS = 16  # in a block
    GROUP_ROWS = 1 << 17  # that are put in order at a time
    NEIGHBOURS = 256  # rows in a block of such a group
    NARROW = 64  # numbers in a row, up to which it pays to prefetch all of them


@cython.final
cdef class Blocks:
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
    cdef uint64_t* tiles  # of LANES rows each, by feature, form and row; or NULL

    cdef const TreeView* guide  # whose leaves order the rows
    cdef Py_ssize_t n_leaves
    cdef uint32_t* leaves  # by row of the group
    cdef Py_ssize_t* order
    cdef Py_ssize_t* starts  # by leaf

    def __init__(self, X):
        self.n_rows, self.n_features = X.shape
        self.block_size = min(self.n_rows, max(BLOCK_NUMBERS // self.n_features, 1))
        self.scratch = Scratch()
        if not hasattr(X, "indptr"):
            self.block_size = min(self.n_rows, max(self.block_size, <Py_ssize_t> FEWEST_ROWS))
            self.dense = X
            return
        self.dense, self.data = None, X.data
        self.indices, self.indptr = X.indices.astype("int64"), X.indptr.astype("int64")
        self.spelled = self.scratch.doubles(self.block_size * self.n_features)

    cdef int follow(self, Tree guide) except -1:
        """Hand out dense rows in the order of one tree's leaves.

        Neighbours there are near each other in the other trees too, so few nodes serve a block,
        and they stay in the cache.
        """
        self.guide, self.n_leaves, self.block_size = &guide.view, guide.n_leaves, NEIGHBOURS
        self.spelled = self.scratch.doubles(NEIGHBOURS * self.n_features)
        self.leaves = <uint32_t*> self.scratch.take(GROUP_ROWS, sizeof(uint32_t))
        self.order = <Py_ssize_t*> self.scratch.take(GROUP_ROWS, sizeof(Py_ssize_t))
        self.starts = <Py_ssize_t*> self.scratch.take(self.n_leaves + 1, sizeof(Py_ssize_t))
        return 0

    cdef int use_tiles(self, Py_ssize_t n_trees) except -1:
        """Put each block in tiles as well, if the trees will read enough of it to repay that."""
        if self.dense is None or self.n_rows < LANES or self.n_features > min(4 * n_trees, 1024):
            return 0
        self.block_size = min(self.block_size, max(TILED_NUMBERS // self.n_features, NEIGHBOURS))
        self.tiles = <uint64_t*> self.scratch.take(
            N_FORMS * (self.block_size + LANES) * self.n_features, sizeof(uint64_t)
        )
        return 0

    cdef void find_leaves(
        self, const TreeView* tree, Py_ssize_t first, Py_ssize_t n, uint32_t* nodes
    ) noexcept nogil:
        """Descend some rows of the block. `first` begins a tile, and whole tiles may be written."""
        cdef Py_ssize_t size = self.n_features
        if first == 0 and self.guide == NULL and tree.n_steps <= 8 * self.n:
            prefetch_all(<const double*> tree.steps, tree.n_steps * sizeof(Step) // sizeof(double))
        if self.tiles != NULL:
            active_kernels().descend(
                tree.steps, tree.n_sure_levels, self.tiles + N_FORMS * first * size,
                N_FORMS * LANES * size, (n + LANES - 1) // LANES, nodes,
            )
            return
        if size <= NARROW and self.guide == NULL:
            prefetch_all(self.X + first * size, n * size)
        descend(tree, self.X + first * size, n, size, self.has_missing, nodes)

    cdef void _fill_tiles(self) noexcept nogil:
        cdef Py_ssize_t i, j, size = self.n_features
        cdef uint64_t* lane
        cdef uint32_t form
        for i in range(self.n):
            lane = self.tiles + i // LANES * N_FORMS * LANES * size + i % LANES
            for j in range(size):
                for form in range(N_FORMS):
                    lane[(j * N_FORMS + form) * LANES] = in_form(self.X[i * size + j], form)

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
        if self.tiles != NULL:
            self._fill_tiles()
        return True

    cdef void _spell(self, double factor) noexcept nogil:
        cdef Py_ssize_t i, at
        for i in range(self.n):
            for at in range(self.indptr[self.start + i], self.indptr[self.start + i + 1]):
                self.spelled[i * self.n_features + self.indices[at]] = factor * self.data[at]
