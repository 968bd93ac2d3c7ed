"""R's files, written here byte by byte as "R Internals" (1.8, Serialization Formats) lays out."""

import gzip
import struct

import numpy as np
import pandas as pd
import pytest

import bayes_jmcm as bj

NA_INTEGER = -(2**31)
LOGICAL, INTEGER, DOUBLE, TEXT, LIST, RAW = 10, 13, 14, 16, 19, 24
UTF8, LATIN1, S4 = 8, 4, 16


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


NULL = ints(254)


def string(text, flags=UTF8):
    if text is None:
        return ints(9, -1)
    raw = text.encode() if isinstance(text, str) else text
    return ints(9 | flags << 12, len(raw)) + raw


def symbol(name):
    return ints(1) + string(name)


def pairs(items):
    return b"".join(ints(2 | 1 << 10) + symbol(k) + v for k, v in items.items()) + NULL


def vector(kind, items, flags=0, **attributes):
    """Attributes are R objects, or words. `cls` is the class, and `row_names` is row.names."""
    names = {"cls": "class", "row_names": "row.names"}
    about = {
        names.get(name, name): texts(value.split()) if isinstance(value, str) else value
        for name, value in attributes.items()
    }
    start = kind | ("class" in about) << 8 | bool(about) << 9 | flags << 12
    return ints(start, len(items)) + b"".join(items) + (pairs(about) if about else b"")


def texts(values, **attributes):
    return vector(TEXT, [string(value) for value in values], **attributes)


def doubles(values, **attributes):
    return vector(DOUBLE, [struct.pack(">d", value) for value in values], **attributes)


def integers(values, kind=INTEGER, **attributes):
    return vector(kind, [ints(NA_INTEGER if v is None else v) for v in values], **attributes)


def compact(name, state):
    """An ALTREP object: its class, its state, and no attributes."""
    return ints(238, 2) + symbol(name) + NULL + state + NULL


def frame(columns, rows, names=None):
    return vector(
        LIST,
        list(columns.values()),
        names=texts(names or columns),
        cls="tbl_df tbl data.frame",
        row_names=integers([None, -rows]),
    )


@pytest.fixture
def save(tmp_path):
    def save(item, name="a.rds", native=b"UTF-8"):
        header = b"X\n" + ints(3, 0x40202, 0x30500, len(native)) + native
        start = b"" if name.endswith(".rds") else b"RDX3\n"
        (tmp_path / name).write_bytes(gzip.compress(start + header + item))
        return tmp_path / name

    return save


def long_integers(values):
    return vector(DOUBLE, [struct.pack(">q", value) for value in values], cls="integer64")


