from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from ._criterion import Criterion
from ._partitioner import Partitioner
from ._runtime import Watch

@final
class Splitter:
    def __init__(
        self,
        settings: dict[str, Any],
        partitioner: Partitioner,
        criterion: Criterion,
        monotonic: NDArray[np.int8],
        watch: Watch,
    ) -> None: ...
