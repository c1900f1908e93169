"""From a row of X to the inputs of a polynomial, and from those to its monomials."""

import numpy as np

cimport cython
from libc.string cimport memcpy, memset

from .._common.runtime cimport address_of, start_of
from .._kernels.choice cimport active_kernels, padded, prefetch

from .._common.memory import aligned_zeros

cdef enum:
    BATCH = 32  # rows that are read together

NUMBER_KIND, IS_MISSING_KIND, IS_CATEGORY_KIND = NUMBER, IS_MISSING, IS_CATEGORY


cdef int view_design(design, DesignView* view) except -1:
    """Point at a design's arrays, which must outlive the view."""
    view[0] = DesignView(
        len(design.columns), <int32_t*> start_of(design.columns, 4),
        <uint8_t*> start_of(design.kinds, 1), address_of(design.centres),
        address_of(design.half_scales), address_of(design.lows), address_of(design.highs),
    )
    return 0


cdef void standardise_row(const DesignView* design, const double* x, double* z) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(design.n_inputs):
        z[i] = read_input(design, i, x)


cdef inline void _read_down(
    const DesignView* design, Py_ssize_t i, const double** sources, Py_ssize_t n, double** outs,
    Py_ssize_t place,
) noexcept nogil:
    """`read_input` for several rows."""
    cdef Py_ssize_t row, column = design.columns[i]
    cdef double centre = design.centres[i], half_scale = design.half_scales[i]
    cdef double low = design.lows[i], high = design.highs[i]
    cdef double values[BATCH]
    for row in range(n):
        values[row] = sources[row][column]
    if design.kinds[i] == NUMBER:
        for row in range(n):
            values[row] = in_standard_units(values[row], centre, half_scale, low, high)
    elif design.kinds[i] == IS_MISSING:
        for row in range(n):
            values[row] = 1.0 if values[row] != values[row] else 0.0
    else:
        for row in range(n):
            values[row] = 1.0 if values[row] == centre else 0.0
    for row in range(n):
        outs[row][place] = values[row]


def standardise(design, X):
    """Return the design's inputs for each row of a dense or CSR matrix."""
    return _write_inputs(design, X, np.empty((X.shape[0], len(design.columns))))


cdef inline Py_ssize_t _table_stride(Py_ssize_t n_columns) noexcept nogil:
    return (n_columns + 3) // 4 * 4


def tabulate(design, X, y):
    """Return the table of a basis that takes all of the design's inputs, for threads to share."""
    n_inputs, n_outputs = len(design.columns), y.shape[1]
    table = aligned_zeros((len(y) + SPARE_ROWS, _table_stride(n_inputs + n_outputs)))
    table[: len(y), n_inputs : n_inputs + n_outputs] = y
    return _write_inputs(design, X, table)


cdef RowReader _open(design, X, DesignView* view):
    view_design(design, view)
    if view.n_inputs and design.columns.max() >= X.shape[1]:
        raise ValueError("X has fewer columns than the design reads.")
    return RowReader(X)


cdef object _write_inputs(design, X, Z):
    cdef DesignView view
    cdef RowReader reader = _open(design, X, &view)
    cdef double[:, ::1] out = Z
    cdef Py_ssize_t row
    with nogil:
        for row in range(reader.n_rows if view.n_inputs else 0):
            standardise_row(&view, reader.read(row), &out[row, 0])
    return Z


cdef Py_ssize_t count_terms(Py_ssize_t n_inputs, Py_ssize_t degree) noexcept nogil:
    """The number of monomials of degree 1 to `degree`."""
    cdef Py_ssize_t i, count = 1
    for i in range(1, min(n_inputs, degree) + 1):
        count = count * (max(n_inputs, degree) + i) // i
    return count - 1


cdef void expand(double* terms, Py_ssize_t n_inputs, Py_ssize_t degree) noexcept nogil:
    """Append the higher monomials to the inputs, by degree and then in dictionary order."""
    cdef Py_ssize_t order, first, i, n, end, at = n_inputs
    cdef double factor
    for first in range(n_inputs if degree > 1 else 0):
        factor = terms[first]
        for i in range(first, n_inputs):
            terms[at + i - first] = factor * terms[i]
        at += n_inputs - first
    for order in range(2, degree if n_inputs else 0):
        end = at
        # The monomials of one order in the inputs from `first` on are the last n of that order.
        n = count_terms(n_inputs, order) - count_terms(n_inputs, order - 1)
        for first in range(n_inputs):
            for i in range(n):
                terms[at + i] = terms[first] * terms[end - n + i]
            at += n
            if first + 1 < n_inputs:
                n = n * (n_inputs - first - 1) // (n_inputs - first - 1 + order)


