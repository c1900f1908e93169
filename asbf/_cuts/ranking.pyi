import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray

def rank_columns(
    X: FloatArray, missing_rank: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint32], NDArray[np.uint8]]: ...
