import threading

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray, Matrix
from .._losses.loss import Loss
from .node_rows import NodeRows

def held_out_by_folds(
    nodes: NodeRows,
    X: Matrix,
    y: FloatArray,
    loss: Loss,
    directions: NDArray[np.int8] | None,
    n_folds: int,
    stop: threading.Event | None = None,
) -> FloatArray: ...
