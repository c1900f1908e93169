import numpy as np
from numpy.typing import NDArray

from .partitioner import Partitioner

class PresortedPartitioner(Partitioner): ...

def sort_words(ranks: NDArray[np.uint32], top_ranks: NDArray[np.uint32]) -> NDArray[np.uint32]: ...
