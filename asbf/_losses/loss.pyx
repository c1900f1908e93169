"""The role of a loss, and squared error, which is its plainest case.

Every loss is fitted by least squares on working residuals. A subclass overrides what differs from
squared error, and catalogue.py names it.
"""

import numpy as np


cdef class Loss:
    """Squared error. Threads share a loss, so it has no state but its constants."""

    RULES = ()  # the fields of `Rules` that it reads

    def __init__(self, str name, double power, dict constants):
        self.name, self.power = name, power
        self.constants = {rule: float(constants[rule]) for rule in self.RULES}
        self.most_factor = self.constants.get("most_precision", 1)
        self.criterion, self.dimension = "squared_error", 2
        self.is_squared = type(self) is Loss

    def __reduce__(self):
        return type(self), (self.name, self.power, self.constants)

    def check(self, y):
        """Refuse targets outside the loss's range."""

    def floor(self, y):
        """Return the least that each output of these targets may be predicted as."""
        return np.full(y.shape[1], -np.inf)

    def as_squares(self, y, predicted):
        """Return targets and weights whose squared errors follow the loss near a prediction."""
        return y, np.ones(len(y))

    def mean_error(self, y, predicted, sample_weight=None):
        """Return the mean loss over rows and outputs, on the scale of scikit-learn's metrics."""
        cdef const double[::1] truths = np.ascontiguousarray(y, float).ravel()
        cdef const double[::1] answers = np.ascontiguousarray(predicted, float).ravel()
        errors = np.empty(min(len(truths), len(answers)))
        cdef double[::1] out = errors
        for i in range(len(errors)):
            out[i] = self.error(truths[i], answers[i])
        by_row = errors.reshape(len(y), -1).mean(axis=1)
        return (1 + (self.criterion == "deviance")) * np.average(by_row, weights=sample_weight)

    cdef double error(self, double y, double predicted) noexcept nogil:
        """One row's loss, on the scale of a node's impurity."""
        return (y - predicted) * (y - predicted)

    cdef double precision(self, double fitted, double mean) noexcept nogil:
        """How many times less y varies at a fitted value than at the node's mean."""
        return 1

    cdef double curvature(self, double mean) noexcept nogil:
        """The loss that a unit of squared error amounts to, near this mean."""
        return 1

    cdef double linearise(self, Batch* batch) noexcept nogil:
        """Make the working residuals and the factors, and return the `curvature`."""
        cdef Py_ssize_t i
        cdef double mean = mean_of(batch.y, batch), offset = mean_of(batch.residuals, batch)
        for i in range(batch.n):
            batch.factors[i] = self.precision(batch.y[i] - batch.residuals[i] + offset, mean)
        return self.curvature(mean)

    cdef double centre(self, const Batch* batch) noexcept nogil:
        """The constant that suits the residuals best."""
        return mean_of(batch.residuals, batch)

    cdef bint is_flat(self, const Batch* batch) noexcept nogil:
        """Whether a leaf with these targets is zero throughout."""
        return False

    cdef void narrow(self, const Batch* batch, double* bounds) noexcept nogil:
        """Tighten a leaf's bounds, given the targets around it, if the loss `is_robust`."""

    cdef void compress(
        self, double* y, Py_ssize_t step, const Row* rows, Batch* batch
    ) noexcept nogil:
        """Draw in the far targets of these rows, if the loss `is_robust`. Their order stays."""
