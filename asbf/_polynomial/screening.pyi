from typing import final

from scipy import sparse

from .._common.runtime import Watch
from .basis import Basis

class Screen: ...

@final
class DenseScreen(Screen):
    def __init__(self, basis: Basis, watch: Watch) -> None: ...

@final
class SparseScreen(Screen):
    def __init__(self, basis: Basis, watch: Watch, inputs: sparse.csr_array) -> None: ...
