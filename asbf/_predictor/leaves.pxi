# What one tree's leaves add to the predictions of a block of rows.

from ._kernels.choice cimport Kernels, prefetch
from ._polynomial.basis cimport expand, read_input
from ._polynomial.bounds cimport Shrink, pull_within, shrunk
from ._polynomial.record cimport (
    finish_value,
    intercept_of,
    origin_of,
    slopes_of,
    unbounded_value,
    value_of,
)


cdef inline bint _shares_inputs(const TreeView* tree) noexcept nogil:
    """Whether a tree reads its inputs from those of its whole design, which others share."""
    cdef Py_ssize_t n_inputs = tree.formulas.n_inputs
    return n_inputs > 0 and tree.design.n_inputs <= max(<Py_ssize_t> NARROW, 8 * n_inputs)


cdef inline bint _tiles_inputs(const TreeView* tree, Blocks rows) noexcept nogil:
    """Whether a tree reads the shared inputs from tiles."""
    return (
        rows.n >= LANES and _shares_inputs(tree) and tree.degree == 1 and not tree.ties_outputs
        and tree.formulas.origins == NULL and tree.formulas.n_inputs <= NARROW
    )


cdef void _write_inputs(
    const DesignView* design, Blocks rows, bint tiled, double* Z
) noexcept nogil:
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
    return BATCH if tree.formulas.n_terms <= NARROW else 1


