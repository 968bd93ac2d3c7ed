import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_jmcm as bj


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.dta"


def test_single_precision_reads_as_it_was_typed(path):
    typed = {"t": [0.7, 1e-5, 2**27 + 16], "y": [50.1, 999.9, np.nan]}
    pd.DataFrame(typed, dtype="float32").to_stata(path, write_index=False)
    table = bj.read_table(path, na_values=[999.9])
    assert table["t"].tolist() == typed["t"]
    np.testing.assert_array_equal(table["y"], [50.1, np.nan, np.nan])


def test_each_column_gets_its_own_set_of_labels(path):
    """This fails if pandas changes the private list that tells which set a column uses."""
    labels = {"b": {1: "same", 2: "same"}, "c": {1: "no", 2: "yes"}}
    pd.DataFrame(dict.fromkeys("abc", (1, 2))).to_stata(
        path, write_index=False, value_labels=labels
    )
    expected = {"a": [1, 2], "b": ["same", "same"], "c": ["no", "yes"]}
    assert bj.read_table(path).to_dict("list") == expected


def test_a_label_can_be_named_as_missing(path):
    labels = {"kg": {999: "refused"}}
    pd.DataFrame({"kg": [60, 999]}).to_stata(path, write_index=False, value_labels=labels)
    np.testing.assert_array_equal(bj.read_table(path, na_values=["refused"])["kg"], [60, np.nan])


def test_a_labelled_score_as_the_response_points_to_its_codes(path, visits):
    data = pd.DataFrame(visits).assign(y=[1, 2, 2, 1, 1, 2])
    data.to_stata(path, write_index=False, value_labels={"y": {1: "never", 2: "often"}})
    with pytest.raises(bj.JmcmError, match="value_labels=False"):
        bj.Model("y ~ 1", bj.read_table(path), subject="id", time="t")


@pytest.mark.parametrize("version", [114, 117, 118])
def test_names_labels_and_text_take_an_encoding(path, version):
    data = pd.DataFrame({"arm": ["QQQQ"], "code": [1]})
    data.to_stata(path, write_index=False, version=version, value_labels={"code": {1: "QQQQ"}})
    path.write_bytes(path.read_bytes().replace(b"QQQQ", "доза".encode("cp1251")))
    assert bj.read_table(path, encoding="cp1251").iloc[0].tolist() == ["доза", "доза"]
    with pytest.warns(bj.JmcmWarning, match="Windows-1252, which gives 'äîçà'"):
        bj.read_table(path)


def test_a_unicode_file_keeps_its_own_encoding(path):
    pd.DataFrame({"é": ["größe"]}).to_stata(path, write_index=False, version=118)
    assert bj.read_table(path, encoding="cp1251").to_dict("list") == {"é": ["größe"]}


@pytest.mark.parametrize(
    ("shown_as", "number", "expected"),
    [
        ("%td", 23406, pd.Timestamp("2024-01-31")),
        ("%-td", 23406, pd.Timestamp("2024-01-31")),
        ("%-tc", 23406 * 86400e3, pd.Timestamp("2024-01-31")),
        ("%tm", 769, pd.Timestamp("2024-02-01")),
        ("%tcHH:MM", 26 * 3600e3, pd.Timedelta(hours=26)),
        ("%tc", 23406 * 86400e3, pd.Timestamp("2024-01-31")),
        # 27 leap seconds have been added, the last at the end of 2016, which is day 20819.
        ("%tC", 23406 * 86400e3 + 27e3, pd.Timestamp("2024-01-31")),
        ("%tC", 20820 * 86400e3 + 27e3, pd.Timestamp("2017-01-01")),
        ("%tC", 20820 * 86400e3 + 25e3, pd.Timestamp("2016-12-31 23:59:59")),
    ],
)
def test_times_are_read_by_their_format(path, shown_as, number, expected):
    data = pd.DataFrame({"id": [1, 2], "t": [number, np.nan]})
    pyreadstat.write_dta(data, path, variable_format={"t": shown_as})
    assert bj.read_table(path)["t"].tolist() == [expected, pd.NaT]