@cython.final
cdef class Basis:
    """The monomials of one tree's inputs, on the training rows."""

    def __init__(
        self, design, X, const double[:, ::1] y, Py_ssize_t degree, Py_ssize_t max_inputs,
        bint fades, table=None,
    ):
        """Start with the design's first max_inputs. With a `table` from `tabulate`, they are final.

        y must outlive the basis.
        """
        cdef const double[:, ::1] shared = table
        self.scratch, self.kernels = Scratch(), active_kernels()
        self.owners, self.reader = (design, table), _open(design, X, &self.design)
        self.targets = Targets(&y[0, 0], NULL, y.shape[1])
        self.n_sides = (1 + fades) * y.shape[1]
        self.degree = degree
        self.max_inputs = max_inputs
        self.max_stride = padded(count_terms(max_inputs, degree) + self.n_sides)
        self.inputs = <int32_t*> self.scratch.take(max_inputs, sizeof(int32_t))
        self.located = <Row*> self.scratch.take(self.max_stride + MOST_LOCATED, sizeof(Row))
        self.shared = table is not None
        if self.shared:
            self.table = <double*> &shared[0, 0]
        else:
            self.own = self.scratch.doubles(
                _table_stride(max_inputs + y.shape[1]) * (y.shape[0] + SPARE_ROWS)
            )
            self.room_for_places = <Row*> self.scratch.take(y.shape[0], sizeof(Row))
        for i in range(max_inputs):
            self.inputs[i] = i
        self.choose(max_inputs)

    cdef void choose(self, Py_ssize_t n_inputs) noexcept nogil:
        """Take up the first n_inputs entries of `inputs`. Rows must then be filled anew."""
        self.n_inputs = n_inputs
        self.n_terms = count_terms(n_inputs, self.degree)
        self.stride, self.width = padded(self.n_terms + self.n_sides), padded(self.n_terms)
        self.table_stride = _table_stride(n_inputs + self.targets.n_outputs)

    cdef void fill(
        self, double* table, const Row* rows, Py_ssize_t n, const double* y, bint renumbered
    ) noexcept nogil:
        """Make a table of these rows of X, in the order given, unless the basis has a shared one.

        If `renumbered`, y and later calls go by a row's place in that order, not by its number.
        """
        if self.shared:
            return
        cdef Py_ssize_t i, j, size, row, first = 0, n_outputs = self.targets.n_outputs
        cdef Py_ssize_t n_inputs = self.n_inputs, stride = self.table_stride
        cdef DesignView design = self.design
        cdef bint dense = self.reader.spelled == NULL
        cdef const double* sources[BATCH]
        cdef double* outs[BATCH]
        self.table, self.places = table, NULL if renumbered else self.room_for_places
        for i in range(0 if renumbered else n):
            self.places[rows[i]] = <Row> i
        memset(table + n * stride, 0, SPARE_ROWS * stride * sizeof(double))
        while first < n:
            size = min(n - first, <Py_ssize_t> BATCH if dense else 1)
            for i in range(size):
                sources[i] = self.reader.read(rows[first + i])
                row = first + i if renumbered else rows[first + i]
                outs[i] = table + (first + i) * stride
                memset(outs[i] + stride - 4, 0, 4 * sizeof(double))
                for j in range(n_outputs):
                    outs[i][n_inputs + j] = y[row * n_outputs + j]
                if dense and first + i + BATCH < n:
                    self._expect(rows[first + i + BATCH], y)
            # Input by input, so that its kind is asked once and the rows' loads overlap.
            for j in range(n_inputs):
                _read_down(&design, self.inputs[j], sources, size, outs, j)
            first += size

    cdef inline void _expect(self, Row row, const double* y) noexcept nogil:
        """Start loading what `fill` reads of a row of dense X."""
        cdef const double* x = self.reader.read(row)
        cdef Py_ssize_t j
        prefetch(y + row * self.targets.n_outputs)
        for j in range(self.n_inputs):
            prefetch(x + self.design.columns[self.inputs[j]])

    cdef inline const Row* locate(self, const Row* rows, Py_ssize_t n) noexcept nogil:
        """Where a block's worth of rows stand in the table, until the next call."""
        cdef Py_ssize_t i
        cdef const Row* places = self.places
        cdef Row* room = self.located
        if places == NULL:
            return rows
        for i in range(n):
            room[i] = places[rows[i]]
        return room

    cdef void load(
        self, const Row* rows, Py_ssize_t n, const double* origin, double* block
    ) noexcept nogil:
        """Fill a block with these rows. Inputs are measured from `origin`, unless it is NULL."""
        cdef Py_ssize_t i, j, n_inputs = self.n_inputs, n_outputs = self.targets.n_outputs
        cdef const double* row
        cdef double* out
        if self.degree == 1 and origin == NULL:
            self.kernels.gather(
                self.table, self.table_stride, self.locate(rows, n), n, block, self.stride
            )
            return
        for i in range(n):
            row, out = self.row_at(rows[i]), block + i * self.stride
            memset(out + self.n_terms, 0, (self.stride - self.n_terms) * sizeof(double))
            memcpy(out, row, n_inputs * sizeof(double))
            for j in range(n_inputs if origin != NULL else 0):
                out[j] -= origin[j]
            expand(out, n_inputs, self.degree)
            for j in range(n_outputs):
                out[self.n_terms + j] = row[n_inputs + j]
