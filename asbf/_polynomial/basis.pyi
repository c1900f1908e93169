from typing import final

from .._common.aliases import FloatArray
from .design import Design

NUMBER_KIND: int
IS_MISSING_KIND: int
IS_CATEGORY_KIND: int

def standardise(design: Design, X: FloatArray) -> FloatArray: ...
def tabulate(design: Design, X: FloatArray, y: FloatArray) -> FloatArray: ...

@final
class Basis:
    def __init__(
        self, Z: FloatArray, y: FloatArray, degree: int, max_inputs: int, tabulated: bool = False
    ) -> None: ...
