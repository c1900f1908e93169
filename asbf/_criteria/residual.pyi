from .._common.aliases import FloatArray
from .._common.settings import Settings
from .._polynomial.fitters import Fitter
from .criterion import Criterion, SquaredError
from .relabelling import Relabelling

class PolynomialResidual(SquaredError):
    def __init__(
        self,
        settings: Settings,
        y: FloatArray,
        scale: FloatArray,
        exact: Criterion,
        fitter: Fitter,
        relabelling: Relabelling,
    ) -> None: ...
