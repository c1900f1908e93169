# What one tree's leaves add to the predictions of a block of rows.

from ._kernels.choice cimport Kernels, dot, prefetch
from ._polynomial.basis cimport expand, read_input


cdef inline bint _shares_inputs(const TreeView* tree) noexcept nogil:
    """Whether a tree reads its inputs from those of its whole design, which others share."""
    return tree.n_inputs > 0 and tree.design.n_inputs <= max(<Py_ssize_t> NARROW, 8 * tree.n_inputs)


cdef inline bint _tiles_inputs(const TreeView* tree, Rows rows) noexcept nogil:
    """Whether a tree reads the shared inputs from tiles."""
    return (
        rows.n >= LANES and _shares_inputs(tree) and tree.degree == 1 and tree.origins == NULL
        and tree.n_inputs <= NARROW
    )


cdef void _write_inputs(const DesignView* design, Rows rows, bint tiled, double* Z) noexcept nogil:
    """Write a block's inputs. A tile has room for as many more, and repeats its last row."""
    cdef Py_ssize_t i, j, size = design.n_inputs, step = LANES if tiled else 1
    cdef const double* x
    cdef double* z
    for i in range((rows.n + step - 1) // step * step):
        x = rows.X + min(i, rows.n - 1) * rows.n_features
        z = Z + (i // LANES * 2 * LANES * size + i % LANES if tiled else i * size)
        for j in range(size):
            z[j * step] = read_input(design, j, x)


cdef inline Py_ssize_t _batch_size(const TreeView* tree) noexcept nogil:
    """How many rows have their terms written at a time."""
    return BATCH if tree.n_terms <= NARROW else 1


cdef void _add_tree(
    const TreeView* tree, Rows rows, double* Z, double* terms, double share, double* out
) noexcept nogil:
    """Add a share of one tree's predictions for the current block."""
    cdef uint32_t nodes[BATCH]
    cdef Py_ssize_t group, first, i, j, n, at, n_outputs = tree.n_outputs
    cdef bint shared = _shares_inputs(tree)
    cdef const double* source = Z if shared else rows.X
    cdef Py_ssize_t stride = tree.design.n_inputs if shared else rows.n_features
    cdef Py_ssize_t width = tree.n_terms + 1, size = min(min(n_outputs, 2) * width, NARROW)
    cdef const double* own
    for group in range((rows.n + BATCH - 1) // BATCH):
        first = group * BATCH
        n = min(rows.n - first, <Py_ssize_t> BATCH)
        rows.find_leaves(tree, first, n, nodes)
        if tree.degree == 0:
            for i in range(n):
                for j in range(n_outputs):
                    out[(first + i) * n_outputs + j] += share * tree.value[nodes[i] * n_outputs + j]
            continue
        for i in range(n):
            nodes[i] = leaf_number(tree, nodes[i])
            at = nodes[i] * n_outputs
            if tree.live != NULL:
                at += tree.live[tree.live_starts[nodes[i]]]
            prefetch_all(tree.coefficients + at * width, size)
            if tree.bounds != NULL:
                prefetch(tree.bounds + 2 * at)
        if _tiles_inputs(tree, rows):
            _add_tiles(tree, nodes, Z + 2 * first * stride, n, share, out + first * n_outputs)
            continue
        j = min(_batch_size(tree), n)
        for i in range(n // j):
            own = source + (first + i) * stride
            own = _write_terms(tree, nodes + i, own, stride, j, shared, terms)
            _add_polynomials(tree, nodes + i, own, j, share, out + (first + i) * n_outputs)


cdef inline void _add_tiles(
    const TreeView* tree, const uint32_t* leaves, double* tile, Py_ssize_t n, double share,
    double* out,
) noexcept nogil:
    """`_write_terms` and `_add_polynomials`, for linear leaves and inputs in tiles."""
    cdef Py_ssize_t i, j, at, output, m = tree.n_inputs, size = tree.design.n_inputs
    cdef Py_ssize_t n_outputs = tree.n_outputs
    cdef const Kernels* kernels = active_kernels()
    cdef int32_t places[NARROW]
    cdef const double* slopes[LANES]
    cdef double sums[LANES]
    cdef const double* effects
    cdef double* codes
    cdef double value
    for j in range(m):
        places[j] = tree.inputs[j] + size * (j >= tree.n_plain)
    while n > 0:
        effects = tree.effects
        for j in range(tree.n_plain, m):
            codes = tile + tree.inputs[j] * LANES
            for i in range(LANES):
                codes[size * LANES + i] = effects[<Py_ssize_t> codes[i]]
            effects += <Py_ssize_t> tree.design.highs[tree.inputs[j]] + 1
        if tree.live != NULL:
            _add_live_outputs(tree, leaves, tile, places, min(n, <Py_ssize_t> LANES), share, out)
        for output in range(n_outputs if tree.live == NULL else 0):
            for i in range(LANES):
                at = leaves[i if i < n else 0] * n_outputs + output
                slopes[i] = tree.coefficients + at * (m + 1) + 1
            kernels.dot_tile(tile, places, m, slopes, sums)
            for i in range(min(n, <Py_ssize_t> LANES)):
                value, at = (slopes[i] - 1)[0] + sums[i], leaves[i] * n_outputs + output
                out[i * n_outputs + output] += share * _within_bounds(tree, at, output, value)
        n, leaves = n - LANES, leaves + LANES
        tile, out = tile + 2 * LANES * size, out + LANES * n_outputs


cdef inline void _add_live_outputs(
    const TreeView* tree, const uint32_t* leaves, const double* tile, const int32_t* places,
    Py_ssize_t n, double share, double* out,
) noexcept nogil:
    """Add each row's first live output, then each one's second. A row that has run out adds 0."""
    cdef Py_ssize_t i, turn, at, n_turns = 0, m = tree.n_inputs, n_outputs = tree.n_outputs
    cdef Py_ssize_t firsts[LANES]
    cdef Py_ssize_t counts[LANES]
    cdef Py_ssize_t outputs[LANES]
    cdef const double* slopes[LANES]
    cdef double sums[LANES]
    cdef double value
    for i in range(LANES):
        at = leaves[i if i < n else 0]
        firsts[i], counts[i] = tree.live_starts[at], tree.live_starts[at + 1] - tree.live_starts[at]
        n_turns = max(n_turns, counts[i])
    for turn in range(n_turns):
        for i in range(LANES):
            outputs[i] = tree.live[firsts[i] + min(turn, counts[i] - 1)]
            at = leaves[i if i < n else 0] * n_outputs + outputs[i]
            slopes[i] = tree.coefficients + at * (m + 1) + 1
        active_kernels().dot_tile(tile, places, m, slopes, sums)
        for i in range(n):
            at = leaves[i] * n_outputs + outputs[i]
            value = _within_bounds(tree, at, outputs[i], (slopes[i] - 1)[0] + sums[i])
            out[i * n_outputs + outputs[i]] += <int> (turn < counts[i]) * share * value


cdef inline double _within_bounds(
    const TreeView* tree, Py_ssize_t at, Py_ssize_t output, double value
) noexcept nogil:
    """Turn the value of the `at`-th polynomial into the tree's prediction."""
    if tree.bounds != NULL:
        value = min(max(value, tree.bounds[2 * at]), tree.bounds[2 * at + 1])
    return min(max(value * tree.scale[output], tree.low[output]), tree.high[output])


cdef inline const double* _write_terms(
    const TreeView* tree, const uint32_t* leaves, const double* z, Py_ssize_t stride, Py_ssize_t n,
    bint shared, double* terms,
) noexcept nogil:
    """Return the terms of n rows. z has the design's inputs if they are `shared`, and else X."""
    cdef Py_ssize_t i, j, place, m = tree.n_terms
    cdef const double* effects = tree.effects
    if tree.degree == 1 and tree.origins == NULL and tree.n_plain == tree.design.n_inputs:
        return z
    for j in range(tree.n_inputs):
        place = tree.inputs[j]
        if shared:
            for i in range(n):
                terms[i * m + j] = z[i * stride + place]
        else:
            for i in range(n):
                terms[i * m + j] = read_input(&tree.design, place, z + i * stride)
        if j >= tree.n_plain:
            for i in range(n):
                terms[i * m + j] = effects[<Py_ssize_t> terms[i * m + j]]
            effects += <Py_ssize_t> tree.design.highs[place] + 1
        for i in range(n if tree.origins != NULL else 0):
            terms[i * m + j] -= tree.origins[leaves[i] * tree.n_inputs + j]
    for i in range(n if tree.degree > 1 else 0):
        expand(terms + i * m, tree.n_inputs, tree.degree)
    return terms


cdef inline void _add_polynomials(
    const TreeView* tree, const uint32_t* leaves, const double* terms, Py_ssize_t n, double share,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i, at, output, m = tree.n_terms, n_outputs = tree.n_outputs
    cdef const double* coefficients = tree.coefficients
    cdef const double* bounds = tree.bounds
    cdef double value
    for output in range(n_outputs):
        for i in range(n):
            at = leaves[i] * n_outputs + output
            # Most classes are absent around most leaves, which pins their bounds together.
            if n_outputs > 2 and bounds != NULL and bounds[2 * at] == bounds[2 * at + 1]:
                value = bounds[2 * at]
            else:
                value = coefficients[at * (m + 1)]
                value += dot(terms + i * m, coefficients + at * (m + 1) + 1, m)
            out[i * n_outputs + output] += share * _within_bounds(tree, at, output, value)
