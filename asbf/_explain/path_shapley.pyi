from threading import Event

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .game import Game

def expect_by_paths(game: Game) -> FloatArray: ...
def explain_by_paths(
    game: Game,
    goes_left: NDArray[np.uint64],
    inputs: FloatArray,
    seed: int,
    stop: Event | None = None,
) -> FloatArray: ...
