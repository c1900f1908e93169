"""A fitted tree: its arrays, its saved form, and its nodes as prediction reads them."""

import numpy as np
from scipy import sparse

cimport cython
from libc.stdint cimport uint8_t, uintptr_t
from libc.stdlib cimport free, malloc

from ._common.runtime cimport address_of, start_of
from ._common.types cimport LEAF
from ._polynomial.basis cimport LABEL_EFFECT, view_design
from ._polynomial.record cimport bounds_of, view_formulas

from ._common.nodes import Explained, Nodes
from ._input.arrays import read_numbers
from ._polynomial.record import load_polynomials
from ._saving.format import write_state
from ._saving.short_form import shorten
from ._saving.tree_checks import check_tree

include "_predictor/steps.pxi"


@cython.final
cdef class Tree:
    """The nodes of one tree, under the names that scikit-learn's trees use.

    Node 0 is the root. A row goes left if its value is at most the threshold, which is NaN for a
    cut on a set of labels. Counts, values and impurities describe the estimation rows. The arrays
    are read-only.
    """

    def __cinit__(self, n_features, nodes, explained, low, high, weight_unit, polynomials):
        """Take over parts that are known to be sound; `load_tree` checks the others."""
        self.n_features, self.nodes, self.explained = n_features, nodes, explained
        self.low, self.high, self.weight_unit = low, high, weight_unit
        self.polynomials = polynomials
        self.node_count, self.n_outputs = nodes.value.shape
        for array in (*nodes, *explained, low, high, *(polynomials or ())):
            if isinstance(array, np.ndarray):
                _frozen(array)
        self.view.n_outputs = self.n_outputs
        self.view.value = address_of(nodes.value)
        self.view.low, self.view.high = address_of(low), address_of(high)
        self._pack()
        if polynomials is None:
            return
        self.view.degree = polynomials.degree
        self.view.inputs = <int32_t*> start_of(polynomials.inputs, 4)
        self.view.formulas = view_formulas(polynomials, None)
        self.view.ties_outputs = polynomials.ties_outputs and polynomials.bounds is not None
        self.view.scale = address_of(polynomials.scale)
        self.view.effects = address_of(polynomials.effects)
        view_design(polynomials.design, &self.view.design)
        for i in range(self.view.formulas.n_inputs):
            self.view.n_plain += self.view.design.kinds[self.view.inputs[i]] != LABEL_EFFECT
        if self.n_outputs > 2 and self.view.formulas.bounds != NULL:
            self._list_live_outputs()

    def __dealloc__(self):
        free(self.memory)

    def __reduce__(self):
        return load_tree, (dump_tree(self),)

    cdef int _pack(self) except -1:
        cdef const int32_t* left = <int32_t*> start_of(self.nodes.left, 4)
        cdef const int32_t* feature = <int32_t*> start_of(self.nodes.feature, 4)
        cdef const double* threshold = address_of(self.nodes.threshold)
        cdef const uint8_t* missing_left = <uint8_t*> start_of(self.nodes.missing_left, 1)
        depths = np.zeros(self.node_count, np.int32)
        cdef int32_t* depth = <int32_t*> start_of(depths, 4)
        cdef Sets sets = view_sets(self.nodes, self.node_count)
        self.memory = malloc((self.node_count + count_added(&sets) + 3) * sizeof(Step))
        if self.memory == NULL:
            raise MemoryError("Unable to allocate memory for a tree.")
        # Siblings share a cache line.
        cdef Step* steps = <Step*> (<uintptr_t> self.memory // 64 * 64 + 64) + 1
        cdef Py_ssize_t index, n_leaves = 0
        for index in range(self.node_count):
            if left[index] == LEAF:
                steps[index] = make_step(0, n_leaves, index, 0, NAN_RIGHT)
                self.max_depth = max(self.max_depth, depth[index])
                n_leaves += 1
            else:
                steps[index] = cut_step(
                    threshold[index], left[index], feature[index], missing_left[index]
                )
                depth[left[index]] = depth[left[index] + 1] = depth[index] + 1
        self.view.steps, self.view.has_sets = steps, sets.n > 0
        self.view.n_sure_levels = int(n_leaves).bit_length()
        for index in reversed(range(self.node_count)):
            if threshold[index] != threshold[index]:
                pack_last_set(&sets, steps, index)
        self.view.n_steps = sets.n_steps
        return 0

    cdef int _list_live_outputs(self) except -1:
        """Most classes are absent around most leaves. A leaf lists at least one output."""
        cdef Py_ssize_t leaf, output, n_leaves = (self.node_count + 1) // 2
        if n_leaves * (self.n_outputs + 1) >= 2 ** 31:
            return 0
        room = np.zeros(n_leaves * (self.n_outputs + 1) + 2, np.uint32)
        cdef uint32_t* starts = <uint32_t*> start_of(room, 4)
        cdef uint32_t* live = starts + n_leaves + 1
        cdef uint32_t n = 0
        cdef const double* bounds
        for leaf in range(n_leaves):
            for output in range(self.n_outputs):
                bounds, live[n] = bounds_of(&self.view.formulas, leaf, output), output
                n += (
                    (bounds[0] != 0) | (bounds[1] != 0)
                    | (self.view.low[output] > 0) | (self.view.high[output] < 0)
                )
            n += n == starts[leaf]
            starts[leaf + 1] = n
        self.live_outputs = room[: n_leaves + 1 + n].copy()
        self.view.live_starts = <uint32_t*> start_of(self.live_outputs, 4)
        self.view.live = self.view.live_starts + n_leaves + 1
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
        return self.nodes.left

    @property
    def children_right(self):
        left = self.nodes.left
        return _frozen(left + (left != LEAF))

    @property
    def feature(self):
        return self.nodes.feature

    @property
    def threshold(self):
        return self.nodes.threshold

    @property
    def missing_go_to_left(self):
        return self.nodes.missing_left

    @property
    def value(self):
        """Each node's mean (median for absolute error), of shape (nodes, outputs, 1)."""
        return self.nodes.value[:, :, None]

    @property
    def impurity(self):
        return self.nodes.impurity

    @property
    def n_node_samples(self):
        return self.nodes.count

    @property
    def weighted_n_node_samples(self):
        return _frozen(self.relative_weights * self.weight_unit)

    @property
    def relative_weights(self):
        """Each node's weight in a unit that cannot overflow, which is `weight_unit`."""
        return self.nodes.count if self.nodes.weight is None else self.nodes.weight

    @property
    def degree(self):
        """Of the leaves' polynomials; 0 for constant leaves."""
        return self.view.degree

    def apply(self, X):
        """Return the leaf that each row of a numeric matrix falls into."""
        X = read_numbers(X)
        out = np.empty((X.shape[0], 1), np.intp)
        Predictor([self]).apply(X, out)
        return out[:, 0]

    def decision_path(self, X):
        """Return a sparse indicator of the nodes that each row of a numeric matrix passes."""
        return trace_paths(self, self.apply(X))

    def predict(self, X):
        """Return the prediction for each row of a numeric matrix, of shape (rows, outputs)."""
        X = read_numbers(X)
        out = np.zeros((X.shape[0], self.n_outputs))
        Predictor([self]).average(X, out)
        return out


def dump_tree(Tree tree not None):
    """Return a tree's saved form. tree_checks.py describes it."""
    return write_state(shorten(tree.nodes._asdict() | {
        "credited": tree.explained.features,
        "credit": tree.explained.shares,
        "n_features": tree.n_features,
        "low": tree.low,
        "high": tree.high,
        "weight_unit": tree.weight_unit,
        **({"degree": 0} if tree.polynomials is None else tree.polynomials.dump()),
    }))


def load_tree(saved, n_features=None):
    """Check a saved form, against its owner's number of features if given, and return its tree."""
    state = check_tree(saved, n_features)
    return Tree(
        state["n_features"], Nodes(*[state[name] for name in Nodes._fields]),
        Explained(state["credited"], state["credit"]), state["low"], state["high"],
        state["weight_unit"], load_polynomials(state) if state["degree"] else None,
    )


def trace_paths(Tree tree not None, leaves):
    """Return the indicator of the nodes from the root to each of these leaves."""
    splits = np.flatnonzero(tree.children_left >= 0)
    parents = np.full(tree.node_count, -1)
    parents[tree.children_left[splits]] = parents[tree.children_right[splits]] = splits
    rows, nodes = [np.arange(len(leaves))], [leaves]
    while nodes[0].any():
        below_root = nodes[0] > 0
        rows.insert(0, rows[0][below_root])
        nodes.insert(0, parents[nodes[0][below_root]])
    places = np.concatenate(rows), np.concatenate(nodes)
    ones = np.ones(len(places[0]), np.intp)
    return sparse.csr_matrix((ones, places), shape=(len(leaves), tree.node_count))


cdef object _frozen(array):
    array.setflags(False)
    return array


# These are part of this module, so that a Tree can predict and the descent is inlined.
include "_predictor/descent.pxi"
include "_predictor/rows.pxi"
include "_predictor/leaves.pxi"
include "_predictor/predictor.pxi"
