"""Which settings a search tries: where it starts, and the steps that it takes from there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from .._common.aliases import Matrix
from .._common.limits import MAX_DEGREE
from .._common.rules import PAPER
from .._growth.idle import idle_settings
from .._growth.kind import TreeKind
from .._input.constraints import has_constraints
from .._input.schema import Schema
from .._input.training_data import count_nonzero
from .._losses.catalogue import make_loss
from .._polynomial.design import learn_design
from .._polynomial.monomials import count_coefficients

Params = dict[str, Any]  # keywords of a `TreeKind`, in the form that `cv_results_` reports

# What is searched when the user leaves it at None.
TUNED = (
    "degree", "min_samples_leaf", "ridge", "max_features", "alpha", "honest", "splitter", "clip",
)  # fmt: skip

# Starting points, in the order of TUNED. A float leaf size is a share of the training rows.
_STARTERS = (
    (1, "auto", "auto", "auto", "auto", True, "auto", True),  # the default, which is a mix
    (1, 20, "auto", "auto", 0.01, True, "best", True),
    (1, 0.1, 1.0, "auto", 0.1, True, "best", True),
    (1, 20, 30.0, "auto", 0.1, False, "random", True),
    (1, 5, "auto", "auto", 0.01, False, "random", True),
    (0, 1, "auto", 0.5, 0.01, False, "random", True),
    (2, 20, "auto", "auto", 0.01, True, "random", True),
    (2, 10, "auto", 1.0, 0.01, False, "random", True),
    (2, 40, "auto", 1.0, 0.3, False, "random", True),
    (2, 0.35, 30.0, 1.0, 0.1, False, "random", True),
    (2, 0.35, 10.0, 0.3, 0.5, True, "best", False),
)
# For a second forest, by the splitter of the first. Its own cuts are random: trees of best cuts
# agree on the residuals' noise, so a step that suits a few of them is too long for many.
_SECONDS = {
    "best": (
        (1, 3, "auto", 1.0, 0.01, False, "random", True),
        (0, 1, "auto", 1.0, 0.01, False, "random", True),
    ),
    "random": (
        (1, 3, "auto", 1.0, 0.01, False, "random", True),
        (2, 10, 30.0, 1.0, 0.01, False, "random", True),
    ),
}
_LADDERS: dict[str, tuple[float, ...]] = {
    "min_samples_leaf": (1, 2, 5, *(10 * 2**step for step in range(24))),
    "ridge": (0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0),
    "max_features": (0.1, 0.3, 0.5, 0.75, 1.0),
    "alpha": (0.01, 0.1, 0.3, 0.5),
}
# Where a step from "auto" sets out.
_AUTO_RUNGS = {"min_samples_leaf": 5, "ridge": 3.0, "max_features": 1.0, "alpha": 0.01}
_OPPOSITES = {True: False, False: True, "best": "random", "random": "best", "auto": "random"}
_FAR_OUT = 5  # standard deviations
_MAX_TERMS = 120  # a node's solve costs the cube of this, so larger bases are not offered


def identity(params: Params) -> tuple[str, ...]:
    """Return a key for a setting, in which the count 1 and the share 1.0 differ."""
    return tuple(repr(params[name]) for name in sorted(params))


def distinct(candidates: Iterable[Params]) -> list[Params]:
    """Drop repeated settings, keeping the order."""
    return list({identity(params): params for params in candidates}.values())


def is_mostly_zero(matrix: Matrix) -> bool:
    """Tell whether most values are zero, whichever form they are stored in."""
    return bool(2 * count_nonzero(matrix) < matrix.shape[0] * matrix.shape[1])


def count_inputs(matrix: Matrix, schema: Schema) -> int | None:
    """Count a leaf polynomial's inputs, with indicators for labels and NaN.

    None stands for a table that is sparse, or might as well be. Products of its columns are of
    little use, and the two forms of one table must get the same candidates.
    """
    if sparse.issparse(matrix) or is_mostly_zero(matrix):
        return None
    return len(learn_design(matrix, schema.n_categories, 1).columns)


def has_light_tails(matrix: Matrix) -> bool:
    """Tell whether no value lies far out in its column, so that none is likely to in a query.

    Folds cannot show what a rare one would do to a polynomial that nothing holds in bounds.
    """
    if not isinstance(matrix, np.ndarray) or is_mostly_zero(matrix):
        return False
    for column in matrix.T:
        values = column[~np.isnan(column)]
        if values.any():
            values = values / np.abs(values).max()
            if np.abs(values - values.mean()).max() > _FAR_OUT * values.std():
                return False
    return True


def offered_degree(degree: int, n_inputs: int | None) -> int:
    """Lower a degree until its basis is affordable."""
    if degree == 0 or n_inputs == 0:
        return 0
    if n_inputs is None:
        return 1
    while degree > 1 and count_coefficients(n_inputs, degree) > _MAX_TERMS:
        degree -= 1
    return degree


def _highest_degree(params: Params) -> int:
    """Constraints and other losses take linear leaves at most, and those only with a ridge."""
    loss = make_loss(params.get("criterion", "squared_error"), 1, PAPER)
    if loss.is_squared and not has_constraints(params.get("monotonic_cst")):
        return MAX_DEGREE
    return int(params["ridge"] != 0)


@dataclass
class SearchSpace:
    """The user's grid, crossed with our own choices for the parameters that it leaves out."""

    grid: dict[str, list[Any]]
    n_rows: int  # in a training fold
    n_features: int
    n_inputs: int | None
    may_unclip: bool

    def starters(self) -> list[Params]:
        """Return every point of the grid, completed in each of the starting ways."""
        points = [dict(zip(self.grid, row, strict=True)) for row in product(*self.grid.values())]
        ours = [dict(zip(TUNED, row, strict=True)) for row in _STARTERS]
        return distinct(self._settle({**start, **point}) for point in points for start in ours)

    def steps(self, params: Params, earlier_moves: list[Params]) -> Iterator[Params]:
        """Yield the neighbours of a setting, each with one free parameter changed.

        After a round of such moves, only the parameters whose move helped are moved again, and
        the helpful moves (given best first) are also tried together.
        """
        together = {name: value for move in reversed(earlier_moves) for name, value in move.items()}
        yield self._settle({**params, **together})
        for name in together or TUNED:
            if name not in self.grid:
                for value in self._neighbours(name, params[name]):
                    yield self._settle({**params, name: value})

    def seconds(self, first: Params) -> list[Params]:
        """Return the settings to try for a second forest. It shares the user's with the first."""
        given = {name: first[name] for name in self.grid}
        return distinct(
            self._settle(dict(zip(TUNED, row, strict=True)) | given)
            for row in _SECONDS["random" if first["splitter"] == "random" else "best"]
        )

    def idle_settings(self) -> list[str]:
        """Return a warning for each of the user's settings that no candidate can use."""
        starters = self.starters()
        degrees = [int(params["degree"] != 0) for params in starters]
        found = list(map(idle_settings, (TreeKind(**params) for params in starters), degrees))
        messages = {}
        for name, values in self.grid.items():
            for value in values:
                with_it = [
                    idle.get(name, "")
                    for params, idle in zip(starters, found, strict=True)
                    if repr(params[name]) == repr(value)
                ]
                if all(with_it):
                    messages[name] = with_it[0]
        if len(set(self.grid.get("clip", ()))) > 1 and not any(degrees):
            messages["clip"] = "A grid of clip has no effect: constant leaves stay in y's range."
        return list(messages.values())

    def _neighbours(self, name: str, value: Any) -> list[Any]:
        if name == "degree":  # the starters cover each degree with leaves that suit it
            return []
        if name not in _LADDERS:
            return [_OPPOSITES[value]]
        here = _AUTO_RUNGS[name] if value == "auto" else value
        rungs = _LADDERS[name]
        if name == "max_features":
            rungs = tuple(rung for rung in rungs if self._count(rung) != self._count(here))
        below = [rung for rung in rungs if rung < here]
        above = [rung for rung in rungs if rung > here]
        if name == "min_samples_leaf" and 2 * here > self.n_rows:
            above = []  # the root is a leaf already
        return below[-1:] + above[:1] + ["auto"] * (name == "ridge")

    def _count(self, share: float) -> int:
        return max(1, int(share * self.n_features))

    def _settle(self, params: Params) -> Params:
        """Fit our own choices to the data and to the user's, which are never changed."""
        if "degree" not in self.grid:
            degree = 1 if params["degree"] == "auto" else params["degree"]
            params["degree"] = offered_degree(min(degree, _highest_degree(params)), self.n_inputs)
            if (
                params["degree"]
                and params["honest"]
                and has_constraints(params.get("monotonic_cst"))
            ):
                params["degree"] = "auto"  # which mixes in constant leaves where they help
        if "clip" not in self.grid and not self.may_unclip:
            params["clip"] = True
        size = params["min_samples_leaf"]
        if "min_samples_leaf" not in self.grid and isinstance(size, float):
            rungs = np.array(_LADDERS["min_samples_leaf"])
            nearest = np.maximum(rungs / size / self.n_rows, size * self.n_rows / rungs).argmin()
            params["min_samples_leaf"] = int(rungs[nearest])
        if params["degree"] == 0:  # these make no difference to constant leaves
            idle = {"ridge": "auto", "clip": True}
            params.update({name: value for name, value in idle.items() if name not in self.grid})
        return params
