from threading import Event

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .node_rows import NodeRows

def held_out_values(
    nodes: NodeRows,
    y: FloatArray,
    medians: bool,
    directions: NDArray[np.int8] | None,
    stop: Event | None = None,
) -> FloatArray: ...
