from threading import Event

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .game import Game

def follow_orders(
    game: Game,
    goes_left: NDArray[np.uint64],
    inputs: FloatArray,
    groups: NDArray[np.int32],
    orders: NDArray[np.int32],
    weight: float,
    out: FloatArray,
    stop: Event | None = None,
) -> None: ...
