"""The choice of a tree's inputs, when a table has more than its polynomials should carry.

It is orthogonal matching pursuit on the splitting rows: take the input that best matches the
residual, project it out, and go on while that explains about as much as chance would, or more.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from .._common.random cimport SCREENING_STREAM, next_below, substream
from .._common.types cimport weight_of
from .._kernels.choice cimport active_kernels, dot, padded
from .basis cimport is_switch, standardise_row

cdef enum:
    FEWEST_ROWS = 4


cdef class Screen:
    """Subclasses hold the candidates' values, and supply `load`, `correlate` and `read`."""

    def __init__(self, Basis basis, Watch watch, Py_ssize_t max_rows):
        self.scratch, self.kernels = Scratch(), active_kernels()
        self.basis, self.watch = basis, watch
        self.n_candidates = basis.design.n_inputs
        self.stride = padded(self.n_candidates)
        self.max_rows = max_rows = min(basis.reader.n_rows, max_rows)
        self.sample = <Row*> self.scratch.take(max_rows, sizeof(Row))
        self.weights, self.roots = self.scratch.doubles(max_rows), self.scratch.doubles(max_rows)
        self.residuals = self.scratch.doubles(basis.targets.n_outputs * max_rows)
        self.directions = self.scratch.doubles((1 + basis.max_inputs) * max_rows)
        self.squares = self.scratch.doubles(self.stride)
        self.products = self.scratch.doubles(self.stride)
        self.scores = self.scratch.doubles(self.stride)
        self.taken = <uint8_t*> self.scratch.take(self.n_candidates, 1)

    cdef int choose(
        self, const Row* rows, Py_ssize_t n, const double* weights, uint64_t seed
    ) except -1 nogil:
        """Set the basis's inputs from these splitting rows; at random, if there are hardly any."""
        cdef Py_ssize_t best, step, p = self.n_candidates
        cdef uint64_t random = substream(seed, SCREENING_STREAM)
        cdef double chance
        memset(self.taken, p <= self.basis.max_inputs and n < FEWEST_ROWS, p)
        if n < FEWEST_ROWS:
            for _ in range(self.basis.max_inputs):
                self.taken[next_below(&random, p)] = True
        else:
            n = self._start(rows, n, weights)
            self.load(n)
            for step in range(min(self.basis.max_inputs, n // 2)):
                best, chance = self._best(n), log(p)
                # Labels tend to matter a little each, so their bar falls with the step. The k-th
                # best of p useless inputs has an F statistic near 2 log(p / k).
                if best >= 0 and is_switch(&self.basis.design, best):
                    chance = min(chance, 1.5 * log(p / (step + 1.0)))
                if best < 0 or self._explain(best, n, step + 1) * (n - step) <= chance:
                    break
                self.taken[best] = True
                self.watch.tick(n * self.stride)
        self.adopt()
        return 0

    cdef void adopt(self) noexcept nogil:
        """Give the basis the candidates that are `taken`."""
        cdef Py_ssize_t candidate, n_taken = 0
        for candidate in range(self.n_candidates):
            if self.taken[candidate]:
                self.basis.inputs[n_taken] = candidate
                n_taken += 1
        self.basis.choose(n_taken)

    cdef void load(self, Py_ssize_t n) noexcept nogil:
        """Take up the sample, and write `squares`."""

    cdef void correlate(self, const double* residuals, Py_ssize_t n) noexcept nogil:
        """Add each candidate's product with centred residuals to `products`."""

    cdef void read(self, Py_ssize_t candidate, Py_ssize_t n, double* out) noexcept nogil:
        """Write a candidate's values times the weights' roots, centred or not."""

    cdef Py_ssize_t _start(
        self, const Row* rows, Py_ssize_t n, const double* weights
    ) noexcept nogil:
        """Sample evenly spaced rows, centre their targets, and return their number."""
        cdef Py_ssize_t i, output, n_kept = min(n, self.max_rows)
        cdef Py_ssize_t n_outputs = self.basis.targets.n_outputs
        cdef const double* y
        cdef double* residuals
        for i in range(n_kept):
            self.sample[i] = rows[i * n // n_kept]
            self.weights[i] = weight_of(weights, self.sample[i])
            self.directions[i] = self.roots[i] = sqrt(self.weights[i])
        _normalise(self.directions, n_kept)
        for output in range(n_outputs):
            y, residuals = self.basis.targets.y + output, self.residuals + output * n_kept
            for i in range(n_kept):
                residuals[i] = y[self.sample[i] * n_outputs] - y[self.sample[0] * n_outputs]
                residuals[i] *= self.roots[i]
            _project_out(residuals, self.directions, n_kept)
            _normalise(residuals, n_kept)
        return n_kept

    cdef Py_ssize_t _best(self, Py_ssize_t n) noexcept nogil:
        """The input that is most correlated with the residuals, or -1 if none is."""
        cdef Py_ssize_t j, output, best = -1, p = self.n_candidates
        cdef double top = 1e-16, score
        memset(self.scores, 0, p * sizeof(double))
        for output in range(self.basis.targets.n_outputs):
            memset(self.products, 0, self.stride * sizeof(double))
            self.correlate(self.residuals + output * n, n)
            for j in range(p):
                self.scores[j] += self.products[j] * self.products[j]
        for j in range(p):
            score = self.scores[j] / self.squares[j] if self.squares[j] > 0 else 0
            if score > top * (1 + 1e-9) and not self.taken[j]:
                best, top = j, score
        return best

    cdef double _explain(self, Py_ssize_t candidate, Py_ssize_t n, Py_ssize_t step) noexcept nogil:
        """Take an input out of the residuals, and return the share of them that it explained."""
        cdef Py_ssize_t j
        cdef double* direction = self.directions + step * n
        cdef double* residuals
        cdef double overlap, explained = 0, total = 0
        self.read(candidate, n, direction)
        for j in range(step):
            _project_out(direction, self.directions + j * n, n)
        _normalise(direction, n)
        for j in range(self.basis.targets.n_outputs):
            residuals = self.residuals + j * n
            total += dot(residuals, residuals, n)
            overlap = _project_out(residuals, direction, n)
            explained += overlap * overlap
        return explained / total


cdef inline double _project_out(double* vector, const double* unit, Py_ssize_t n) noexcept nogil:
    """Remove a vector's part along a unit vector, and return its signed length."""
    cdef Py_ssize_t i
    cdef double overlap = dot(vector, unit, n)
    for i in range(n):
        vector[i] -= overlap * unit[i]
    return overlap


cdef inline void _normalise(double* vector, Py_ssize_t n) noexcept nogil:
    """Scale to length 1, in two steps so that no square underflows. Zeros stay zeros."""
    cdef Py_ssize_t i
    cdef double size = 0
    for i in range(n):
        size = max(size, abs(vector[i]))
    for i in range(n if size else 0):
        vector[i] /= size
    size = sqrt(dot(vector, vector, n))
    for i in range(n if size else 0):
        vector[i] /= size


@cython.final
cdef class DenseScreen(Screen):
    """Reads every candidate of the sample into a block."""

    cdef double* block

    def __init__(self, Basis basis, Watch watch):
        Screen.__init__(self, basis, watch, min(4096, max(512, 4_000_000 // basis.design.n_inputs)))
        self.block = self.scratch.doubles(self.max_rows * self.stride)

    cdef void load(self, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* x
        for i in range(n):
            x = self.basis.reader.read(self.sample[i])
            standardise_row(&self.basis.design, x, self.block + i * self.stride)
        self.kernels.center(self.block, n, self.stride, self.weights, self.products)
        self.kernels.column_squares(self.block, n, self.stride, self.squares)

    cdef void correlate(self, const double* residuals, Py_ssize_t n) noexcept nogil:
        self.kernels.combine(self.block, n, self.stride, residuals, 1, self.products)

    cdef void read(self, Py_ssize_t candidate, Py_ssize_t n, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = self.block[i * self.stride + candidate]


@cython.final
cdef class SparseScreen(Screen):
    """Reads candidates that are mostly zero from a sorted CSR matrix, which all trees share."""

    cdef const double[::1] data
    cdef const int64_t[::1] indices, indptr

    def __init__(self, Basis basis, Watch watch, inputs):
        if inputs.shape != (basis.reader.n_rows, basis.design.n_inputs) or not inputs.nnz:
            raise ValueError("The inputs do not fit the basis.")
        Screen.__init__(self, basis, watch, 8192)
        self.data = inputs.data
        self.indices = inputs.indices.astype("int64", copy=False)
        self.indptr = inputs.indptr.astype("int64", copy=False)

    cdef void load(self, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i, at
        cdef double weight = 0, about_mean
        memset(self.squares, 0, self.stride * sizeof(double))
        memset(self.products, 0, self.stride * sizeof(double))
        for i in range(n):
            weight += self.weights[i]
            for at in range(self.indptr[self.sample[i]], self.indptr[self.sample[i] + 1]):
                self.squares[self.indices[at]] += self.weights[i] * self.data[at] * self.data[at]
        self.correlate(self.roots, n)
        for i in range(self.n_candidates):
            about_mean = self.squares[i] - self.products[i] * self.products[i] / weight
            self.squares[i] = about_mean if about_mean > 1e-10 * self.squares[i] else 0

    cdef void correlate(self, const double* residuals, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t i, at
        cdef double factor
        cdef double* products = self.products
        cdef const double* data = &self.data[0]
        cdef const int64_t* indices = &self.indices[0]
        for i in range(n):
            factor = residuals[i] * self.roots[i]
            for at in range(self.indptr[self.sample[i]], self.indptr[self.sample[i] + 1]):
                products[indices[at]] += factor * data[at]

    cdef void read(self, Py_ssize_t candidate, Py_ssize_t n, double* out) noexcept nogil:
        cdef Py_ssize_t i, at, size, half
        for i in range(n):
            at = self.indptr[self.sample[i]]
            size = self.indptr[self.sample[i] + 1] - at
            while size > 1:
                half = size >> 1
                at += half & -<Py_ssize_t> (self.indices[at + half] <= candidate)
                size -= half
            out[i] = self.roots[i] * self.data[at] if size and self.indices[at] == candidate else 0
