from threading import Event

from .._common.aliases import FloatArray, Matrix
from .node_rows import NodeRows

def held_out_polynomials(
    nodes: NodeRows,
    X: Matrix,
    y: FloatArray,
    stop: Event | None = None,
    reach: FloatArray | None = None,
) -> FloatArray: ...
