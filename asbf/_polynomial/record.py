"""What a fitted tree keeps of its leaves' polynomials, and their formula for readers in Python.

A leaf gives ``scale * clip(intercept + slopes . terms, *bounds)``. Its terms are the monomials of
its tree's inputs, less any origins. Only this module, and record.pxd for compiled code, know how
those numbers are stored.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .basis import standardise
from .design import Design
from .monomials import count_coefficients

_LARGEST = np.finfo(np.float64).max  # A tree's range ends here if it has none.


class Polynomials(NamedTuple):
    """The polynomials of one tree. Leaves come in the order of their node numbers."""

    degree: int
    design: Design  # shared by the trees of a fit, like the next
    scale: FloatArray  # by output: the unit of the formulas
    inputs: NDArray[np.int32]  # those of the design that this tree uses, in increasing order
    ridge: float  # 0 for plain least squares
    table: FloatArray = np.empty((0, 0, 1))  # read it by `intercepts` and `slopes`
    origins: FloatArray | None = None  # (leaves, inputs): subtracted first, in plain least squares
    # (leaves, inputs), at degree 1: the weighted mean of the inputs, less any origins, over each
    # leaf's estimation rows. It may be rounded to float16. The oldest saved trees lack it.
    means: NDArray[np.floating] | None = None
    bounds: FloatArray | None = None  # (leaves, outputs, 2): a leaf's limits, over `scale`
    # For each input that is a label's effect, that of each label and then of NaN, end to end.
    effects: FloatArray | None = None
    # How the leaves were fitted, which leaving a row out must repeat; see `Rules`.
    leaf_refit: float = 1.0
    binary_reach: bool = True
    keeps_totals: bool = False
    # The outputs have a fixed total, or the like. Clipping one alone would break that, so a leaf
    # pulls them all toward its value by one factor, until each is within its bounds.
    ties_outputs: bool = False
    ramp_share: float = 0.0  # if positive, the tree that users see has the inputs of ramps.py
    slope_units: FloatArray | None = None  # by output, if slopes are float16 multiples of one

    @property
    def intercepts(self) -> FloatArray:
        """Of shape (leaves, outputs)."""
        return self.table[:, :, 0]

    @property
    def slopes(self) -> FloatArray:
        """Of shape (leaves, outputs, terms). One formula's lie side by side."""
        return self.table[:, :, 1:]

    def with_formulas(self, intercepts: FloatArray, slopes: FloatArray) -> Polynomials:
        """Return the record with other intercepts and slopes."""
        table = np.empty((*intercepts.shape, 1 + slopes.shape[2]))
        table[:, :, 0], table[:, :, 1:] = intercepts, slopes
        return self._replace(table=table)

    def with_room(self, n_leaves: int, is_bounded: bool) -> Polynomials:
        """Return the record with empty formulas, for compiled code to fill."""
        shape, n_inputs = (n_leaves, len(self.scale)), len(self.inputs)
        return self._replace(
            table=np.empty((*shape, count_coefficients(n_inputs, self.degree))),
            origins=None if self.ridge else np.empty((n_leaves, n_inputs)),
            means=np.empty((n_leaves, n_inputs)),
            bounds=np.empty((*shape, 2)) if is_bounded else None,
        )

    def dump(self) -> dict[str, Any]:
        """Return the entries that stand for these in a saved tree."""
        state = self._asdict() | {"intercepts": self.intercepts, "slopes": self.slopes}
        del state["table"]
        return state | {"design": self.design._asdict()}

    @property
    def own_design(self) -> Design:
        """The design of this tree's inputs."""
        return self.design.take(self.inputs)

    def effect_tables(self) -> dict[int, FloatArray]:
        """Return the labels' effects, by the place of their input among this tree's."""
        design = self.own_design
        places = np.flatnonzero(design.effects())
        ends = np.cumsum(design.highs[places].astype(np.intp) + 1)
        tables = [] if self.effects is None else np.split(self.effects, ends[:-1])
        return dict(zip(places.tolist(), tables, strict=True))

    def read(self, X: Matrix) -> FloatArray:
        """Return this tree's inputs for each row."""
        inputs = standardise(self.own_design, X)
        for place, table in self.effect_tables().items():
            inputs[:, place] = table[inputs[:, place].astype(np.intp)]
        return inputs

    def limits(self, low: FloatArray, high: FloatArray) -> FloatArray:
        """Return the range of each leaf and output over `scale`, given the tree's own range."""
        bounds = np.broadcast_to([-np.inf, np.inf], (*self.intercepts.shape, 2))
        with np.errstate(over="ignore", invalid="ignore"):
            low, high = (
                np.where(abs(x) < _LARGEST, x / self.scale, x * np.inf)[:, None]
                for x in (low, high)
            )
        return np.clip(bounds if self.bounds is None else self.bounds, low, high)

    def mirrored(self) -> Polynomials:
        """Return the polynomials of 1 minus the only output, and of that output."""
        one, bounds = 1 / self.scale[0], self.bounds
        intercepts = np.hstack([one - self.intercepts, self.intercepts])
        return self.with_formulas(intercepts, np.hstack([-self.slopes, self.slopes]))._replace(
            scale=self.scale.repeat(2),
            slope_units=None,
            bounds=None if bounds is None else np.hstack([one - bounds[..., ::-1], bounds]),
        )


def load_polynomials(state: dict[str, Any]) -> Polynomials:
    """Return the record of a saved tree that has been checked."""
    fields = {name: state[name] for name in Polynomials._fields if name != "table"}
    fields["design"] = Design(*(state["design"][name] for name in Design._fields))
    return Polynomials(**fields).with_formulas(state["intercepts"], state["slopes"])
