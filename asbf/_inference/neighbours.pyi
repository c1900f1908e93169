from collections.abc import Sequence
from threading import Event
from typing import final

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._common.aliases import FloatArray, Matrix
from .node_rows import NodeRows

@final
class Neighbours:
    def __init__(
        self, trees: Sequence[NodeRows], X: Matrix, least: int, stop: Event | None = None
    ) -> None: ...
    @property
    def bounds(self) -> NDArray[np.int64]: ...
    def weigh(self, first: int, end: int, stop: Event | None = None) -> sparse.csr_array: ...

def weighted_quantiles(
    matrix: sparse.csr_array,
    values: FloatArray,
    ranks: NDArray[np.uint32],
    levels: FloatArray,
    stop: Event | None = None,
) -> FloatArray: ...
def local_fits(
    matrix: sparse.csr_array,
    Z: FloatArray,
    residuals: FloatArray,
    queries: FloatArray,
    n_curved: int,
    stop: Event | None = None,
    groups: NDArray[np.int32] | None = None,
) -> tuple[FloatArray, FloatArray]: ...
