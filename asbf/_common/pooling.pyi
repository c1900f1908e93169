from typing import Any

import numpy as np
from numpy.typing import NDArray

def pool_leaves(
    left: NDArray[np.int32], count: Any, value: Any, impurity: Any, weight: Any
) -> tuple[Any, Any, Any, Any]: ...
