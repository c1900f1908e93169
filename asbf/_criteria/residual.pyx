"""The polynomial-residual criterion of the paper's Algorithms 3 and 4, and its cheaper form.

The paper fits a polynomial in every node, and takes all of it out of y. The default solves for the
slopes only now and then. Each node rescales the last such trend by one number, and takes part out.
Under another loss than squared error, cuts are scored on its working residuals.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from .._common.random cimport next_uniform
from .._common.types cimport Layout, Settings, total_weight, weight_of
from .._losses.loss cimport make_batch, mean_of
from .._polynomial.basis cimport MOST_LOCATED
from .._polynomial.fitters cimport CHUNK


cdef class PolynomialResidual(SquaredError):
    """Squared error on what a polynomial, fitted to the splitting rows, leaves over."""

    def __init__(self, Settings settings, y, scale, Criterion exact not None, Fitter fitter):
        """Under a robust loss y is written to, so it must be a copy."""
        SquaredError.__init__(self, settings, y, scale, exact.loss)
        self.fitter, self.exact, self.y, self.path = fitter, exact, y, Growable()
        if not self.loss.is_squared:
            self.batch = make_batch(self.scratch.doubles(6 * self.n_rows), self.n_rows)
        self.trends = self.scratch.doubles(self.n_rows * self.targets.n_outputs)
        if settings.contrasts:
            self.n_scored, self.scored = 1, self.scratch.doubles(2 * self.n_rows)
            self.values = self.scratch.doubles(self.targets.n_outputs)
            self.emphasis = self.scratch.doubles(self.targets.n_outputs)
            self.held = <Py_ssize_t*> self.scratch.take(self.targets.n_outputs, sizeof(Py_ssize_t))

    cdef void reset(self, const Row* rows, Py_ssize_t n, const double* weights) noexcept nogil:
        self.weights = self.fitter.weights = self.exact.weights = weights
        if self.loss.is_robust:
            self._compress(rows, n)
        SquaredError.reset(self, rows, n, weights)
        self.root = self.small = Pool(0, 0)
        if self.scored == NULL:
            return
        self.decrease_per_gain *= self.loss.curvature(0.5)
        # A rare class counts as much as a common one, so that it is cut off before it is scattered.
        self._count_classes(rows, n)
        for j in range(self.targets.n_outputs):
            self.emphasis[j] = 1
            if 0 < self.values[j] <= self.settings.rules.rare_class:
                self.emphasis[j] = max(sqrt(n / self.values[j] / self.targets.n_outputs), 1)

    cdef void _compress(self, const Row* rows, Py_ssize_t n) noexcept nogil:
        """Draw in the far targets of the splitting rows, since least squares finds their trends."""
        cdef Py_ssize_t i, output, n_outputs = self.targets.n_outputs
        cdef double* y = <double*> self.targets.y
        memcpy(y, self.exact.targets.y, self.n_rows * n_outputs * sizeof(double))
        self.batch.n = n
        for output in range(n_outputs if n else 0):
            for i in range(n):
                self.batch.y[i] = y[rows[i] * n_outputs + output]
                self.batch.weights[i] = weight_of(self.weights, rows[i])
            self.loss.compress(y + output, n_outputs, rows, &self.batch)

    cdef inline void _count_classes(self, const Row* rows, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i, j, n_outputs = self.targets.n_outputs
        cdef const double* y = self.targets.y
        cdef double* counts = self.values
        memset(counts, 0, n_outputs * sizeof(double))
        for i in range(n):
            for j in range(n_outputs):
                counts[j] += y[rows[i] * n_outputs + j]

    cdef int enter(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        self.set_impurity(0, n)
        if n < 2:
            return 0
        self._solve(rows, n, depth)
        if self.settings.rules.trend_refit < 1 or self.scored != NULL or not self.loss.is_squared:
            self._rescale(rows, n, depth)
        elif not self.fitter.exact:
            return self._enter_solved(rows, n, depth)
        return 0

    cdef int _enter_solved(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        cdef Fit fit = self.fitter.slot(depth)
        cdef double before = self._subtract(rows, n, &fit), after = self.center(self.terms, rows, n)
        # What an exact fit leaves is rounding, which must not choose the cut.
        if after > 1e-18 * before:
            self.set_impurity(after, n)
        return 0

    cdef int describe(
        self, const Layout* layout, const double* weight, double* value, double* impurity
    ) except -1 nogil:
        return self.exact.describe(layout, weight, value, impurity)

    cdef double noise_share(self) noexcept nogil:
        """How much of the root's residual variance is left in small nodes; NaN if unknown."""
        return (self.small.squares / self.small.freedom) / (self.root.squares / self.root.freedom)

    cdef int _solve(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) except -1 nogil:
        """Fit the node's slopes if that is due. Nodes come depth first."""
        cdef Solved* path = <Solved*> self.path.reserve((depth + 1) * sizeof(Solved))
        cdef double share = self.settings.rules.trend_refit
        cdef Solved last = path[depth - 1] if depth else Solved(0, 0)
        if depth and share < 1 and (n < self.settings.rules.fewest_solved or n > share * last.n):
            path[depth] = last
            return 0
        path[depth] = Solved(n, depth)
        self.fitter.reserve(depth + 1)
        cdef Fit parent = self.fitter.slot(last.slot), fit = self.fitter.slot(depth)
        if share < 1:
            self.fitter.fit_some(rows, n, &parent if depth else NULL, &fit)
        else:
            self.fitter.fit(rows, n, &parent if depth else NULL, &fit)
        return self._write_trends(rows, n, &fit)

    cdef int _write_trends(self, const Row* rows, Py_ssize_t n, const Fit* fit) except -1 nogil:
        cdef Py_ssize_t i, size, output, n_outputs = self.targets.n_outputs
        cdef Py_ssize_t width = self.fitter.basis.width
        cdef bint in_table = self.fitter.basis.degree == 1 and fit.origin == NULL
        cdef const double* source = self.fitter.basis.table if in_table else self.fitter.block
        cdef Py_ssize_t stride = (
            self.fitter.basis.table_stride if in_table else self.fitter.basis.stride
        )
        cdef const Row* places = NULL
        cdef double fitted[MOST_LOCATED]
        while n:
            size = min(n, <Py_ssize_t> (MOST_LOCATED if in_table else CHUNK))
            if in_table:
                places = self.fitter.basis.locate(rows, size)
            else:
                self.fitter.basis.load(rows, size, fit.origin, self.fitter.block)
            for output in range(n_outputs):
                self.fitter.kernels.project(
                    source, stride, width, places, size, fit.mean,
                    fit.slopes + output * width, fitted,
                )
                for i in range(size):
                    self.trends[rows[i] * n_outputs + output] = fitted[i]
            self.fitter.watch.tick(size * width * n_outputs)
            rows += size
            n -= size
        return 0

    cdef double _subtract(self, const Row* rows, Py_ssize_t n, const Fit* fit) noexcept nogil:
        """Write the residuals of the node's own fit, and return the sum of squares before it."""
        cdef Py_ssize_t i, at, output, n_outputs = self.targets.n_outputs
        cdef const double* level = fit.mean + self.fitter.basis.n_terms
        cdef double deviation, squares = 0
        for output in range(n_outputs):
            for i in range(n):
                at = rows[i] * n_outputs + output
                deviation = self.targets.y[at] - level[output]
                self.terms[at] = deviation - self.settings.rules.trend * self.trends[at]
                deviation *= self.units[output]
                squares += weight_of(self.weights, rows[i]) * deviation * deviation
        return squares

    cdef void _rescale(self, const Row* rows, Py_ssize_t n, Py_ssize_t depth) noexcept nogil:
        """Make `terms` what a multiple of the trend leaves, from 0 to 2 and shrunk toward 1."""
        cdef Py_ssize_t output, step = self.targets.n_outputs
        cdef const double* y = self.targets.y
        cdef const double* trends = self.trends
        cdef Squares squares = Squares(0, 0, 0)
        self.total_weight = total_weight(self.weights, rows, n)
        if self.scored != NULL:
            self._contrast(rows, n)
            y, trends, step = self.scored, self.scored + 1, 2
        for output in range(self.n_scored):
            # A constant NULL lets the compiler drop the weights from the common case.
            if self.weights == NULL:
                _residuals(self, y + output, trends + output, step, rows, n, NULL, output, &squares)
            else:
                _residuals(
                    self, y + output, trends + output, step, rows, n, self.weights, output, &squares
                )
        if squares.scored > 1e-18 * squares.total:
            if not self.loss.is_squared and self.scored == NULL:
                squares.scored = self._relabel(rows, n)
            self.set_impurity(squares.scored, n)
        cdef double size = n / self.settings.design_effect
        cdef double freedom = self.total_weight * (size - 2) / size
        if depth == 0:
            self.root = Pool(squares.unexplained, freedom)
        elif 10 <= size < 30:
            self.small.squares += squares.unexplained
            self.small.freedom += freedom

    cdef double _relabel(self, const Row* rows, Py_ssize_t n) noexcept nogil:
        """Make `terms` the loss's working residuals, and return their sum of squares.

        Under a robust loss the targets follow them, so that no wild one bends a later trend.
        """
        cdef Py_ssize_t i, at, output, n_outputs = self.targets.n_outputs
        cdef Batch* batch = &self.batch
        cdef double* y = <double*> self.targets.y
        cdef double unit, mean, squares = 0
        batch.n, self.decrease_per_gain = n, 0
        for output in range(n_outputs):
            unit = self.units[output]
            if unit == 0:
                continue
            for i in range(n):
                at = rows[i] * n_outputs + output
                batch.y[i] = self.exact.targets.y[at]
                batch.weights[i] = weight_of(self.weights, rows[i])
                batch.residuals[i] = self.terms[at] / (batch.weights[i] * unit)
                if self.loss.is_robust:
                    y[at] -= batch.residuals[i]
                    batch.residuals[i] = batch.y[i] - y[at]
            self.decrease_per_gain += (
                self.loss.linearise(batch) * self.in_loss_units(self.targets.scale[output])
                / (unit * unit * n_outputs * n_outputs * self.root_weight)
            )
            for i in range(n if self.loss.is_robust else 0):
                at = rows[i] * n_outputs + output
                y[at] += batch.residuals[i]
                self.fitter.basis.set_target(rows[i], output, y[at])
            for i in range(n):
                batch.residuals[i] *= unit * sqrt(batch.factors[i])
            mean = mean_of(batch.residuals, batch)
            for i in range(n):
                at = rows[i] * n_outputs + output
                self.terms[at] = batch.weights[i] * (batch.residuals[i] - mean)
                squares += self.terms[at] * (batch.residuals[i] - mean)
        return squares

    cdef void _contrast(self, const Row* rows, Py_ssize_t n) noexcept nogil:
        """Give each class that the node holds a random value. On average that scores them all."""
        cdef Py_ssize_t i, j, at, n_held = 0, n_outputs = self.targets.n_outputs
        cdef const double* y = self.targets.y
        cdef double* values = self.values
        cdef double own, trend
        self._count_classes(rows, n)
        for j in range(n_outputs):
            if values[j] > 0:
                self.held[n_held] = j
                own = self.emphasis[j] * sqrt(self.loss.precision(values[j] / n, 0.5))
                values[n_held] = (2 * next_uniform(&self.random) - 1) * own
                n_held += 1
        for i in range(n):
            at, own, trend = rows[i] * n_outputs, 0, 0
            for j in range(n_held):
                own += values[j] * y[at + self.held[j]]
                trend += values[j] * self.trends[at + self.held[j]]
            self.scored[2 * rows[i]], self.scored[2 * rows[i] + 1] = own, trend


