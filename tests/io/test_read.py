import shutil
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

import bayes_jmcm as bj

FIXTURES = Path(__file__).parents[1] / "fixtures"
TABLE = pd.DataFrame(
    {
        "pig": ["007", "007", "7", "7"],
        "week": [1, 2, 1, 2],
        "größe": [26.5, np.nan, 1027.25, -3.0],
        "diet": ["low fat", "low fat", "a, b", "a, b"],
    }
)
CSV = TABLE.to_csv(index=False)
SEMICOLONS = TABLE.to_csv(index=False, sep=";", decimal=",")
FORMS = {
    "plain": CSV,
    "mark": CSV.encode("utf-8-sig"),
    "utf-16": TABLE.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "windows": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "title": "Growth of pigs, 1999\n\n" + CSV,
    "padded title": "Growth;;;\nSite:;A;;\n;;;\n" + SEMICOLONS,
    "keys and values": "Study:,pigs,A\nYear:,1999,B\n" + CSV,
    "a title as wide as the table": "Exported by,Jo,on,2024-01-01\n" + CSV,
    "empty rows": CSV.replace("\n", "\n,,,\n\n"),
    "empty columns": CSV.replace("\n", ",,\n"),
    "spaces": TABLE.to_csv(index=False, sep="|").replace("|", " | "),
    "spaces around quotes": CSV.replace(',"', ', "').replace('"\n', '" \n'),
    "row names": TABLE.set_axis(range(1, 5)).to_csv(na_rep="NA"),
    "write.table": TABLE.set_axis(range(1, 5)).to_csv(
        sep=" ", na_rep="NA", index_label=False, quoting=2
    ),
    "aligned": "A small pig study\n"
    + TABLE.to_csv(sep=" ", index=False, na_rep=".").replace(" 1 ", "    1  "),
    "N/A": TABLE.to_csv(index=False, na_rep="N/A"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return bj.read_table(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_a_clean_one(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TABLE)


def test_a_code_page_is_read_and_the_guess_is_stated(read):
    with pytest.warns(bj.JmcmWarning, match="Windows-1252, which gives 'größe'"):
        pd.testing.assert_frame_equal(read(CSV.encode("cp1252")), TABLE)
    assert read("id,вес\n1,2\n".encode("cp1251"), encoding="cp1251").columns[1] == "вес"


WRITERS = {
    "xlsx": lambda d, path: d.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda d, path: d.set_index("pig").to_parquet(path),
    "dta": lambda d, path: d.to_stata(path, write_index=False, version=118),
    "sav": lambda d, path: pyreadstat.write_sav(d, path),
    "xpt": lambda d, path: pyreadstat.write_xport(d, path),
    # No Python library writes this format, so ReadStat's command converted the "sav" file above.
    "sas7bdat": lambda d, path: shutil.copy(FIXTURES / "table.sas7bdat", path),
    "rds": lambda d, path: rdata.write_rds(path, d.astype({"pig": object, "diet": object})),
    "rda": lambda d, path: rdata.write_rda(
        path, {"pigs": d.astype({"pig": object, "diet": object})}
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_programs_files(tmp_path, suffix):
    table, path = TABLE.rename(columns={"größe": "size"}), tmp_path / f"table.{suffix}"
    WRITERS[suffix](table, path)
    pd.testing.assert_frame_equal(bj.read_table(path), table, check_dtype=False)
    assert bj.read_table(path, na_values=[-3])["size"].isna().tolist() == [False, True, False, True]
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(bj.JmcmError, match=path.name):
        bj.read_table(path)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "rds"])
def test_ids_held_as_row_names_are_kept(tmp_path, suffix):
    wide = pd.DataFrame({"kg1": [1.5, 2.5]}, pd.Index(["007", "b"], dtype=object))
    path = tmp_path / f"wide.{suffix}"
    writers = {"csv": wide.to_csv, "parquet": wide.to_parquet}
    writers.get(suffix, lambda path: rdata.write_rds(path, wide))(path)
    assert bj.read_table(path).to_dict("list") == {"row_name": ["007", "b"], "kg1": [1.5, 2.5]}


def test_two_columns_keep_their_first_row_under_an_unnamed_column_or_a_title(read):
    assert read(",kg\na,1.5\nb,2.5\nc,3\n")["kg"].tolist() == [1.5, 2.5, 3]
    assert read(",Weights\npig,kg\na,1.5\nb,2.5\n")["kg"].tolist() == [1.5, 2.5]


def test_an_index_of_row_numbers_or_one_that_repeats_a_column_is_left_out(tmp_path):
    path = tmp_path / "table.parquet"
    for table in (TABLE.set_axis([3, 9, 4, 1]), TABLE.set_index("pig", drop=False)):
        table.to_parquet(path)
        pd.testing.assert_frame_equal(bj.read_table(path), TABLE)
    TABLE.set_axis(pd.Index(list("wxyz"), name="pig")).to_parquet(path)
    assert bj.read_table(path)["pig_"].tolist() == list("wxyz")


def test_value_labels_make_a_factor_only_if_every_value_has_one(tmp_path):
    data = pd.DataFrame({"arm": [2, 1, 1], "kg": [60, 70, 999]})
    labels = {"arm": {1: "placebo", 2: "drug"}, "kg": {999: "refused"}}
    data.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels)
    with pytest.warns(bj.JmcmWarning, match="999 = 'refused'"):
        found = bj.read_table(tmp_path / "a.dta")
    assert found["arm"].cat.categories.tolist() == ["placebo", "drug"]
    assert found["kg"].tolist() == [60, 70, 999]
    assert bj.read_table(tmp_path / "a.dta", na_values=[999])["kg"].mean() == 65
    assert bj.read_table(tmp_path / "a.dta", value_labels=False)["arm"].tolist() == [2, 1, 1]


@pytest.mark.parametrize("written", ["-99", "-99.0", "-99.00", '"-99,0"'])
def test_a_code_for_missing_matches_however_it_is_written(read, written):
    assert read(f"pig,kg\n1,{written}\n2,26\n", na_values=["-99"])["kg"].mean() == 26


def test_a_sheet_is_read_as_it_is_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["A cover note"])
    sheet = book.create_sheet("Visits")
    sheet.append(["no", "when"])
    sheet.append([7, pd.Timestamp("2024-02-01")])
    sheet["A2"].number_format = "000"
    book.save(tmp_path / "a.xlsx")
    assert bj.read_table(tmp_path / "a.xlsx").iloc[0].tolist() == [
        "007",
        pd.Timestamp("2024-02-01"),
    ]
    with pytest.raises(bj.JmcmError, match="sheets are 'Visits'"):
        bj.read_table(tmp_path / "a.xlsx", sheet="other")


def test_a_missing_library_names_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(bj.JmcmError, match=r"bayes-jmcm\[spss\]"):
        read(b"x", "a.sav")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("pig,kg\n1,26\n2,<5\n3,27\n", "'kg' has '<5' in row 3"),
        ("pig;kg\n1;26,5\n2;27,5\n3;dead\n", "'kg' has 'dead' in row 4"),
        ("pig;kg\n1;26,5\n2;27,5\n3;28.5\n", "'28.5' in row 4"),
        ('pig,kg\n1,"1,234"\n2,"2,500"\n', "'1,234' in row 2.*decimal"),
        ("pig;kg\n1;1.234\n2;12\n", "'1.234' in row 2.*decimal"),
        ("pig,day\n1,01/02/2024\n1,03/04/2024\n", "'01/02/2024'.*swapped"),
        ("pig,day\n1,13/02/2024\n1,02/14/2024\n", "'02/14/2024' in row 3.*not a date"),
        ("pig,day\n1,2024-02-30\n1,2024-02-01\n", "not a date"),
        ("pig,kg\n1,26,5\n1,27,5\n", "Line 2.*3 values"),
        ("pig week kg\n1 1 26\n1 27\n1 3 28\n", "Line 3.*2 values"),
        ('pig,diet\n1,"low\n2,high\n', "quotes"),
        ("pig,kg,kg\n1,2,3\n", "more than one column named 'kg'"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("pig,é,ü\n1,2,3\n".encode() + b"1,2,\xe9\n", "line 3 has a byte"),
        ("", "empty"),
        ("pig,kg\n", "empty"),
        (bytes(range(256)), "not a text table"),
        (b"\xd0\xcf\x11\xe0", "Save it as"),
    ],
)
def test_what_could_be_misread_is_refused(read, content, message):
    with pytest.raises(bj.JmcmError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ('pig,x\n1,"1,234"\n', {"decimal": ","}, 1.234),
        ('pig,x\n1,"1,234"\n', {"decimal": "."}, 1234),
        ("pig;y;x\n1;0,5;1,234\n", {}, 1.234),
        ("pig;x\n1;1 234,5\n", {}, 1234.5),
        ("pig,x\n1,01/02/2024\n", {"dayfirst": True}, pd.Timestamp("2024-02-01")),
        ("pig,x\n1,01/02/2024\n1,01/13/2024\n", {}, pd.Timestamp("2024-01-02")),
        ("pig,x\n1,1.10\n", {"text": ["x"]}, "1.10"),
        ("before,after\npig,x\n1,5\n", {"header_row": 2}, 5),
        ("pig,x\n1,NA\n", {"na_values": []}, "NA"),
        ("pig,x\n1,12345678901234567890\n", {}, "12345678901234567890"),
        ("pig,subject_id\n1,12E3\n2,13\n", {}, "12E3"),
    ],
)
def test_what_the_file_or_an_option_settles_is_read(read, content, options, expected):
    assert read(content, **options).iloc[0, -1] == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("pig,arm\n1,Placebo\n2,placebo \n", "'Placebo' and 'placebo'"),
        ("pig,day\n1,20/02/13\n", "'20/02/13' was read as 2013-02-20"),
        ('pig,kg\n1,"1,234"\n2,2.5\n', "thousands separator"),
        ("pig,week,kg\n1,1,26\n1,27\n1,3,28\n", "Line 3.*fewer values"),
        ("pig,week,kg\n1,1,26\n1,2,27\nSource: the farm\n", "note under the table"),
    ],
)
def test_a_doubtful_reading_is_stated(read, content, message):
    with pytest.warns(bj.JmcmWarning, match=message):
        read(content)


def test_a_file_past_the_limit_or_absent_is_refused(read, tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(600_000_000)
    for path, message in [
        (tmp_path / "big.csv", "limit"),
        (Path("none.csv"), "no file"),
        (tmp_path, "folder"),
    ]:
        with pytest.raises(bj.JmcmError, match=message):
            bj.read_table(path)
    pd.DataFrame({"x": ["a" * 99] * 9000}).to_excel(tmp_path / "packed.xlsx")
    with pytest.raises(bj.JmcmError, match="limit"):
        bj.read_table(
            tmp_path / "packed.xlsx", max_bytes=2 * (tmp_path / "packed.xlsx").stat().st_size
        )


def test_one_column_of_visit_labels_is_not_split_at_its_spaces(tmp_path):
    (tmp_path / "new.csv").write_text("visit\nBaseline\nWeek 2\nWeek 4\n")
    assert bj.read_table(tmp_path / "new.csv")["visit"].tolist() == ["Baseline", "Week 2", "Week 4"]
