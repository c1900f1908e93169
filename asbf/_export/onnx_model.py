"""A fitted estimator as an ONNX model."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._common.extras import import_extra
from .._common.version import __version__
from .._model.last_steps import one_or_list
from .._model.model import HasModel, Model, model_of
from .onnx_columns import declare_inputs, read_inputs
from .onnx_cuts import write_descent
from .onnx_graph import BOOL, DOUBLE, INT64, ML_DOMAIN, ML_OPSET, OPSET, STRING, Graph, Tensor
from .onnx_last_steps import write_last_step
from .onnx_leaves import write_forest

_IR_VERSION = 8  # the oldest that has these opsets
_MOST_BYTES = 2**31 - 1  # in one protobuf message
_BYTES_PER_NODE = 56  # at most, over the attributes of the trees' operator


def to_onnx(model: HasModel) -> Any:
    """Return a fitted estimator as an ONNX model in standard operators. This needs onnx.

    The graph works in float64 and matches the estimator to rounding.

    A model fitted on an array has one input, ``X``, of shape (rows, features). A model fitted on a
    frame has an input of shape (rows, 1) for each column, under the column's name: strings for
    text labels, seconds for times, and float64 for numbers.

    The first output is what `predict` returns: ``prediction``, or a classifier's ``label``. A
    classifier's second is ``probabilities``. If y had several columns, ``probabilities_0`` and so
    on follow instead.

    Parameters
    ----------
    model : ASBFRegressor, ASBFClassifier, ASBFRegressorCV, ASBFTreeRegressor or ASBFCausalForest
        Fitted, with leaves of any degree. For a ``Pipeline``, see `register_skl2onnx`.

    Returns
    -------
    onnx.ModelProto
        At opset 17, with ai.onnx.ml 3. Its metadata has ``asbf_version``, and as JSON the
        ``columns``, the ``labels`` of those that have any, and a classifier's ``classes``.

    Raises
    ------
    ValueError
        If the model would pass ONNX's limit of 2 GB, if a tree is so deep that onnxruntime could
        crash on it, or if a column's name is empty or repeated.
    """
    fitted = model_of(model, "to_onnx")
    onnx = import_extra("onnx", "to_onnx", "onnx")
    inputs = declare_inputs(fitted.schema)
    taken, count = {tensor.name for tensor in inputs}, itertools.count()

    def unused(name: str) -> str:
        return unused(name + "_") if name in taken else name

    graph = Graph(lambda hint: unused(f"{hint}_{next(count)}"))
    values = write_output(graph, fitted, inputs)[0]
    if fitted.classes is not None:
        outputs = _write_classes(graph, values, fitted.classes, fitted.blocks, unused)
    elif fitted.is_scalar:
        name = graph.add("Squeeze", values, [1], output=unused("prediction"))
        outputs = [Tensor(name, DOUBLE, [None])]
    else:
        name = graph.add("Identity", values, output=unused("prediction"))
        outputs = [Tensor(name, DOUBLE, [None, fitted.n_outputs])]
    exported = _assemble(onnx, graph, type(model).__name__, inputs, outputs)
    onnx.helper.set_model_props(exported, _metadata(fitted))
    return exported


def _metadata(fitted: Model) -> dict[str, str]:
    schema = fitted.schema
    numbered = [f"x{index}" for index in range(schema.n_features)]
    names = numbered if schema.names is None else schema.names.tolist()
    labels = {  # JSON has no infinity.
        names[index]: [str(label) if label in (np.inf, -np.inf) else label for label in known]
        for index, (_, known) in schema.codings.items()
        if known
    }
    facts: dict[str, Any] = {"columns": names, "labels": labels}
    if fitted.classes is not None:
        typed = [type_classes([column])[0].tolist() for column in fitted.classes]
        facts["classes"] = one_or_list(typed)
    return {"asbf_version": __version__} | {name: json.dumps(facts[name]) for name in facts}


def write_output(graph: Graph, fitted: Model, inputs: list[Tensor]) -> tuple[str, list[str]]:
    """Return the predictions or the probabilities as (rows, outputs), and each group's leaves."""
    _check_size(fitted)
    X = read_inputs(graph, fitted.schema, inputs)
    leaves = [write_descent(graph, X, group.trees) for group in fitted.groups]
    total, *others = (
        write_forest(graph, X, group_leaves, group.trees, group.weight)
        for group, group_leaves in zip(fitted.groups, leaves, strict=True)
    )
    for other in others:
        total = graph.add("Add", total, other)
    if fitted.last_step is not None:
        total = write_last_step(graph, fitted.last_step, total)
    return total, leaves