# Sums of squares in a node.
cdef struct Squares:
    double total
    double scored  # with part of the trend taken out
    double unexplained  # with all of it


cdef inline void _residuals(
    PolynomialResidual criterion, const double* y, const double* trends, Py_ssize_t step,
    const Row* rows, Py_ssize_t n, const double* weights, Py_ssize_t output, Squares* squares,
) noexcept nogil:
    """Write one output's terms, and add its squares. Sums are measured from the first row."""
    cdef Py_ssize_t i, n_scored = criterion.n_scored
    cdef double unit = criterion.units[output], weight = criterion.total_weight
    cdef double y_first = y[rows[0] * step], t_first = trends[rows[0] * step]
    cdef double a, b, own, y_mean = 0, t_mean = 0, yy = 0, yt = 0, tt = 0, scored = 0
    cdef double* terms = criterion.terms + output
    for i in range(n):
        a, b = (y[rows[i] * step] - y_first) * unit, (trends[rows[i] * step] - t_first) * unit
        own = weight_of(weights, rows[i])
        y_mean, t_mean = y_mean + own * a, t_mean + own * b
        yy, yt, tt = yy + own * a * a, yt + own * a * b, tt + own * b * b
    y_mean, t_mean = y_mean / weight, t_mean / weight
    yy -= weight * y_mean * y_mean
    yt -= weight * y_mean * t_mean
    tt -= weight * t_mean * t_mean
    cdef double multiple = 0
    if tt > 1e-20 * yy > 0:
        multiple = min(max((n * yt / tt + 1) / (n + 1), 0), 2)
    squares.total += yy
    squares.unexplained += max(yy - multiple * (2 * yt - multiple * tt), 0)
    multiple *= criterion.settings.rules.trend
    for i in range(n):
        a, b = (y[rows[i] * step] - y_first) * unit, (trends[rows[i] * step] - t_first) * unit
        a = a - y_mean - multiple * (b - t_mean)
        terms[rows[i] * n_scored] = weight_of(weights, rows[i]) * a
        scored += weight_of(weights, rows[i]) * a * a
    squares.scored += scored
