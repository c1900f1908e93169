"""The families: each shape once with a number as its target, and once with a class.

``FAMILIES["steps/class"](seed, 300)`` gives ``X, y, X_test, y_test``.
"""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from . import columns, signals, targets
from .draws import Draw, standardise


class Split(NamedTuple):
    """Training rows and test rows. X holds floats, and classes are codes from 0."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


def _high(rng: Generator, y: np.ndarray) -> np.ndarray:
    return standardise(y) > rng.uniform(0, 0.7)


def _thirds(rng: Generator, y: np.ndarray) -> np.ndarray:
    return np.digitize(y, np.quantile(y, [1 / 3, 2 / 3]))


def _positive(rng: Generator, y: np.ndarray) -> np.ndarray:
    return y > 0


def _largest(rng: Generator, y: np.ndarray) -> np.ndarray:
    return y.argmax(axis=1)


@dataclass(frozen=True)
class Family:
    """Tables of one shape. Call it with a seed and a number of training rows."""

    draw: Callable[[Generator, int], Draw]
    to_classes: Callable[[Generator, np.ndarray], np.ndarray] = _high
    sizes: tuple[int, int] = (300, 1500)
    in_logs: bool = False  # whether errors are those of the logarithms
    has_total: bool = False  # whether the mean prediction should match the mean of y
    classifies: bool = False

    def __call__(self, seed: int, size: int) -> Split:
        # With the name in the seed, shapes do not share their columns or their level of noise.
        rng = np.random.default_rng([seed, size, zlib.crc32(self.draw.__name__.encode())])
        X, y = self.draw(rng, size)
        X = X.astype(float)
        y = self.to_classes(rng, y).astype(int) if self.classifies else y.astype(float)
        return Split(X[:size], y[:size], X[size:], y[size:])

    @property
    def name(self) -> str:
        """Its name in results and on the command line."""
        return f"{self.draw.__name__}/{'class' if self.classifies else 'number'}"

    def with_classes(self) -> "Family":
        """Return the family whose target is this one's, turned into classes."""
        has_total = self.has_total and self.to_classes is _positive
        return replace(self, classifies=True, in_logs=False, has_total=has_total)


_NUMBERS = [
    Family(columns.one_hot),
    Family(columns.one_hot_200, _thirds, sizes=(600, 1000)),
    Family(columns.integer_ids, _thirds),
    Family(columns.rare_flags),
    Family(columns.heavy_tails),
    Family(columns.telling_gaps),
    Family(columns.first_gap),
    Family(columns.sentinels),
    Family(columns.wide),
    Family(columns.word_counts),
    Family(signals.binary_products),
    Family(signals.rare_segment),
    Family(signals.steps, _thirds),
    Family(signals.fast_waves),
    Family(signals.narrow_peak),
    Family(signals.ratios),
    Family(signals.random_walk, _thirds),
    Family(signals.full_grid),
    Family(targets.counts, has_total=True),
    Family(targets.mostly_zero, _positive, has_total=True),
    Family(targets.many_decades, _thirds, in_logs=True, has_total=True),
    Family(targets.many_outputs),
    Family(targets.shares, _largest),
    Family(targets.rare_events, _positive, sizes=(4000, 20_000), has_total=True),
    Family(targets.copies),
    Family(targets.near_copies),
]
FAMILIES = {each.name: each for family in _NUMBERS for each in (family, family.with_classes())}
# What `select` takes: a family, a shape such as "steps", or a task.
CHOICES = sorted({*FAMILIES, *(part for name in FAMILIES for part in name.split("/"))})


def select(choices: Iterable[str] | None) -> list[str]:
    """Return the names of the families that some of `CHOICES` stand for. None stands for all."""
    wanted = set(FAMILIES if choices is None else choices)
    return [name for name in FAMILIES if wanted & {name, *name.split("/")}]
