from typing import Any

import numpy as np
from numpy.typing import NDArray

ESTIMATION_ROLE: int
SPLITTING_ROLE: int
UNSAMPLED_ROLE: int

def redraw(
    sampling: dict[str, Any], groups: NDArray[np.int32] | None, seed: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint8]]: ...
