from typing import final

from ._polynomial import Fitter

@final
class LeafFitter:
    def __init__(self, fitter: Fitter) -> None: ...
