from typing import final

from ._basis import Basis
from ._runtime import Watch

class Fitter:
    def __init__(self, basis: Basis, watch: Watch) -> None: ...

@final
class ShrunkFitter(Fitter): ...

@final
class PlainFitter(Fitter): ...

def make_fitter(basis: Basis, ridge: float, watch: Watch) -> Fitter: ...
