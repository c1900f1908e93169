"""The converter through which skl2onnx writes the estimators into graphs of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._causal.forest import ASBFCausalForest
from .._estimators.classifier import ASBFClassifier
from .._estimators.regressor import ASBFRegressor
from .._estimators.single_tree import ASBFTreeRegressor
from .._tuning.regressor_cv import ASBFRegressorCV
from .arguments import import_extra, model_of
from .onnx_graph import DOUBLE, LEAST_OPSET, ML_DOMAIN, ML_OPSET, Graph, Tensor
from .onnx_model import with_tensors, write_output

_REGRESSORS = ASBFRegressor, ASBFRegressorCV, ASBFTreeRegressor, ASBFCausalForest
_CLASSIFIER_OPTIONS = {
    "zipmap": [True, False, "columns"],
    "output_class_labels": [False, True],
    "nocl": [False],
}
_ML_VERSIONS = {"TreeEnsembleRegressor": ML_OPSET, "LabelEncoder": 2}


def register_skl2onnx() -> None:
    """Teach skl2onnx to convert the estimators, alone or inside a ``Pipeline``.

    After this call, ``skl2onnx.to_onnx(pipeline, X[:1])`` works as it does for scikit-learn's
    forests, with the same names, shapes and types of output, and the ``zipmap`` option. Whatever
    type its input has, the estimator's own part of the graph works in float64.
    """
    skl2onnx = import_extra("skl2onnx", "register_skl2onnx", "onnx")
    for kind in (*_REGRESSORS, ASBFClassifier):
        options = _CLASSIFIER_OPTIONS if kind is ASBFClassifier else None
        skl2onnx.update_registered_converter(
            kind, f"Asbf{kind.__name__}", _declare_outputs, _convert, options=options
        )


def _declare_outputs(operator: Any) -> None:
    from skl2onnx.common import data_types as types

    fitted = model_of(operator.raw_operator, "skl2onnx")
    given = [variable.type for variable in operator.inputs]
    is_double = any(isinstance(kind, types.DoubleTensorType) for kind in given)
    floats = types.DoubleTensorType if is_double else types.FloatTensorType
    n_rows = operator.inputs[0].get_first_dimension()
    operator.outputs[-1].type = floats([n_rows, fitted.n_outputs])
    if fitted.classes is not None:
        is_text = _labels(fitted.classes).dtype == object
        operator.outputs[0].type = (types.StringTensorType if is_text else types.Int64TensorType)(
            [n_rows]
        )


def _convert(scope: Any, operator: Any, container: Any) -> None:
    onnx = import_extra("onnx", "skl2onnx", "onnx")
    if container.target_opset < LEAST_OPSET or (
        container.target_opset_any_domain(ML_DOMAIN) < ML_OPSET
    ):
        raise ValueError(
            f"asbf's trees need target_opset={{'': {LEAST_OPSET}, '{ML_DOMAIN}': {ML_OPSET}}} "
            "or later."
        )
    fitted = model_of(operator.raw_operator, "skl2onnx")
    graph = Graph(scope.get_unique_variable_name)
    values = write_output(graph, fitted, _read_variables(operator.inputs, fitted.schema.n_features))
    if fitted.classes is not None:
        choices = graph.add("ArgMax", values, axis=1, keepdims=0)
        graph.add("Gather", _labels(fitted.classes), choices, output=operator.outputs[0].full_name)
    last = operator.outputs[-1]
    kind = _element_type(last)
    if kind == DOUBLE:
        graph.add("Identity", values, output=last.full_name)
    else:
        graph.add("Cast", values, to=kind, output=last.full_name)

    for name, array in graph.constants.items():
        tensor = onnx.numpy_helper.from_array(array, name)
        content = array.tolist() if array.dtype == object else tensor
        container.add_initializer(name, tensor.data_type, list(array.shape), content)
    for each in graph.operators:
        container.add_node(
            each.kind, each.inputs, [each.output], op_domain=each.domain,
            op_version=_ML_VERSIONS.get(each.kind), name=scope.get_unique_operator_name(each.kind),
            **with_tensors(onnx, each.attributes),
        )  # fmt: skip


def _element_type(variable: Any) -> int:
    return int(variable.type.to_onnx_type().tensor_type.elem_type)


def _read_variables(variables: list[Any], n_features: int) -> list[Tensor]:
    shapes = [list(variable.type.shape or [None, None]) for variable in variables]
    if len(shapes) == 1 and shapes[0][1:] == [None]:
        shapes = [[None, n_features]]  # an earlier step does not know its width
    known = all(len(shape) == 2 and shape[1] for shape in shapes)
    if not known or sum(shape[1] for shape in shapes) != n_features:
        raise ValueError(
            f"The estimator was fitted on {n_features} columns, but is given inputs of the shapes "
            f"{shapes}."
        )
    return [
        Tensor(variable.full_name, _element_type(variable), shape)
        for variable, shape in zip(variables, shapes, strict=True)
    ]


def _labels(classes: list[NDArray[Any]]) -> NDArray[Any]:
    """Return the classes as text or as int64, the two types that skl2onnx knows them by."""
    if len(classes) > 1:
        raise ValueError(
            "skl2onnx cannot take an ASBFClassifier of several outputs. Use asbf.to_onnx."
        )
    labels = classes[0].tolist()
    return np.array(labels, object if all(isinstance(each, str) for each in labels) else np.int64)
