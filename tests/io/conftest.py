import warnings

import pytest

import bayes_jmcm as bj


@pytest.fixture(autouse=True)
def no_stray_warnings():
    """A library's warning that reaches the user fails the test."""
    with warnings.catch_warnings(action="error"):
        yield


@pytest.fixture
def refused_on_use():
    """Checks that a file with columns id, t and y reads, and that only `column` is refused."""

    def check(path, column, message):
        with pytest.warns(bj.JmcmWarning, match=f"'{column}' has {message}"):
            table = bj.read_table(path)
        table = table.iloc[::-1].copy()  # the mark stays with its cells
        bj.Model("y ~ 1", table, subject="id", time="t", degrees=(0, 0, 0))
        for formula, names in [
            (f"y ~ {column}", {}),
            (f"y ~ C({column})", {}),
            (f"{column} ~ 1", {}),
            ("y ~ 1", {"time": column}),
            ("y ~ 1", {"subject": column}),
            ("y ~ 1", {"by": column}),
        ]:
            with pytest.raises(bj.JmcmError, match=f"'{column}' has {message}"):
                bj.Model(formula, table, missing="drop", **{"subject": "id", "time": "t"} | names)

    return check


@pytest.fixture
def visits():
    """Two subjects with three visits each."""
    return {"id": [1, 1, 1, 2, 2, 2], "t": [0, 1, 2] * 2, "y": [5.5, 7.0, 6.5, 4.0, 8.5, 9.0]}
