from typing import final

from .._common.runtime import Watch
from .basis import Basis

class Fitter:
    def __init__(self, basis: Basis, watch: Watch) -> None: ...

@final
class ShrunkFitter(Fitter): ...

@final
class PlainFitter(Fitter): ...

def make_fitter(basis: Basis, ridge: float, watch: Watch) -> Fitter: ...
