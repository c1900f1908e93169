import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .game import Game

def route(game: Game, columns: FloatArray) -> NDArray[np.uint64]: ...
