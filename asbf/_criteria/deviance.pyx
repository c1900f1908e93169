"""The exact criterion of a loss whose best constant is the mean."""

cimport cython

from .._common.types cimport ESTIMATION, LEAF, Layout, Node, Row, Settings, total_weight, weight_of
from .criterion cimport SumCriterion


@cython.final
cdef class Deviance(SumCriterion):
    """A cut gains the loss of each child's mean against its parent's. The terms are weighted y."""

    def __init__(self, Settings settings, y, scale, loss):
        SumCriterion.__init__(self, settings, y, scale, loss)
        self.cost = 16

    cdef int enter(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        cdef Py_ssize_t i, at, output, n_outputs = self.targets.n_outputs
        cdef double deviance = 0, size = 0, mean
        self.total_weight = total_weight(self.weights, rows, n)
        for output in range(n_outputs):
            self.totals[output] = 0
            for i in range(n):
                at = rows[i] * n_outputs + output
                self.terms[at] = self.targets.y[at] * self.units[output]
                self.totals[output] += weight_of(self.weights, rows[i]) * self.terms[at]
            mean = self.totals[output] / self.total_weight
            size += self.total_weight * self.loss.error(2 * mean, mean)
            for i in range(n):
                at = rows[i] * n_outputs + output
                deviance += weight_of(self.weights, rows[i]) * self.loss.error(self.terms[at], mean)
                self.terms[at] *= weight_of(self.weights, rows[i])
        self.set_impurity(0 if self.is_constant(rows, n) else max(deviance, 1e-4 * size), n)
        return 0

    cdef double gain(self, double left_weight, int direction) noexcept nogil:
        cdef Py_ssize_t output
        cdef double gain = 0, right_weight = self.total_weight - left_weight, left, right, mean
        for output in range(self.targets.n_outputs):
            left, mean = self.left[output] / left_weight, self.totals[output] / self.total_weight
            right = max(self.totals[output] - self.left[output], 0) / right_weight
            if direction * (left - mean) > 0:
                return 0
            gain += left_weight * self.loss.error(max(left, 0), mean)
            gain += right_weight * self.loss.error(right, mean)
        return max(gain, 0)

    cdef int describe(
        self, const Layout* layout, const double* weight, double* value, double* impurity
    ) except -1 nogil:
        cdef Py_ssize_t index, i, output, n_outputs = self.targets.n_outputs
        cdef const Node* node
        cdef const Row* rows
        cdef double total, error, mean
        for index in reversed(range(layout.n_nodes)):
            node, total = &layout.nodes[index], 0
            rows = layout.rows[ESTIMATION] + node.rows[ESTIMATION].start
            for output in range(n_outputs):
                error, mean = 0, value[index * n_outputs + output]
                if node.left == LEAF:
                    for i in range(node.rows[ESTIMATION].n):
                        error += weight_of(layout.weights, rows[i]) * self.loss.error(
                            self.targets.y[rows[i] * n_outputs + output], mean
                        )
                else:
                    for i in range(node.left, node.left + 2):
                        error += weight[i] * self.loss.error(value[i * n_outputs + output], mean)
                        total += weight[i] * impurity[i]
                total += error * self.in_loss_units(self.targets.scale[output])
            impurity[index] = max(total, 0) / weight[index] / n_outputs
        return 0
