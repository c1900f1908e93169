from .._common.aliases import FloatArray
from .node_rows import NodeRows

def clip_held_out(
    nodes: NodeRows, values: FloatArray, y: FloatArray, reach: FloatArray
) -> None: ...
