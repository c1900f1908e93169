from threading import Event

from .._common.aliases import FloatArray
from .node_rows import NodeRows

def held_out_polynomials(
    nodes: NodeRows, Z: FloatArray, y: FloatArray, stop: Event | None = None
) -> FloatArray: ...
