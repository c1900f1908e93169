from .partitioner import Partitioner
from .ranks import SparseTable

class SparsePartitioner(Partitioner):
    def __init__(self, table: SparseTable, honest: bool, spell_zeros: bool) -> None: ...
