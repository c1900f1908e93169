from typing import Any, final

from ._criterion import SquaredError
from ._polynomial import Fitter
from ._validation import FloatArray

@final
class PolynomialResidual(SquaredError):
    def __init__(
        self, settings: dict[str, Any], y: FloatArray, scale: FloatArray, fitter: Fitter
    ) -> None: ...