cdef void _add_tree(
    const TreeView* tree, Blocks rows, double* Z, double* terms, double share, double* out
) noexcept nogil:
    """Add a share of one tree's predictions for the current block."""
    cdef uint32_t nodes[BATCH]
    cdef Py_ssize_t group, first, i, j, n, n_batch, output, n_outputs = tree.n_outputs
    cdef bint shared = _shares_inputs(tree)
    cdef const double* source = Z if shared else rows.X
    cdef Py_ssize_t stride = tree.design.n_inputs if shared else rows.n_features
    cdef Py_ssize_t size = min(min(n_outputs, 2) * (tree.formulas.n_terms + 1), NARROW)
    cdef const double* batch
    for group in range((rows.n + BATCH - 1) // BATCH):
        first = group * BATCH
        n = min(rows.n - first, <Py_ssize_t> BATCH)
        rows.find_leaves(tree, first, n, nodes)
        if tree.degree == 0:
            for i in range(n):
                for j in range(n_outputs):
                    out[(first + i) * n_outputs + j] += share * tree.value[nodes[i] * n_outputs + j]
            continue
        if tree.ties_outputs:
            for i in range(first, first + n):
                batch = source + i * stride
                _add_tied(tree, nodes[i - first], batch, shared, terms, share, out + i * n_outputs)
            continue
        for i in range(n):
            nodes[i] = leaf_number(tree, nodes[i])
            output = 0 if tree.live == NULL else tree.live[tree.live_starts[nodes[i]]]
            prefetch_all(intercept_of(&tree.formulas, nodes[i], output), size)
            if tree.formulas.bounds != NULL:
                prefetch(bounds_of(&tree.formulas, nodes[i], output))
        if _tiles_inputs(tree, rows):
            _add_tiles(tree, nodes, Z + 2 * first * stride, n, share, out + first * n_outputs)
            continue
        n_batch = min(_batch_size(tree), n)
        for i in range(n // n_batch):
            batch = source + (first + i) * stride
            batch = _write_terms(tree, nodes + i, batch, stride, n_batch, shared, terms)
            _add_polynomials(tree, nodes + i, batch, n_batch, share, out + (first + i) * n_outputs)


cdef void _add_tied(
    const TreeView* tree, uint32_t node, const double* z, bint shared, double* room, double share,
    double* out,
) noexcept nogil:
    """Add one row's outputs, which are pulled toward the leaf's value together."""
    cdef uint32_t leaf = leaf_number(tree, node)
    cdef const double* terms = _write_terms(tree, &leaf, z, 0, 1, shared, room)
    cdef const double* levels = tree.value + node * tree.n_outputs
    cdef Py_ssize_t output
    cdef double value, pull = 1
    cdef double ends[2]
    for output in range(tree.n_outputs):
        ends[0] = _in_range(tree, output, bounds_of(&tree.formulas, leaf, output)[0])
        ends[1] = _in_range(tree, output, bounds_of(&tree.formulas, leaf, output)[1])
        value = unbounded_value(&tree.formulas, leaf, output, terms) * tree.scale[output]
        pull = min(pull, pull_within(value, levels[output], ends))
    for output in range(tree.n_outputs):
        value = unbounded_value(&tree.formulas, leaf, output, terms)
        value = shrunk(Shrink(levels[output] / tree.scale[output], pull), value)
        out[output] += share * _in_range(tree, output, value)


cdef inline void _add_tiles(
    const TreeView* tree, const uint32_t* leaves, double* tile, Py_ssize_t n, double share,
    double* out,
) noexcept nogil:
    """`_write_terms` and `_add_polynomials`, for linear leaves and inputs in tiles."""
    cdef Py_ssize_t i, j, m = tree.formulas.n_inputs, size = tree.design.n_inputs
    cdef int32_t places[NARROW]
    cdef const double* effects
    cdef double* codes
    for j in range(m):
        places[j] = tree.inputs[j] if j < tree.n_plain else tree.inputs[j] + size
    while n > 0:
        effects = tree.effects
        for j in range(tree.n_plain, m):
            codes = tile + tree.inputs[j] * LANES
            for i in range(LANES):
                codes[size * LANES + i] = effects[<Py_ssize_t> codes[i]]
            effects += <Py_ssize_t> tree.design.highs[tree.inputs[j]] + 1
        if tree.live != NULL:
            _add_live_outputs(tree, leaves, tile, places, min(n, <Py_ssize_t> LANES), share, out)
        else:
            _add_all_outputs(tree, leaves, tile, places, min(n, <Py_ssize_t> LANES), share, out)
        n, leaves = n - LANES, leaves + LANES
        tile, out = tile + 2 * LANES * size, out + LANES * tree.n_outputs


cdef inline void _add_all_outputs(
    const TreeView* tree, const uint32_t* leaves, const double* tile, const int32_t* places,
    Py_ssize_t n, double share, double* out,
) noexcept nogil:
    cdef Py_ssize_t i, output
    cdef const double* slopes[LANES]
    cdef double rises[LANES]
    cdef double value
    for output in range(tree.n_outputs):
        for i in range(LANES):
            slopes[i] = slopes_of(&tree.formulas, leaves[i if i < n else 0], output)
        active_kernels().dot_tile(tile, places, tree.formulas.n_inputs, slopes, rises)
        for i in range(n):
            value = finish_value(&tree.formulas, leaves[i], output, rises[i])
            out[i * tree.n_outputs + output] += share * _in_range(tree, output, value)


cdef inline void _add_live_outputs(
    const TreeView* tree, const uint32_t* leaves, const double* tile, const int32_t* places,
    Py_ssize_t n, double share, double* out,
) noexcept nogil:
    """Add each row's first live output, then each one's second. A row that has run out adds 0."""
    cdef Py_ssize_t i, turn, at, n_turns = 0, m = tree.formulas.n_inputs, n_outputs = tree.n_outputs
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
            slopes[i] = slopes_of(&tree.formulas, leaves[i if i < n else 0], outputs[i])
        active_kernels().dot_tile(tile, places, m, slopes, sums)
        for i in range(n):
            value = finish_value(&tree.formulas, leaves[i], outputs[i], sums[i])
            value = _in_range(tree, outputs[i], value)
            out[i * n_outputs + outputs[i]] += <int> (turn < counts[i]) * share * value


cdef inline double _in_range(const TreeView* tree, Py_ssize_t output, double value) noexcept nogil:
    """Turn the value of a leaf's formula into the tree's prediction."""
    return min(max(value * tree.scale[output], tree.low[output]), tree.high[output])


cdef inline const double* _write_terms(
    const TreeView* tree, const uint32_t* leaves, const double* z, Py_ssize_t stride, Py_ssize_t n,
    bint shared, double* terms,
) noexcept nogil:
    """Return the terms of n rows. z has the design's inputs if they are `shared`, and else X."""
    cdef Py_ssize_t i, j, place, m = tree.formulas.n_terms
    cdef const double* effects = tree.effects
    if tree.degree == 1 and tree.formulas.origins == NULL and tree.n_plain == tree.design.n_inputs:
        return z
    for j in range(tree.formulas.n_inputs):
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
        if tree.formulas.origins != NULL:
            for i in range(n):
                terms[i * m + j] -= origin_of(&tree.formulas, leaves[i])[j]
    if tree.degree > 1:
        for i in range(n):
            expand(terms + i * m, tree.formulas.n_inputs, tree.degree)
    return terms


cdef inline void _add_polynomials(
    const TreeView* tree, const uint32_t* leaves, const double* terms, Py_ssize_t n, double share,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t i, output
    cdef double value
    for output in range(tree.n_outputs):
        for i in range(n):
            value = value_of(&tree.formulas, leaves[i], output, terms + i * tree.formulas.n_terms)
            out[i * tree.n_outputs + output] += share * _in_range(tree, output, value)
