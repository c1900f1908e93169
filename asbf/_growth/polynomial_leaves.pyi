from typing import final

from .._common.aliases import FloatArray
from .._common.runtime import Watch
from .._criteria.residual import PolynomialResidual
from .._polynomial.design import Design
from .leaves import Leaves

@final
class PolynomialLeaves(Leaves):
    def __init__(
        self, criterion: PolynomialResidual, design: Design, scale: FloatArray, watch: Watch
    ) -> None: ...
