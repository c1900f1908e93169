"""One tree from one seed: its sample, the order of its nodes, and the arrays that describe it."""

import numpy as np

cimport cython
from libc.math cimport isnan
from libc.stdint cimport int32_t, uint8_t, uint32_t, uint64_t

from ._basis cimport Basis
from ._directions cimport Rotation
from ._importance cimport Importance
from ._leaves cimport LeafFitter
from ._polynomial cimport ShrunkFitter
from ._pruning cimport prune
from ._random cimport NODE_STREAM, substream
from ._residual_criterion cimport PolynomialResidual
from ._runtime cimport Growable, Scratch
from ._sampling cimport Sampling, draw_sample
from ._screening cimport Screen
from ._splitter cimport Splitter
from ._summary cimport Summary, enforce_monotonic, summarise
from ._types cimport (
    ESTIMATION,
    LEAF,
    SPLITTING,
    UNDEFINED,
    Layout,
    Node,
    Settings,
    Targets,
)


# A node that waits to be split.
cdef struct Pending:
    Py_ssize_t index
    Rotation rotation
    uint64_t seed


@cython.final
cdef class Builder:
    """Grows trees depth first, one at a time, and reuses its memory from tree to tree."""

    cdef Settings settings
    cdef Sampling sampling
    cdef Targets targets
    cdef Splitter splitter
    cdef Basis basis  # None for constant leaves, like the next two
    cdef LeafFitter leaf_fitter
    cdef Screen screen  # also None if the basis takes every input
    cdef Importance importance
    cdef bint monotonic
    cdef Scratch scratch
    cdef Growable pending, room
    cdef const double[::1] row_weights  # or None
    cdef double* drawn_weights
    cdef uint32_t* copies
    cdef uint8_t* roles
    cdef Layout layout

    def __init__(self, Sampling sampling, Splitter splitter, weights, LeafFitter leaf_fitter):
        self.settings, self.sampling = splitter.settings, sampling
        self.targets = splitter.criterion.targets
        self.splitter, self.leaf_fitter = splitter, leaf_fitter
        if leaf_fitter is not None:
            self.basis = leaf_fitter.fitter.basis
            if not self.basis.tabulated:
                self.screen = Screen(self.basis, splitter.watch)
        self.importance = Importance(splitter.criterion, self.basis)
        self.monotonic = np.any(splitter.monotonic)
        self.scratch, self.pending, self.room = Scratch(), Growable(), Growable()
        self.row_weights = weights
        self.drawn_weights = self.scratch.doubles(sampling.n_rows)
        self.copies = <uint32_t*> self.scratch.take(sampling.n_rows, sizeof(uint32_t))
        self.roles = <uint8_t*> self.scratch.take(sampling.n_rows, 1)
        self.layout.nodes = <Node*> self.scratch.take(
            2 * (sampling.n_rows // self.settings.min_samples_leaf) + 1, sizeof(Node)
        )
        self.layout.rows = splitter.partitioner.rows

    def build(self, uint64_t seed):
        """Grow a tree and return its arrays, which _tree_state.py describes."""
        with nogil:
            self._start(seed)
            self._grow(seed)
            prune(&self.layout, &self.settings, self.room)
        return self._structure() | self._contents()

    cdef int _start(self, uint64_t seed) except -1 nogil:
        """Draw the sample, and show it to the stages that prepare once per tree."""
        cdef Py_ssize_t row
        cdef Node* root = self.layout.nodes
        cdef const double* weights = NULL
        if self.row_weights is not None:
            weights = &self.row_weights[0]
        draw_sample(&self.sampling, seed, self.copies, self.roles)
        if self.sampling.bootstrap:
            for row in range(self.sampling.n_rows):
                self.drawn_weights[row] = self.copies[row] * (weights[row] if weights else 1)
            weights = self.drawn_weights
        self.layout.weights = weights
        self.layout.n_nodes = 1
        root.depth = root.parent = 0
        self.splitter.partitioner.reset(self.roles, root)
        self.splitter.criterion.reset(self.layout.rows[SPLITTING], root.rows[SPLITTING].n, weights)
        self.splitter.reset(root, weights)
        if self.screen is not None:
            self.screen.choose(self.layout.rows[SPLITTING], root.rows[SPLITTING].n, weights, seed)
        return 0

    cdef int _grow(self, uint64_t seed) except -1 nogil:
        cdef Pending* stack = <Pending*> self.pending.reserve(sizeof(Pending))
        cdef Pending task
        cdef Py_ssize_t side, left, size = 1
        cdef Node* node
        stack[0] = Pending(0, Rotation(0, 0), substream(seed, NODE_STREAM))
        while size:
            size -= 1
            task, left = stack[size], self.layout.n_nodes
            node = &self.layout.nodes[task.index]
            node.left = LEAF
            if not self.splitter.may_split(node):
                continue
            if not self.splitter.split(node, &task.rotation, task.seed, self.layout.nodes + left):
                continue
            node.left = left
            self.layout.n_nodes += 2
            stack = <Pending*> self.pending.reserve((size + 2) * sizeof(Pending))
            for side in reversed(range(2)):
                self.layout.nodes[left + side].parent = task.index
                # The labels from 0 up seed the features' random cuts.
                stack[size] = Pending(left + side, task.rotation, substream(task.seed, -1 - side))
                size += 1
        return 0

    cdef dict _structure(self):
        cdef Py_ssize_t index, n = self.layout.n_nodes
        arrays = {
            "left": np.empty(n, np.int32),
            "feature": np.empty(n, np.int32),
            "threshold": np.empty(n),
            "missing_left": np.empty(n, np.uint8),
            "count": np.empty(n, np.int32),
        }
        cdef int32_t[::1] left = arrays["left"], feature = arrays["feature"]
        cdef int32_t[::1] count = arrays["count"]
        cdef double[::1] threshold = arrays["threshold"]
        cdef uint8_t[::1] missing_left = arrays["missing_left"]
        cdef const Node* node
        with nogil:
            for index in range(n):
                node = &self.layout.nodes[index]
                left[index], count[index] = node.left, node.rows[ESTIMATION].n
                feature[index] = UNDEFINED if node.left == LEAF else node.feature
                threshold[index] = UNDEFINED if node.left == LEAF else node.threshold
                missing_left[index] = node.left != LEAF and node.missing_left
        return arrays

    cdef dict _contents(self):
        """What the estimation rows put into the nodes, and what each feature explains."""
        cdef Py_ssize_t n = self.layout.n_nodes, n_leaves = (n + 1) // 2
        cdef Py_ssize_t n_outputs = self.targets.n_outputs
        arrays = {
            "weight": np.empty(n),
            "value": np.empty((n, n_outputs)),
            "impurity": np.empty(n),
            "cut_credit": np.zeros(self.splitter.partitioner.n_features),
        }
        if self.basis is not None:
            arrays["ridge"] = self._choose_ridge()
            arrays["inputs"] = np.array(
                [self.basis.inputs[i] for i in range(self.basis.n_inputs)], np.int32
            )
            arrays["coefficients"] = np.empty((n_leaves, n_outputs, self.basis.n_terms + 1))
            arrays["term_credit"] = np.zeros(self.basis.n_terms)
            if self.leaf_fitter.fitter.local:
                arrays["origins"] = np.empty((n_leaves, self.basis.n_inputs))
        cdef Summary summary = Summary(
            _address(arrays, "weight"), _address(arrays, "value"), _address(arrays, "impurity")
        )
        cdef double* cut_credit = _address(arrays, "cut_credit")
        cdef double* term_credit = _address(arrays, "term_credit")
        cdef double* coefficients = _address(arrays, "coefficients")
        cdef double* origins = _address(arrays, "origins")
        with nogil:
            summarise(&self.layout, &self.targets, ESTIMATION, &summary)
            self.importance.start(&self.layout, &summary)
            self.importance.credit_cuts(cut_credit)
            if self.basis is not None:
                self.leaf_fitter.fit(&self.layout, coefficients, origins)
                self.importance.credit_slopes(coefficients, origins, term_credit)
            self._finish_values(&summary)
        if self.layout.weights == NULL:
            del arrays["weight"]
        return arrays

    cdef double _choose_ridge(self) noexcept:
        """Pull hard if small nodes fitted the splitting rows hardly better than the root did."""
        if not self.settings.follow_noise:
            return self.settings.leaf_ridge
        cdef double share = (<PolynomialResidual> self.splitter.criterion).noise_share()
        cdef double factor = 3 if isnan(share) else 0.5 + 30 * min(share, 1) ** 2
        (<ShrunkFitter> self.leaf_fitter.fitter).ridge = factor * self.settings.leaf_ridge
        return factor * self.settings.leaf_ridge

    cdef int _finish_values(self, Summary* summary) except -1 nogil:
        """Turn the nodes' means into the criterion's values, in y's own units."""
        cdef Py_ssize_t index, output, n = self.layout.n_nodes, n_outputs = self.targets.n_outputs
        self.splitter.criterion.describe(
            &self.layout, summary.weight, summary.value, summary.impurity
        )
        if self.monotonic:
            enforce_monotonic(
                &self.layout, &self.splitter.monotonic[0], summary.value,
                <double*> self.room.reserve(2 * n * sizeof(double)),
            )
        for index in range(n):
            for output in range(n_outputs):
                summary.value[index * n_outputs + output] *= self.targets.scale[output]
        return 0


cdef double* _address(dict arrays, str name) except? NULL:
    """Where an array's numbers start, or NULL if it is absent or empty."""
    if name not in arrays or arrays[name].size == 0:
        return NULL
    cdef double[::1] numbers = arrays[name].reshape(-1)
    return &numbers[0]
