from collections.abc import Iterable
from threading import Event
from typing import final

import numpy as np
from numpy.typing import NDArray

from ._schema import Matrix
from ._tree import Tree
from ._validation import FloatArray

@final
class Predictor:
    def __init__(self, trees: Iterable[Tree]) -> None: ...
    @property
    def n_outputs(self) -> int: ...
    def apply(self, X: Matrix, out: NDArray[np.intp], stop: Event | None = None) -> None: ...
    def average(self, X: Matrix, out: FloatArray, stop: Event | None = None) -> None: ...
