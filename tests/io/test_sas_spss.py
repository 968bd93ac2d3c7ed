import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_jmcm as bj

WRITERS = {"sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}
DAY, SPAN = pd.Timestamp("2024-01-31"), pd.Timedelta(hours=26, seconds=0.5)
SAS_DAYS, SPSS_DAYS = 23406, 161181  # to that day, from 1960-01-01 and from 1582-10-14


@pytest.mark.parametrize(
    ("suffix", "formats", "number", "expected"),
    [
        ("sav", "TIME8 DTIME11 TIME11.2", 93600.5, SPAN),
        ("sav", "TIME8", -93600.5, -SPAN),
        ("sav", "DATE11 EDATE10 SDATE10 MOYR8 QYR8 DATETIME20", SPSS_DAYS * 86400, DAY),
        ("sav", "F8.2 DOLLAR8 PCT8 WKDAY9 MONTH9", 3, 3),
        ("xpt", "TIME8. HHMM5. MMSS8. HOUR5.1 E8601TM8. time8.", 93600.5, SPAN),
        ("xpt", "DATE9. YYMMDD10. E8601DA10. MONYY7. WORDDATE18. YYQ6.", SAS_DAYS, DAY),
        ("xpt", "DATETIME20. E8601DT19. E8601DZ25. DTDATE9.", SAS_DAYS * 86400, DAY),
        ("xpt", "BEST12. 8.2 COMMA9.", 3, 3),
    ],
)
def test_times_are_read_by_their_format(tmp_path, suffix, formats, number, expected):
    named = {f"x{i}": shown_as for i, shown_as in enumerate(formats.split())}
    path, data = tmp_path / f"a.{suffix}", pd.DataFrame(dict.fromkeys(named, (np.nan, number)))
    WRITERS[suffix](data, path, variable_format=named)
    table = bj.read_table(path)
    assert table.iloc[0].isna().all()
    assert table.iloc[1].tolist() == [expected] * len(named)


def test_blanks_and_declared_codes_are_missing_and_leave_the_labels(tmp_path):
    data = pd.DataFrame({"sex": ["m", "", "f", "x"], "area": ["NA", "EU"] * 2, "kg": [60, 99] * 2})
    labels = {"sex": {"m": "male", "f": "female"}, "area": {"NA": "America", "EU": "Europe"}}
    missing = {"sex": ["x"], "kg": [{"lo": 90, "hi": 99}]}
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(data, path, variable_value_labels=labels, missing_ranges=missing)
    table = bj.read_table(path).astype(object).fillna("?")
    assert table["sex"].tolist() == ["male", "?", "female", "?"]
    assert table["area"].tolist() == ["America", "Europe"] * 2
    assert table["kg"].tolist() == [60, "?"] * 2


@pytest.mark.parametrize("suffix", WRITERS)
def test_text_in_a_code_page(tmp_path, suffix):
    WRITERS[suffix](pd.DataFrame({"arm": ["QQQQq"]}), path := tmp_path / f"a.{suffix}")
    path.write_bytes(path.read_bytes().replace(b"QQQQ", "доза".encode("cp1251")))
    assert bj.read_table(path, encoding="windows_1251")["arm"].tolist() == ["дозаq"]
    with pytest.warns(bj.JmcmWarning, match="Windows-1252, which gives 'äîçàq'"):
        bj.read_table(path)
    with pytest.raises(bj.JmcmError, match="not in ascii"):
        bj.read_table(path, encoding="ascii")


def test_a_short_number_of_sas_reads_as_it_was_typed(tmp_path):
    """With LENGTH 4, SAS keeps the first four bytes of each number, which is in IBM's form."""
    typed, path = [0.7, -50.1, 999.9, 1234.5, 12.0], tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"x": typed}), path, file_format_version=5)
    head, rows = path.read_bytes()[:-80], path.read_bytes()[-80:]
    head = head.replace(struct.pack(">4h", 1, 0, 8, 1), struct.pack(">4h", 1, 0, 4, 1))
    path.write_bytes(head + b"".join(rows[i : i + 4] for i in range(0, 40, 8)).ljust(80))
    assert pyreadstat.read_xport(path)[0]["x"][0] < 0.7
    assert bj.read_table(path)["x"].tolist() == typed


def test_names_that_were_cut_to_the_same_are_refused(tmp_path, visits, refused_on_use):
    data, path = pd.DataFrame(visits).assign(baseline=1, baselinQ=2), tmp_path / "a.xpt"
    pyreadstat.write_xport(data, path, file_format_version=5)
    path.write_bytes(path.read_bytes().replace(b"baselinQ", b"baseline"))
    refused_on_use(path, "baseline", "two values")


def test_a_transport_file_is_one_whole_data_set(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"x": np.arange(50.0)}), path := tmp_path / "a.xpt")
    whole = path.read_bytes()
    for content, message in [(whole[:-24], "cut short"), (whole + whole[240:], "several data")]:
        path.write_bytes(content)
        with pytest.raises(bj.JmcmError, match=message):
            bj.read_table(path)
