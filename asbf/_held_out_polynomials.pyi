from threading import Event

from ._node_rows import NodeRows
from ._validation import FloatArray

def held_out_polynomials(
    nodes: NodeRows, Z: FloatArray, y: FloatArray, stop: Event | None = None
) -> FloatArray: ...