def _write_classes(
    graph: Graph,
    values: str,
    classes: list[NDArray[Any]],
    blocks: list[slice],
    unused: Callable[[str], str],
) -> list[Tensor]:
    """Write the labels, and then the probabilities for each column of y."""
    labels, kind = type_classes(classes)
    outputs, choices = [], []
    for number, at in enumerate(blocks):
        name = unused("probabilities" if len(blocks) == 1 else f"probabilities_{number}")
        graph.add("Slice", values, [at.start], [at.stop], [1], output=name)
        outputs.append(Tensor(name, DOUBLE, [None, at.stop - at.start]))
        best = graph.add("ArgMax", name, axis=1, keepdims=int(len(blocks) > 1))
        choices.append(graph.add("Add", best, at.start))
    name = graph.add("Gather", labels, graph.join(choices), output=unused("label"))
    return [Tensor(name, kind, [None] if len(blocks) == 1 else [None, len(blocks)]), *outputs]


def type_classes(classes: list[NDArray[Any]]) -> tuple[NDArray[Any], int]:
    """Return all the classes, end to end, and their ONNX type, which is text if no other fits."""
    labels = [label for column in classes for label in column.tolist()]
    array = np.array(labels)
    kind = {"b": BOOL, "i": INT64, "f": DOUBLE}.get(array.dtype.kind)
    has_times = any(column.dtype.kind in "Mm" for column in classes)
    if kind is None or has_times or array.tolist() != labels:
        return np.array([str(label) for label in itertools.chain(*classes)], object), STRING
    return array, kind


def _check_size(fitted: Model) -> None:
    size = 0
    for tree in fitted.trees:
        record, labels = tree.polynomials, tree.nodes.labels
        size += _BYTES_PER_NODE * (tree.node_count + (0 if labels is None else 2 * len(labels)))
        if record is None:
            size += 8 * tree.n_leaves * tree.n_outputs
        else:
            tables = record.intercepts, record.slopes, record.origins, record.bounds
            size += sum(table.nbytes for table in tables if table is not None)
    if size > _MOST_BYTES:
        raise ValueError(
            f"This model would take about {size / 1e9:.1f} GB, and an ONNX model holds 2. Fit "
            "fewer trees, or raise min_samples_leaf."
        )


def _assemble(
    onnx: Any, graph: Graph, name: str, inputs: list[Tensor], outputs: list[Tensor]
) -> Any:
    helper = onnx.helper

    def declare(tensor: Tensor) -> Any:
        shape = ["rows" if size is None else size for size in tensor.shape]
        return helper.make_tensor_value_info(tensor.name, tensor.kind, shape, tensor.doc)

    model = helper.make_model(
        helper.make_graph([], name, list(map(declare, inputs)), list(map(declare, outputs))),
        opset_imports=[helper.make_opsetid("", OPSET), helper.make_opsetid(ML_DOMAIN, ML_OPSET)],
        ir_version=_IR_VERSION,
        producer_name="asbf",
        producer_version=__version__,
    )
    for kind, sources, output, domain, attributes in graph.operators:
        attributes = with_tensors(onnx, attributes)
        model.graph.node.append(
            helper.make_node(kind, sources, [output], output, domain=domain, **attributes)
        )
    for constant, array in graph.constants.items():
        model.graph.initializer.append(onnx.numpy_helper.from_array(array, constant))
    return model


def with_tensors(onnx: Any, attributes: dict[str, Any]) -> dict[str, Any]:
    """Return an operator's attributes with each array as a TensorProto."""
    return {
        name: onnx.numpy_helper.from_array(value) if isinstance(value, np.ndarray) else value
        for name, value in attributes.items()
    }
