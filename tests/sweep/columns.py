"""The columns of X, and queries in and beyond their range."""

from dataclasses import dataclass, replace

import numpy as np

from .chance import happens, pick

TOWNS = np.array(["Bonn", "Graz", "Köln", "Ulm", "Wien", "Zug", "Basel", "Linz"], object)
DAY = 86_400
NUMBERS = {
    "uniform": lambda rng, n: rng.random(n),
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 1.5, n),
    "offset": lambda rng, n: 1e6 + rng.normal(size=n),
    "integer": lambda rng, n: rng.integers(6, size=n).astype(float),
    "binary": lambda rng, n: (rng.random(n) < 0.3).astype(float),
    "constant": lambda rng, n: np.full(n, 2.5),
}


@dataclass(frozen=True, eq=False)
class Column:
    """All values are floats, with NaN for a gap: places in `TOWNS` for text, seconds for dates."""

    kind: str
    values: np.ndarray

    @property
    def is_number(self):
        return self.kind not in ("text", "date")

    @property
    def has_gaps(self):
        return bool(np.isnan(self.values).any())

    def take(self, rows):
        return replace(self, values=self.values[rows])

    def typed(self):
        """Return the values as a user would hold them."""
        gaps = np.isnan(self.values)
        if self.kind == "text":
            return np.where(gaps, None, TOWNS[np.nan_to_num(self.values).astype(int)])
        if self.kind == "date":
            dates = np.nan_to_num(self.values).astype(np.int64).astype("M8[s]").astype("M8[us]")
            return np.where(gaps, np.datetime64("NaT", "us"), dates)
        return self.values


def draw_columns(rng, n_rows):
    layout = pick(rng, "numbers", "numbers", "mixed", "mixed", "sparse")
    if layout == "sparse":
        density = pick(rng, 0.05, 0.08, 0.3)
        return [_sparse(rng, n_rows, density) for _ in range(pick(rng, 6, 15, 25))]
    kinds = [pick(rng, "uniform", "normal", "skewed")]
    kinds += [pick(rng, *NUMBERS) for _ in range(pick(rng, 0, 1, 2, 2, 4, 4, 13))]
    if layout == "mixed":
        kinds += pick(rng, ["text"], ["date"], ["text", "date"], ["text", "text"])
    columns = [Column(kind, _values(rng, kind, n_rows)) for kind in kinds]
    if happens(rng, 0.35):
        return [_with_gaps(rng, column, pick(rng, 0, 0.05, 0.3)) for column in columns]
    return columns


def draw_queries(rng, columns, n_rows=30):
    """Return training rows, rows that mix their values, and rows far outside their range.

    Unless X is sparse, a few values are missing, also in columns that had no gap in training.
    """
    n_given = len(columns[0].values)
    seen, queries = rng.integers(n_given, size=n_rows // 3), []
    for column in columns:
        mixed, far = column.values[rng.integers(n_given, size=(2, n_rows // 3))]
        if column.kind == "text":
            far = rng.integers(len(TOWNS), size=len(far))
        else:
            span = np.nanmax(column.values) - np.nanmin(column.values) or 1
            far = far + span * rng.choice([-30, -2, 0, 0, 2, 30], len(far))
        queries.append(replace(column, values=np.concatenate([column.values[seen], mixed, far])))
    if columns[0].kind == "sparse" or happens(rng, 0.5):
        return queries
    return [_with_gaps(rng, column, 0.1) for column in queries]


def _values(rng, kind, n_rows):
    if kind == "text":  # The last town is left for the queries.
        return rng.integers(pick(rng, 2, 4, len(TOWNS) - 1), size=n_rows).astype(float)
    if kind == "date":
        return 1.7e9 + DAY * rng.integers(700, size=n_rows)
    return NUMBERS[kind](rng, n_rows)


def _sparse(rng, n_rows, density):
    return Column("sparse", np.where(rng.random(n_rows) < density, rng.normal(1, 1, n_rows), 0))


def _with_gaps(rng, column, share):
    gaps = rng.random(len(column.values)) < share
    gaps[0] = False
    return replace(column, values=np.where(gaps, np.nan, column.values))
