from typing import final

from .._common.aliases import FloatArray, Matrix
from .design import Design

NUMBER_KIND: int
IS_MISSING_KIND: int
IS_CATEGORY_KIND: int

def standardise(design: Design, X: Matrix) -> FloatArray: ...
def tabulate(design: Design, X: Matrix, y: FloatArray) -> FloatArray: ...

@final
class Basis:
    def __init__(
        self,
        design: Design,
        X: Matrix,
        y: FloatArray,
        degree: int,
        max_inputs: int,
        fades: bool,
        table: FloatArray | None = None,
    ) -> None: ...
