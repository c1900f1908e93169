from typing import final

from .._common.aliases import FloatArray, Matrix
from .design import Design

NUMBER_KIND: int
IS_MISSING_KIND: int
IS_CATEGORY_KIND: int
LABEL_EFFECT_KIND: int

def standardise(design: Design, X: Matrix) -> FloatArray: ...

@final
class Basis:
    def __init__(
        self,
        design: Design,
        X: Matrix,
        y: FloatArray,
        degree: int,
        max_inputs: int,
        effects: FloatArray | None = None,
        standardised: FloatArray | None = None,
    ) -> None: ...
