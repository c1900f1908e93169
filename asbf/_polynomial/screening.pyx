"""The choice of a tree's inputs, when a table has more than its polynomials can afford.

It is orthogonal matching pursuit on the splitting rows: take the input that best matches the
residual, project it out, and go on while that explains more than chance would.
"""

cimport cython
from libc.math cimport log, sqrt
from libc.string cimport memcpy, memset

from .._kernels.choice cimport active_kernels, dot, padded
from .._common.random cimport SCREENING_STREAM, next_below, substream
from .._common.types cimport weight_of

cdef enum:
    FEWEST_ROWS = 4


@cython.final
cdef class Screen:
    def __init__(self, Basis basis, Watch watch):
        self.scratch = Scratch()
        self.kernels = active_kernels()
        self.basis, self.watch = basis, watch
        self.n_candidates = basis.Z.shape[1]
        self.stride = padded(self.n_candidates + basis.targets.n_outputs)
        self.max_rows = min(basis.Z.shape[0], 4096, max(512, 4_000_000 // self.stride))
        self.block = self.scratch.doubles(self.max_rows * self.stride)
        self.weights = self.scratch.doubles(self.max_rows)
        self.squares = self.scratch.doubles(self.stride)
        self.products = self.scratch.doubles(self.stride)
        self.scores = self.scratch.doubles(self.stride)
        self.directions = self.scratch.doubles(basis.max_inputs * self.max_rows)
        self.taken = <uint8_t*> self.scratch.take(self.n_candidates, 1)

    cdef int choose(
        self, const Row* rows, Py_ssize_t n, const double* weights, uint64_t seed
    ) except -1 nogil:
        """Set the basis's inputs from these splitting rows; at random, if there are hardly any."""
        cdef Py_ssize_t column, step, n_taken = 0
        cdef uint64_t random = substream(seed, SCREENING_STREAM)
        # A little under the F statistic that the best of so many useless inputs would reach.
        cdef double chance = 1.5 * log(self.n_candidates)
        memset(self.taken, 0, self.n_candidates)
        if n < FEWEST_ROWS:
            for _ in range(self.basis.max_inputs):
                self.taken[next_below(&random, self.n_candidates)] = True
        else:
            n = self._load(rows, n, weights)
            for step in range(min(self.basis.max_inputs, n // 2)):
                column = self._best(n)
                if column < 0 or self._explain(column, n, step) * (n - step) < chance:
                    break
                self.taken[column] = True
                self.watch.tick(n * self.stride)
        for column in range(self.n_candidates):
            if self.taken[column]:
                self.basis.inputs[n_taken] = column
                n_taken += 1
        self.basis.choose(n_taken)
        return 0

    cdef Py_ssize_t _load(
        self, const Row* rows, Py_ssize_t n, const double* weights
    ) noexcept nogil:
        """Fill the block with evenly spaced rows, centred, and return their number."""
        cdef Py_ssize_t i, j, n_kept = min(n, self.max_rows), p = self.n_candidates
        cdef Py_ssize_t n_outputs = self.basis.targets.n_outputs
        cdef double* out
        cdef Row row
        for i in range(n_kept):
            row, out = rows[i * n // n_kept], self.block + i * self.stride
            memcpy(out, &self.basis.Z[row, 0], p * sizeof(double))
            memcpy(out + p, self.basis.targets.y + row * n_outputs, n_outputs * sizeof(double))
            self.weights[i] = weight_of(weights, row)
        weights = self.weights if weights != NULL else NULL
        self.kernels.center(self.block, n_kept, self.stride, weights, self.products)
        self.kernels.column_squares(self.block, n_kept, self.stride, self.squares)
        for j in range(p, p + n_outputs):
            for i in range(n_kept if self.squares[j] > 0 else 0):
                self.block[i * self.stride + j] /= sqrt(self.squares[j])
        return n_kept

    cdef Py_ssize_t _best(self, Py_ssize_t n) noexcept nogil:
        """The input that is most correlated with the residuals, or -1 if none is."""
        cdef Py_ssize_t j, output, best = -1, p = self.n_candidates
        cdef double top = 1e-16, score
        memset(self.scores, 0, p * sizeof(double))
        for output in range(self.basis.targets.n_outputs):
            memset(self.products, 0, self.stride * sizeof(double))
            self.kernels.combine(
                self.block, n, self.stride, self.block + p + output, self.stride, self.products
            )
            for j in range(p):
                self.scores[j] += self.products[j] * self.products[j]
        for j in range(p):
            score = self.scores[j] / self.squares[j] if self.squares[j] > 0 else 0
            if score > top * (1 + 1e-9) and not self.taken[j]:
                best, top = j, score
        return best

    cdef double _explain(self, Py_ssize_t column, Py_ssize_t n, Py_ssize_t step) noexcept nogil:
        """Take an input out of the residuals, and return the share of them that it explained."""
        cdef Py_ssize_t i, j
        cdef double* direction = self.directions + step * n
        cdef double* residuals
        cdef double overlap, length, explained = 0, total = 0
        for i in range(n):
            direction[i] = self.block[i * self.stride + column]
        for j in range(step):
            overlap = dot(direction, self.directions + j * n, n)
            for i in range(n):
                direction[i] -= overlap * self.directions[j * n + i]
        length = sqrt(dot(direction, direction, n))
        if not length > 0:
            return 0
        for i in range(n):
            direction[i] /= length
        for j in range(self.basis.targets.n_outputs):
            residuals, overlap = self.block + self.n_candidates + j, 0
            for i in range(n):
                overlap += direction[i] * residuals[i * self.stride]
                total += residuals[i * self.stride] * residuals[i * self.stride]
            for i in range(n):
                residuals[i * self.stride] -= overlap * direction[i]
            explained += overlap * overlap
        return explained / total
