"""The columns that `categorical_features` marks are read as labels."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal
from scipy import sparse

from asbf._input.parameters import check_parameters
from asbf._input.schema import read_training_features

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

pytestmark = pytest.mark.filterwarnings("error")

X = np.array([[30, 0.5, 7], [-1, 1.5, 7], [nan, 2.5, 2], [4, 3.5, 7]])
CODED = [[2, 0.5, 1], [0, 1.5, 1], [nan, 2.5, 0], [1, 3.5, 1]]
FORMS = {
    "array": np.copy,
    "list": np.ndarray.tolist,
    "objects": lambda values: values.astype(object),
    "pandas": lambda values: pd.DataFrame(values, columns=[*"abc"]),
    "polars": lambda values: pl.DataFrame(values, schema=[*"abc"]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("marks", [[0, 2], (2, 0, 0), np.array([True, False, True])], ids=str)
def test_marked_columns_become_codes_and_the_callers_table_is_unchanged(form, marks):
    check_parameters({"categorical_features": marks})
    table = FORMS[form](X)
    matrix, schema = read_training_features(table, marks)
    assert_array_equal(matrix, CODED)
    assert_array_equal(np.asarray(table, dtype=float), X)
    assert schema.n_categories.tolist() == [3, 0, 2]
    assert repr(schema.codings[0]) == "('categories', [-1, 4, 30])"
    assert_array_equal(schema.read(FORMS[form](np.array([[4.0, 9, 5]])), "Model"), [[1, 9, nan]])


@pytest.mark.parametrize("library", [pd, pl])
def test_names_mark_columns_and_text_stays_labels(library):
    frame = library.DataFrame({"zip": ["10", "9"], "n": [3, 1], "town": ["b", "a"], "x": [1, 2]})
    for marks, expected in (["zip", "n"], [2, 2, 2, 0]), (None, [0, 0, 2, 0]), ([], [0, 0, 2, 0]):
        assert read_training_features(frame, marks)[1].n_categories.tolist() == expected


def test_from_dtype_takes_the_order_from_ordered_categories():
    sizes = ["small", "large"]
    for frame in (
        pd.DataFrame({"a": pd.Categorical(sizes, sizes, ordered=True), "x": [1, 2]}),
        pl.DataFrame({"a": pl.Series(sizes, dtype=pl.Enum(sizes)), "x": [1, 2]}),
    ):
        assert read_training_features(frame)[1].n_categories.tolist() == [0, 0]
        assert read_training_features(frame, "from_dtype")[1].n_categories.tolist() == [2, 0]
    assert read_training_features(X, "from_dtype")[1].codings == {}


@pytest.mark.parametrize("convert", [np.array, list, pd.DataFrame])
def test_long_codes_stay_apart(convert):
    table = convert([[10**18 + 1, 5], [10**18, 6]])
    matrix, schema = read_training_features(table, [0])
    assert_array_equal(matrix, [[1, 5], [0, 6]])
    assert_array_equal(schema.read(table, "Model"), matrix)


def test_text_in_an_array_is_read_only_if_it_is_marked():
    table = np.array([["b", 1.5], ["a", 2.5]], dtype=object)
    assert_array_equal(read_training_features(table, [0])[0], [[1, 1.5], [0, 2.5]])
    with pytest.raises(ValueError, match="could not convert.*categorical_features"):
        read_training_features(table, [1])


@pytest.mark.parametrize(
    ("table", "marks", "message"),
    [
        (X, [3], "marks column 3"),
        (X, [True, False], r"has 2 entries.*shape \(3,\)"),
        (X, [-1], "marks column -1"),
        (X, ["a"], "no column names"),
        (FORMS["pandas"](X), ["a", "z"], "names 'z'"),
        (sparse.csr_array(np.eye(2)), [0], "sparse X"),
        (np.array([[1.0], [np.inf]]), [0], "column 0.*infinity"),
    ],
)
def test_marks_that_do_not_fit_the_table_are_refused(table, marks, message):
    with pytest.raises(ValueError, match=message):
        read_training_features(table, marks)


@pytest.mark.parametrize("marks", ["a", 0, [0.5], [0, "a"], [True, 2], [[0]]], ids=str)
def test_marks_of_no_known_form_are_refused(marks):
    with pytest.raises(ValueError, match="'categorical_features' parameter must be"):
        check_parameters({"categorical_features": marks})
