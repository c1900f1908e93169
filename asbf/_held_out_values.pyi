from threading import Event

import numpy as np
from numpy.typing import NDArray

from ._node_rows import NodeRows
from ._validation import FloatArray

def held_out_values(
    nodes: NodeRows,
    y: FloatArray,
    medians: bool,
    directions: NDArray[np.int8] | None,
    stop: Event | None = None,
) -> FloatArray: ...
