from typing import final

from .residual import PolynomialResidual

@final
class PartialTrend(PolynomialResidual): ...
