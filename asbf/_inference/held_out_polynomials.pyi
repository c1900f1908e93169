from threading import Event

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .node_rows import NodeRows

def held_out_polynomials(
    nodes: NodeRows,
    X: Matrix,
    y: FloatArray,
    stop: Event | None = None,
    wanted: NDArray[np.bool_] | None = None,
) -> FloatArray: ...
