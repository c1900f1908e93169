from threading import Event
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .game import Game

_Rows: TypeAlias = tuple[NDArray[np.uint64], FloatArray]

def explain_by_background(
    game: Game, queries: _Rows, background: _Rows, seed: int, stop: Event | None = None
) -> FloatArray: ...
