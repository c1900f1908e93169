"""What the cuts of a tree with polynomial leaves are scored on. Only splitting rows are read."""

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from .._common.random cimport next_uniform
from .._common.types cimport weight_of
from .._losses.loss cimport Batch, make_batch, mean_of


cdef class Relabelling:
    """The outputs as they are."""

    cdef int attach(self, SquaredError criterion, Basis basis, const double* given_y) except -1:
        """Take memory for a criterion, whose own y is a copy of the given if its loss is robust."""
        return 0

    cdef void start(self, SquaredError criterion, const Row* rows, Py_ssize_t n) noexcept nogil:
        """Take up a tree, and reset the criterion for it."""
        SquaredError.reset(criterion, rows, n, criterion.weights)

    cdef Scored select(
        self, SquaredError criterion, const Row* rows, Py_ssize_t n, const double* trends
    ) noexcept nogil:
        """Return a node's columns, before their trends are taken out."""
        return Scored(criterion.targets.y, trends, criterion.targets.n_outputs)

    cdef double rework(
        self, SquaredError criterion, const Row* rows, Py_ssize_t n, double squares
    ) noexcept nogil:
        """Change the residuals in the criterion's terms, and return their new sum of squares."""
        return squares


@cython.final
cdef class WorkingResiduals(Relabelling):
    """Those of a loss other than squared error.

    Under a robust loss the targets follow them, so that no wild one bends a later trend.
    """

    cdef Batch batch
    cdef Basis basis
    cdef const double* given_y

    cdef int attach(self, SquaredError criterion, Basis basis, const double* given_y) except -1:
        self.scratch, self.changes_y, self.basis, self.given_y = Scratch(), True, basis, given_y
        self.batch = make_batch(self.scratch.doubles(6 * criterion.n_rows), criterion.n_rows)
        return 0

    cdef void start(self, SquaredError criterion, const Row* rows, Py_ssize_t n) noexcept nogil:
        """Draw in the far targets of a robust loss, since least squares finds their trends."""
        cdef Py_ssize_t i, output, n_outputs = criterion.targets.n_outputs
        cdef double* y = <double*> criterion.targets.y
        if criterion.loss.is_robust and n:
            memcpy(y, self.given_y, criterion.n_rows * n_outputs * sizeof(double))
            self.batch.n = n
            for output in range(n_outputs):
                for i in range(n):
                    self.batch.y[i] = y[rows[i] * n_outputs + output]
                    self.batch.weights[i] = weight_of(criterion.weights, rows[i])
                criterion.loss.compress(y + output, n_outputs, rows, &self.batch)
        Relabelling.start(self, criterion, rows, n)

    cdef double rework(
        self, SquaredError criterion, const Row* rows, Py_ssize_t n, double squares
    ) noexcept nogil:
        cdef Py_ssize_t i, at, output, n_outputs = criterion.targets.n_outputs
        cdef Batch* batch = &self.batch
        cdef double* y = <double*> criterion.targets.y
        cdef double unit, mean
        batch.n, criterion.decrease_per_gain, squares = n, 0, 0
        for output in range(n_outputs):
            unit = criterion.units[output]
            if unit == 0:
                continue
            for i in range(n):
                at = rows[i] * n_outputs + output
                batch.y[i] = self.given_y[at]
                batch.weights[i] = weight_of(criterion.weights, rows[i])
                batch.residuals[i] = criterion.terms[at] / (batch.weights[i] * unit)
                if criterion.loss.is_robust:
                    y[at] -= batch.residuals[i]
                    batch.residuals[i] = batch.y[i] - y[at]
            criterion.decrease_per_gain += (
                criterion.loss.linearise(batch)
                * criterion.in_loss_units(criterion.targets.scale[output])
                / (unit * unit * n_outputs * n_outputs * criterion.root_weight)
            )
            if criterion.loss.is_robust:
                for i in range(n):
                    at = rows[i] * n_outputs + output
                    y[at] += batch.residuals[i]
                    self.basis.set_target(rows[i], output, y[at])
            for i in range(n):
                batch.residuals[i] *= unit * sqrt(batch.factors[i])
            mean = mean_of(batch.residuals, batch)
            for i in range(n):
                at = rows[i] * n_outputs + output
                criterion.terms[at] = batch.weights[i] * (batch.residuals[i] - mean)
                squares += criterion.terms[at] * (batch.residuals[i] - mean)
        return squares


@cython.final
cdef class ClassContrast(Relabelling):
    """Each class that a node holds gets a random value. On average that scores them all."""

    cdef double* scored  # by row: y and its trend in the contrast
    cdef double* emphasis  # by class: the size of its random values
    cdef double* counts  # by class: its rows in the node
    cdef Py_ssize_t* held  # the classes that the node holds
    cdef double* values  # that the contrast gives them

    cdef int attach(self, SquaredError criterion, Basis basis, const double* given_y) except -1:
        cdef Py_ssize_t n_classes = criterion.targets.n_outputs
        self.scratch, self.changes_y, criterion.n_scored = Scratch(), True, 1
        self.scored = self.scratch.doubles(2 * criterion.n_rows)
        self.emphasis = self.scratch.doubles(3 * n_classes)
        self.counts, self.values = self.emphasis + n_classes, self.emphasis + 2 * n_classes
        self.held = <Py_ssize_t*> self.scratch.take(n_classes, sizeof(Py_ssize_t))
        return 0

    cdef void start(self, SquaredError criterion, const Row* rows, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j, n_classes = criterion.targets.n_outputs
        Relabelling.start(self, criterion, rows, n)
        criterion.decrease_per_gain *= criterion.loss.curvature(0.5)
        # A rare class counts as much as a common one, so that it is cut off before it is scattered.
        self._count(criterion.targets.y, n_classes, rows, n)
        for j in range(n_classes):
            self.emphasis[j] = 1
            if 0 < self.counts[j] <= criterion.settings.rules.rare_class:
                self.emphasis[j] = max(sqrt(n / self.counts[j] / n_classes), 1)

    cdef inline void _count(
        self, const double* y, Py_ssize_t n_classes, const Row* rows, Py_ssize_t n
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double* counts = self.counts
        memset(counts, 0, n_classes * sizeof(double))
        for i in range(n):
            for j in range(n_classes):
                counts[j] += y[rows[i] * n_classes + j]

    cdef Scored select(
        self, SquaredError criterion, const Row* rows, Py_ssize_t n, const double* trends
    ) noexcept nogil:
        cdef Py_ssize_t i, j, at, n_held = 0, n_classes = criterion.targets.n_outputs
        cdef const double* y = criterion.targets.y
        cdef double size, value, trend
        self._count(y, n_classes, rows, n)
        for j in range(n_classes):
            if self.counts[j] > 0:
                size = self.emphasis[j] * sqrt(criterion.loss.precision(self.counts[j] / n, 0.5))
                self.held[n_held] = j
                self.values[n_held] = (2 * next_uniform(&criterion.random) - 1) * size
                n_held += 1
        for i in range(n):
            at, value, trend = rows[i] * n_classes, 0, 0
            for j in range(n_held):
                value += self.values[j] * y[at + self.held[j]]
                trend += self.values[j] * trends[at + self.held[j]]
            self.scored[2 * rows[i]], self.scored[2 * rows[i] + 1] = value, trend
        return Scored(self.scored, self.scored + 1, 2)
