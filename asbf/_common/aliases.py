"""Names for the kinds of array that pass between the stages."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

FloatArray: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = FloatArray | sparse.csr_array
