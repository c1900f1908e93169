"""What a fitted tree keeps of its leaves' polynomials."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .design import Design


class Polynomials(NamedTuple):
    """The polynomials of one tree. Leaves come in the order of their node numbers."""

    degree: int
    design: Design  # shared by the trees of a fit, like the next
    scale: FloatArray  # by output: the unit of the coefficients
    inputs: NDArray[np.int32]  # those of the design that this tree uses, in increasing order
    coefficients: FloatArray  # (leaves, outputs, 1 + terms), with the intercept first
    ridge: float  # 0 for plain least squares
    origins: FloatArray | None = None  # (leaves, inputs): subtracted first, in plain least squares
    # (leaves, inputs), at degree 1: the weighted mean of the inputs, less any origins, over each
    # leaf's estimation rows. Rounded to float16 if there are `bounds`. Format 1 lacks it.
    means: NDArray[np.floating] | None = None
    # The rest is for ridge="auto".
    fade: float = 0.0  # the penalty on fading, in rows; 0 if slopes cannot fade
    pulls: FloatArray | None = None  # by term: its factor on the ridge
    bounds: FloatArray | None = None  # (leaves, outputs, 2): a leaf's limits, over `scale`
