"""A fitted tree: plain arrays, and the descent from its root to its leaves."""

import numpy as np

cimport cython
from libc.stdint cimport uint8_t
from libc.stdlib cimport free, malloc

from ._basis cimport count_terms, view_design
from ._types cimport LEAF

cdef extern from *:
    """
    #define ASBF_QUIET_NAN 0x7FF8000000000000ULL
    #define ASBF_MISSING_RIGHT 0x80000000U
    """
    const uint64_t QUIET_NAN "ASBF_QUIET_NAN"
    const uint32_t MISSING_RIGHT "ASBF_MISSING_RIGHT"


@cython.final
cdef class Tree:
    """The nodes of one tree, under the names that scikit-learn's trees use.

    Node 0 is the root. A row goes left if its value is at most the threshold. Counts, values and
    impurities describe the estimation rows. The arrays are read-only.
    """

    def __cinit__(self, dict state not None):
        """Take over a state that is known to be sound; _tree_state.py checks the others."""
        self._state = state
        self.n_features = state["n_features"]
        self.node_count, self.n_outputs = state["value"].shape
        for array in state.values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        self._pack()
        self.view.n_outputs = self.n_outputs
        self.view.value = _numbers(state["value"])
        self.view.low, self.view.high = _numbers(state["low"]), _numbers(state["high"])
        self.view.degree = state["degree"]
        if self.view.degree == 0:
            return
        cdef const int32_t[::1] inputs = state["inputs"]
        self.view.n_inputs = len(inputs)
        self.view.inputs = &inputs[0] if len(inputs) else NULL
        self.view.n_terms = count_terms(self.view.n_inputs, self.view.degree)
        self.view.coefficients = _numbers(state["coefficients"])
        self.view.origins = _numbers(state["origins"]) if "origins" in state else NULL
        self.view.scale = _numbers(state["scale"])
        view_design(state["design"], &self.view.design)

    def __dealloc__(self):
        free(<void*> self.view.steps)

    def __reduce__(self):
        from ._tree_state import dump_tree, load_tree
        return load_tree, (dump_tree(self),)

    cdef int _pack(self) except -1:
        cdef const int32_t[::1] left = self._state["left"], feature = self._state["feature"]
        cdef const double[::1] threshold = self._state["threshold"]
        cdef const uint8_t[::1] missing_left = self._state["missing_left"]
        cdef int32_t[::1] depth = np.zeros(self.node_count, np.int32)
        cdef Step* steps = <Step*> malloc(self.node_count * sizeof(Step))
        cdef Py_ssize_t index
        cdef uint64_t n_leaves = 0
        if steps == NULL:
            raise MemoryError("Unable to allocate memory for a tree.")
        self.view.steps = steps
        for index in range(self.node_count):
            if left[index] == LEAF:
                steps[index].threshold.bits = QUIET_NAN | n_leaves
                steps[index].feature, steps[index].left = 0, index
                self.max_depth = max(self.max_depth, depth[index])
                n_leaves += 1
            else:
                steps[index].threshold.value = threshold[index]
                steps[index].feature = feature[index] | MISSING_RIGHT * (not missing_left[index])
                steps[index].left = left[index]
                depth[left[index]] = depth[left[index] + 1] = depth[index] + 1
        return 0

    @property
    def n_leaves(self):
        return (self.node_count + 1) // 2

    @property
    def n_classes(self):
        return np.ones(self.n_outputs, np.intp)

    @property
    def max_n_classes(self):
        return 1

    @property
    def children_left(self):
        return self._state["left"]

    @property
    def children_right(self):
        left = self._state["left"]
        return _frozen(left + (left != LEAF))

    @property
    def feature(self):
        return self._state["feature"]

    @property
    def threshold(self):
        return self._state["threshold"]

    @property
    def missing_go_to_left(self):
        return self._state["missing_left"]

    @property
    def value(self):
        """Each node's mean (median for absolute error), of shape (nodes, outputs, 1)."""
        return self._state["value"][:, :, None]

    @property
    def impurity(self):
        return self._state["impurity"]

    @property
    def n_node_samples(self):
        return self._state["count"]

    @property
    def weighted_n_node_samples(self):
        return _frozen(self._state.get("weight", self._state["count"]) * self._state["weight_unit"])

    def apply(self, X):
        """Return the leaf that each row of a numeric matrix falls into."""
        from ._prediction import find_leaves, read_numbers
        return find_leaves([self], read_numbers(X), None)[:, 0]

    def decision_path(self, X):
        """Return a sparse indicator of the nodes that each row of a numeric matrix passes."""
        from ._prediction import trace_paths
        return trace_paths(self, self.apply(X))

    def predict(self, X):
        """Return the prediction for each row of a numeric matrix, of shape (rows, outputs)."""
        from ._prediction import average_trees, read_numbers
        return average_trees([self], read_numbers(X), None)


cdef object _frozen(array):
    array.flags.writeable = False
    return array


cdef const double* _numbers(array) except? NULL:
    if array.size == 0:
        return NULL
    if not array.flags.c_contiguous:
        raise ValueError("A tree's arrays must be contiguous.")
    cdef const double[::1] numbers = array.reshape(-1)
    return &numbers[0]


cdef void descend(
    const Step* steps, const double* X, Py_ssize_t n, Py_ssize_t n_features, bint has_missing,
    uint32_t* nodes,
) noexcept nogil:
    """Write the leaf of each of n rows. They descend in batches, so that their loads overlap."""
    cdef Py_ssize_t batch, first, size
    for batch in range((n + BATCH - 1) // BATCH):
        first = batch * BATCH
        size = min(n - first, <Py_ssize_t> BATCH)
        # A constant flag lets the compiler drop the test for NaN from the common case.
        if has_missing:
            _descend_batch(steps, X + first * n_features, size, n_features, True, nodes + first)
        else:
            _descend_batch(steps, X + first * n_features, size, n_features, False, nodes + first)


cdef inline void _descend_batch(
    const Step* steps, const double* X, Py_ssize_t n, Py_ssize_t n_features, bint has_missing,
    uint32_t* nodes,
) noexcept nogil:
    """Move all rows a few levels at a time, and then set aside those that have reached a leaf."""
    cdef const double* rows[BATCH]
    cdef uint32_t at[BATCH]
    cdef uint32_t place[BATCH]
    cdef Py_ssize_t i, n_moving, n_levels = 8
    cdef const Step* step
    cdef double x
    cdef bint moving
    for i in range(n):
        rows[i], at[i], place[i] = X + i * n_features, 0, i
    while n:
        for _ in range(n_levels):
            for i in range(n):
                step = steps + at[i]
                x = rows[i][step.feature & ~MISSING_RIGHT]
                at[i] = step.left + (x > step.threshold.value)
                if has_missing:
                    at[i] += (x != x) & (step.feature >> 31)
        n_moving, n_levels = 0, 5
        for i in range(n):
            moving = steps[at[i]].left != at[i]
            nodes[place[i]] = at[i]
            rows[n_moving], at[n_moving], place[n_moving] = rows[i], at[i], place[i]
            n_moving += moving
        n = n_moving
