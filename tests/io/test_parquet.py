import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow.parquet import write_table

import bayes_jmcm as bj

ID = uuid.UUID(int=7)
MOMENT = pd.Timestamp("2024-01-31 08:00", tz="Europe/Berlin")
TYPES = [
    (pa.float32(), 0.7, 0.7),
    (pa.float16(), np.float16(0.7), 0.7),
    (pa.uint8(), 200, 200),
    (pa.int64(), 2**53 + 1, "9007199254740993"),
    (pa.bool_(), True, True),
    (pa.decimal128(5, 2), Decimal("0.70"), 0.7),
    (pa.decimal128(20, 0), Decimal(10**19 + 1), "10000000000000000001"),
    (pa.date32(), dt.date(2024, 1, 31), pd.Timestamp("2024-01-31")),
    (pa.time64("us"), dt.time(6, 30), pd.Timedelta(hours=6.5)),
    (pa.time64("ns"), 2001, pd.Timedelta(2, "us")),  # times are read to the microsecond
    (pa.duration("s"), 93600, pd.Timedelta(hours=26)),
    (pa.timestamp("us", "Europe/Berlin"), MOMENT, MOMENT),
    (pa.large_string(), " é ", "é"),
    (pa.binary(), "é".encode(), "é"),
    (pa.dictionary(pa.int8(), pa.string()), "a", "a"),
    (pa.uuid(), ID.bytes, str(ID)),
]


@pytest.mark.parametrize(("kind", "stored", "expected"), TYPES, ids=[str(t[0]) for t in TYPES])
def test_each_type_is_read_with_its_missing_values(tmp_path, kind, stored, expected):
    write_table(pa.table({"x": pa.array([stored, None], kind)}), tmp_path / "a.parquet")
    first, second = bj.read_table(tmp_path / "a.parquet")["x"]
    assert first == expected
    assert pd.isna(second)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_pandas_own_types_are_read_alike(tmp_path, backend):
    data = pd.DataFrame({"x": np.float32([0.7, 999.9]), "n": [-99, 1], "arm": ["a ", "NA"]})
    data.convert_dtypes(dtype_backend=backend).to_parquet(tmp_path / "a.parquet")
    table = bj.read_table(tmp_path / "a.parquet", na_values=[999.9, -99, "NA"])
    assert table.astype(object).fillna("?").to_numpy().tolist() == [[0.7, "?", "a"], ["?", 1, "?"]]


@pytest.mark.parametrize(
    ("value", "message"), [([1, 2], "a nested"), ({"a": 1}, "a nested"), (b"\0\1", "raw bytes")]
)
def test_any_other_column_is_refused_only_when_used(
    tmp_path, visits, refused_on_use, value, message
):
    table = pa.table(visits | {"x": [value] * 6})
    write_table(table, tmp_path / "a.parquet")
    refused_on_use(tmp_path / "a.parquet", "x", message)
    table.to_pandas(types_mapper=pd.ArrowDtype).to_parquet(tmp_path / "a.parquet")
    refused_on_use(tmp_path / "a.parquet", "x", message)
