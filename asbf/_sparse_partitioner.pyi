from ._partitioner import Partitioner
from ._table import SparseTable

class SparsePartitioner(Partitioner):
    def __init__(self, table: SparseTable, honest: bool, spell_zeros: bool) -> None: ...
