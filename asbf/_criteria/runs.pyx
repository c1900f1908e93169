"""A feature of few values, scanned value by value and not row by row.

Like the scans side by side, this only tells the splitter which features are worth its own search.
"""

cimport cython

from .._common.types cimport rank_of, row_of
from .._cuts.order cimport Order, keys_below_from, whole_order

cdef enum:
    MOST_SORTED = 48  # runs


@cython.final
cdef class Runs:
    def __init__(self, SquaredError criterion, Py_ssize_t most_values):
        self.scratch, self.criterion = Scratch(), criterion
        self.runs = <Run*> self.scratch.take(most_values + 2, sizeof(Run))

    cdef void load(self, const Key* keys, Py_ssize_t n, Py_ssize_t n_values) noexcept nogil:
        """Add up the runs of one or more sorted keys, which have at most so many values."""
        cdef const double* terms = self.criterion.terms
        cdef const double* weights = self.criterion.weights
        cdef Order order = whole_order(keys, n)
        cdef Run* run = self.runs
        cdef Py_ssize_t i, end, start = 0
        cdef double total = 0, weight = 0
        self.n_rows = n
        if n >= 16 * n_values:
            while start < n:
                end = keys_below_from(&order, rank_of(keys[start]) + 1, start + 1)
                run.rank, run.total = rank_of(keys[start]), _add_up(terms, keys, start, end)
                run.weight = end - start if weights == NULL else _add_up(weights, keys, start, end)
                run, start = run + 1, end
            self.n_runs = run - self.runs
            return
        # Short runs end unpredictably, so these are running sums that need no branch.
        for i in range(n):
            total += terms[row_of(keys[i])]
            weight += 1 if weights == NULL else weights[row_of(keys[i])]
            run.rank, run.weight, run.total = rank_of(keys[i]), weight, total
            run += rank_of(keys[i]) != rank_of(keys[min(i + 1, n - 1)])
        self.n_runs = run - self.runs + 1
        for i in reversed(range(1, self.n_runs)):
            self.runs[i].weight -= self.runs[i - 1].weight
            self.runs[i].total -= self.runs[i - 1].total

    cdef double best_gain(self, const Span* span, bint lines) noexcept nogil:
        """What `best_gains` gives a span without NaN, up to rounding."""
        cdef const Run* runs = self.runs
        cdef Py_ssize_t i
        cdef double weight = self.criterion.total_weight, origin = runs[self.n_runs // 2].rank
        cdef double all_x = 0, all_xx = 0, all_xr = 0, left = 0, r = 0, x = 0, xx = 0, xr = 0
        cdef double own, mean, other_mean, a, b, gain, best = 0
        lines = lines and self.n_runs > 2
        if lines:
            for i in range(self.n_runs):
                own = runs[i].rank - origin
                all_x, all_xx = all_x + runs[i].weight * own, all_xx + runs[i].weight * own * own
                all_xr += runs[i].total * own
        cdef double penalty = max((all_xx - all_x * all_x / weight) / self.n_rows, 1e-100)
        for i in range(self.n_runs - 1):
            own = runs[i].rank - origin
            left, r = left + runs[i].weight, r + runs[i].total
            x, xx = x + runs[i].weight * own, xx + runs[i].weight * own * own
            xr += runs[i].total * own
            if runs[i + 1].rank < span.low or runs[i].rank >= span.high:
                continue
            gain = r * r * weight / (left * (weight - left))
            if lines:
                mean, other_mean = x / left, (all_x - x) / (weight - left)
                a, b = xr - mean * r, all_xr - xr + other_mean * r
                gain += a * a / (max(xx - mean * x, 0) + penalty)
                gain += b * b / (max(all_xx - xx - other_mean * (all_x - x), 0) + penalty)
            best = max(best, gain)
        return best

    cdef bint labels_may_gain(self, double needed, bint in_own_order) noexcept nogil:
        """Whether a cut on a set of the labels might gain this much, whatever the balance.

        A cut in the labels' own order has no handicap, and counts only if it is asked for. The runs
        are used up.
        """
        cdef Py_ssize_t i, j, n = self.n_runs
        cdef double between = 0, prior = self.criterion.total_weight / self.n_rows
        cdef Run run
        for i in range(n):
            between += self.runs[i].total * self.runs[i].total / self.runs[i].weight
        if in_own_order and between >= needed:
            return True
        needed += self.criterion.label_handicap(n)
        if between < needed or n > MOST_SORTED:
            return between >= needed
        for i in range(n):
            run, j = self.runs[i], i
            run.score, run.rank = run.total / (run.weight + prior), 0
            while j and self.runs[j - 1].score > run.score:
                self.runs[j], j = self.runs[j - 1], j - 1
            self.runs[j] = run
        cdef Span everywhere = Span(NULL, 0, 1, 0)
        return self.best_gain(&everywhere, False) >= needed


cdef inline double _add_up(
    const double* by_row, const Key* keys, Py_ssize_t start, Py_ssize_t end
) noexcept nogil:
    """Four sums run side by side, so that no addition waits."""
    cdef double a = 0, b = 0, c = 0, d = 0
    while start + 4 <= end:
        a, b = a + by_row[row_of(keys[start])], b + by_row[row_of(keys[start + 1])]
        c, d = c + by_row[row_of(keys[start + 2])], d + by_row[row_of(keys[start + 3])]
        start += 4
    while start < end:
        a, start = a + by_row[row_of(keys[start])], start + 1
    return (a + c) + (b + d)
