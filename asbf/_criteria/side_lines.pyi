from typing import final

from .residual import PolynomialResidual

@final
class SideLines(PolynomialResidual): ...