HAVEN = "haven_labelled_spss haven_labelled vctrs_vctr double"
CODES = doubles([1, 2, -9], names=texts(["low", "high", "refused"]))
HOURS = [pd.Timedelta(hours=26), None, pd.Timedelta(hours=-1)]
COLUMNS = {
    "logical": (integers([1, None, 0], LOGICAL), [True, None, False]),
    "integer": (integers([7, None, -1]), [7, None, -1]),
    "text": (texts([" é", None, ""]), ["é", None, None]),
    "latin1": (vector(TEXT, [string(b"\xe9\x80", LATIN1)] * 3), ["é€"] * 3),
    "3:1": (compact("compact_intseq", doubles([3, 3, -1])), [3, 2, 1]),
    "as.character": (
        compact("deferred_string", ints(2) + integers([10, None, 3]) + integers([0])),
        ["10", None, "3"],
    ),
    "factor": (integers([2, None, 1], levels="b a", cls="factor"), ["a", None, "b"]),
    "addNA": (integers([1, 2, 1], levels=texts(["a", None]), cls="factor"), ["a", None, "a"]),
    "Date": (
        integers([19753, None, -1], cls="IDate Date"),
        [pd.Timestamp("2024-01-31"), None, pd.Timestamp("1969-12-31")],
    ),
    "POSIXct": (
        doubles([86400.25, np.nan, 0], cls="POSIXct POSIXt"),
        [pd.Timestamp("1970-01-02 00:00:00.25"), None, pd.Timestamp("1970")],
    ),
    "difftime": (integers([26, None, -1], units="hours", cls="difftime"), HOURS),
    "hms": (doubles([93600, np.nan, -3600], units="secs", cls="hms difftime"), HOURS),
    "ITime": (integers([93600, None, -3600], cls="ITime"), HOURS),
    "Duration": (doubles([93600, np.nan, -3600], flags=S4, cls="Duration"), HOURS),
    "integer64": (long_integers([2**53 + 1, -(2**63), -2]), [2**53 + 1, None, -2]),
    "scale": (doubles([-1, 0, 1], dim=integers([3, 1])), [-1, 0, 1]),
    "names": (doubles([1, 2, 3], names="a b c", cls="AsIs"), [1, 2, 3]),
    "na_values": (
        doubles([2, -9, 1], labels=CODES, na_values=doubles([-9]), cls=HAVEN),
        ["high", None, "low"],
    ),
    "na_range": (
        doubles([70, 998, 999], na_range=doubles([998, np.inf]), cls=HAVEN),
        [70, None, None],
    ),
    "labelled text": (
        texts(["m", "", "f"], labels=texts("mf", names="Male Female"), cls="haven_labelled"),
        ["Male", None, "Female"],
    ),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_each_class_of_column_is_read_as_r_shows_it(save, kind):
    column, expected = COLUMNS[kind]
    found = bj.read_table(save(frame({"x": column}, 3)))["x"]
    assert [None if pd.isna(value) else value for value in found] == expected


def test_factors_keep_their_order_and_labels_can_be_left_as_codes(save):
    columns = {
        "f": integers([2, 1, 3], levels="z a -99", cls="ordered factor"),
        "h": COLUMNS["na_values"][0],
    }
    table = bj.read_table(save(frame(columns, 3)), value_labels=False, na_values=[-99])
    assert table["f"].dtype == pd.CategoricalDtype(["z", "a"], ordered=True)
    np.testing.assert_array_equal(table["h"], [2, np.nan, 1])


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (vector(LIST, [doubles([1, 2])] * 6), "an R object of class 'list'"),
        (doubles(range(12), dim=integers([6, 2])), "an R object of class 'matrix'"),
        (frame({name: doubles(range(6)) for name in "abcdef"}, 6), "an R object of class 'tbl_df'"),
        (vector(RAW, [b"a"] * 6), "an R object of class 'raw'"),
        (doubles([0] * 6, flags=S4, hour=doubles(range(6)), cls="Period"), "an R .* 'Period'"),
        (doubles([1, 2, -np.inf, 1, 2, 3], cls="Date"), "an infinite or impossible time in row"),
    ],
    ids=["list", "matrix", "frame", "raw", "slots", "infinite"],
)
def test_any_other_column_is_refused_only_when_used(save, visits, refused_on_use, column, message):
    columns = {name: doubles(values) for name, values in visits.items()} | {"x": column}
    refused_on_use(save(frame(columns, 6)), "x", message)


def test_neither_of_two_columns_of_one_name_is_chosen(save, visits, refused_on_use):
    columns = dict(enumerate(map(doubles, [*visits.values(), range(6), range(1, 7)])))
    refused_on_use(save(frame(columns, 6, [*visits, "x", "x"])), "x", "two values")


def test_an_unknown_class_is_named(save):
    with pytest.warns(bj.JmcmWarning, match="'x' has the R class 'times'"):
        table = bj.read_table(save(frame({"x": doubles([0.5], cls="times")}, 1)))
    assert table["x"].tolist() == [0.5]


def test_a_workspace_may_hold_anything_else(save):
    objects = {
        "function": ints(3 | 1 << 10, 250) + NULL + symbol("x"),  # in the base namespace
        "promise": ints(5 | 1 << 10, 253, 252) + symbol("x"),  # not yet evaluated, as in a glm
        "package": ints(248, 0, 1) + string("package:stats"),
        "bytes": vector(RAW, [b"a"], names="first"),
        "long": compact("compact_intseq", doubles([2e9, 1, 1])),
        "visits": frame({"x": doubles([1.5])}, 1),
    }
    assert bj.read_table(save(pairs(objects), "a.RData"))["x"].tolist() == [1.5]
    assert bj.read_table(save(objects["visits"]).rename(save(NULL, "b.rda")))["x"].tolist() == [1.5]


def test_a_frame_is_chosen_from_a_list(save):
    frames = [frame({"x": doubles([value])}, 1) for value in (1, 2)]
    assert bj.read_table(save(vector(LIST, frames, names="a b")), sheet="b")["x"].tolist() == [2]


def test_unmarked_text_is_in_the_file_s_encoding_or_the_user_s(save):
    table = frame({"x": vector(TEXT, [string("вес".encode("cp1251"), 0)])}, 1)
    assert bj.read_table(save(table, native=b"CP1251"))["x"].tolist() == ["вес"]
    assert bj.read_table(save(table), encoding="cp1251")["x"].tolist() == ["вес"]
    with pytest.warns(bj.JmcmWarning, match="Windows-1252, which gives 'âåñ'"):
        bj.read_table(save(table))
