"""Information gain, for targets that are indicators of classes."""

cimport cython

from .._common.portable cimport log
from .._common.types cimport Layout, Row, Settings, total_weight, weight_of
from .criterion cimport SumCriterion


@cython.final
cdef class Entropy(SumCriterion):
    """The entropy in bits, over the number of indicators. A lone one stands for two classes."""

    cdef double node_loss

    def __init__(self, Settings settings, y, scale, loss):
        SumCriterion.__init__(self, settings, y, scale, loss)
        self.cost = 16

    cdef void reset(self, const Row* rows, Py_ssize_t n, const double* weights) noexcept nogil:
        SumCriterion.reset(self, rows, n, weights)
        self.decrease_per_gain = 1 / (self.targets.n_outputs * total_weight(weights, rows, n))

    cdef int enter(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        cdef Py_ssize_t i, at, output, n_outputs = self.targets.n_outputs
        cdef double loss = 0
        self.total_weight = total_weight(self.weights, rows, n)
        for output in range(n_outputs):
            self.totals[output] = 0
            for i in range(n):
                at = rows[i] * n_outputs + output
                self.terms[at] = weight_of(self.weights, rows[i]) * self.targets.y[at]
                self.totals[output] += self.terms[at]
            loss += self._loss(self.totals[output], self.total_weight)
        self.set_impurity(0 if self.is_constant(rows, n) else loss, n)
        self.node_loss = loss
        return 0

    cdef double gain(self, double left_weight, int direction) noexcept nogil:
        cdef Py_ssize_t output
        cdef double gain = self.node_loss, right_weight = self.total_weight - left_weight
        if direction * (self.left[0] - left_weight / self.total_weight * self.totals[0]) > 0:
            return 0
        for output in range(self.targets.n_outputs):
            gain -= self._loss(self.left[output], left_weight)
            gain -= self._loss(self.totals[output] - self.left[output], right_weight)
        return max(gain, 0)

    cdef int describe(
        self, const Layout* layout, const double* weight, double* value, double* impurity
    ) except -1 nogil:
        cdef Py_ssize_t index, output, n_outputs = self.targets.n_outputs
        for index in range(layout.n_nodes):
            impurity[index] = 0
            for output in range(n_outputs):
                impurity[index] += self._loss(value[index * n_outputs + output], 1) / n_outputs
        return 0

    cdef inline double _loss(self, double count, double weight) noexcept nogil:
        """What one indicator adds to the bits that name the classes of some rows."""
        if not 0 < count < weight:
            return 0
        cdef double nats = count * log(weight / count)
        if self.targets.n_outputs == 1:
            nats += (weight - count) * log(weight / (weight - count))
        return nats * 1.4426950408889634
