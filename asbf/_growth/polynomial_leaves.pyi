from typing import final

import numpy as np
from numpy.typing import NDArray

from .._common.aliases import FloatArray
from .._common.runtime import Watch
from .._criteria.residual import PolynomialResidual
from .._criteria.usage import Usage
from .._polynomial.design import Design
from .._polynomial.screening import Screen
from .leaves import Leaves

@final
class PolynomialLeaves(Leaves):
    def __init__(
        self,
        criterion: PolynomialResidual,
        screen: Screen | None,
        usage: Usage,
        design: Design,
        scale: FloatArray,
        y: FloatArray,
        directions: NDArray[np.int8] | None,
        watch: Watch,
    ) -> None: ...
